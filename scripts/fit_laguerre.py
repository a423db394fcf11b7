"""Write pricing/methods/classic/fitted_laguerre.txt. It needs the extra `tables`.

A rule of n nodes and frequency w integrates x^k exp(-x) cos(w x) and x^k exp(-x) sin(w x) over x > 0 exactly, for every
k < n. Newton's method solves those 2n conditions. It follows the rule from w = 0, where it is Gauss-Laguerre's.
"""

import math
from collections.abc import Iterator

from flint import acb, arb, arb_mat, ctx
from scipy.special import roots_laguerre

from pricing.methods.classic.fitted_laguerre import ROWS, SIZES, SPACING, TABLE

ctx.prec = 1024  # at low frequencies the conditions are all but dependent
STEPS_IN_A_ROW = 8
REMEMBERED = 12  # solutions, through which a polynomial predicts the next
SETTLED = 1e-15  # a relative step of Newton's that leaves an error of about its square

Rule = list[arb]  # the nodes, and then the weights of the whole integrand, exp(-x) included


def gauss_laguerre(size: int) -> Rule:
    nodes = [arb(float(x)) for x in roots_laguerre(size)[0]]
    for _ in range(3):
        nodes = [(x + x.laguerre_l(size) / x.laguerre_l(size - 1, 1)).mid() for x in nodes]
    return nodes + [(x.exp() / x / x.laguerre_l(size - 1, 1) ** 2).mid() for x in nodes]


def newton_step(rule: Rule, frequency: arb) -> list[arb]:
    size, rate = len(rule) // 2, acb(-1, frequency)
    nodes, weights = rule[:size], rule[size:]
    values, jacobian, residuals = [(rate * x).exp() for x in nodes], [], []
    lower = [acb(0)] * size
    for k in range(size):  # the values are x^k exp(rate x) / k!
        row = [w * (rate * value + below) for w, value, below in zip(weights, values, lower, strict=True)] + values
        miss = (-rate) ** -(k + 1) - sum(w * value for w, value in zip(weights, values, strict=True))
        jacobian += [[entry.real for entry in row], [entry.imag for entry in row]]
        residuals += [[miss.real], [miss.imag]]
        lower, values = values, [value * x / (k + 1) for value, x in zip(values, nodes, strict=True)]
    return list(arb_mat(jacobian).solve(arb_mat(residuals), algorithm="approx").entries())


def solved(rule: Rule, frequency: arb) -> Rule:
    for _ in range(12):
        step = newton_step(rule, frequency)
        rule = [(value + change).mid() for value, change in zip(rule, step, strict=True)]
        if max(abs(float(change / value)) for value, change in zip(rule, step, strict=True)) < SETTLED:
            return rule
    raise ArithmeticError(f"no rule found at the frequency {float(frequency)}")


def predicted(history: list[Rule]) -> Rule:
    """The next of equally spaced rules."""
    factors = [(-1) ** back * math.comb(len(history), back + 1) for back in range(len(history))]
    return [sum(f * value for f, value in zip(factors, past[::-1], strict=True)) for past in zip(*history, strict=True)]


def rules(size: int) -> Iterator[Rule]:
    history = [gauss_laguerre(size)]
    yield history[0]
    for step in range(1, (ROWS - 1) * STEPS_IN_A_ROW + 1):
        mirrored = history[:0:-1] + history  # a rule is even in its frequency
        history.append(solved(predicted(mirrored[-REMEMBERED:]), (arb(SPACING) * step / STEPS_IN_A_ROW).sinh()))
        if step % STEPS_IN_A_ROW == 0:
            yield history[-1]


if __name__ == "__main__":
    lines = [
        f"# By scripts/fit_laguerre.py. Row j of a size: nodes, then weights, for the frequency sinh({SPACING} j)."
    ]
    for size in SIZES:
        for row, rule in enumerate(rules(size)):
            print(f"{size} nodes, row {row}: the last is at {float(rule[size - 1]):.3f}", flush=True)
            lines.append(" ".join(repr(float(value)) for value in rule))
    TABLE.write_text("\n".join(lines) + "\n", encoding="ascii")
