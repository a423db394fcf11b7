"""Early exercise by Longstaff and Schwartz's regression.

The rule is fitted on paths of its own and then applied to fresh ones, so the price is that of a rule that could be
followed: a little too low, never too high, and with an honest standard error.
"""

import itertools

import numpy as np

from pricing.batch import Batch
from pricing.kernels.jit import Indices, Matrix, Vector
from pricing.methods.simulation.payoffs import Now, Payoff
from pricing.simulation.steps import Move

DEGREE = 4
FEWEST_PATHS = 200  # in the money, to fit a date's rule on


def _states(now: Now, rows: Indices) -> Matrix:
    spots = now.spots[0, rows].clip(1e-300, 1e300)
    return np.array([np.log(spots), *(np.arcsinh(50 * factor[rows]) for factor in now.paths.factors)])


class Rule:
    """The value of holding on at one date: a polynomial in the log spot and the factors."""

    def __init__(self, states: Matrix, later: Vector) -> None:
        self.centre, self.scale = states.mean(axis=1, keepdims=True), states.std(axis=1, keepdims=True) + 1e-9
        basis = self._basis(states)
        products, targets = np.einsum("ip,jp->ij", basis, basis), np.einsum("ip,p->i", basis, later)
        self.coefficients = np.linalg.lstsq(products, targets, rcond=1e-11)[0]

    def _basis(self, states: Matrix) -> Matrix:
        spot, *factors = np.clip((states - self.centre) / self.scale, -8, 8)
        powers = list(itertools.accumulate([spot] * DEGREE, np.multiply, initial=np.ones(len(spot))))
        return np.array([*powers, *(power * factor for factor in factors for power in (*powers[:3], factor))])

    def __call__(self, states: Matrix) -> Vector:
        return np.asarray(np.einsum("i,ip->p", self.coefficients, self._basis(states)))


class _Exercisable(Payoff):
    def on_step(self, before: Now, after: Now, move: Move) -> None:
        self.on_chance(after)

    def on_date(self, now: Now) -> None:
        if "exercises" in self.row:  # an American has had its chance at the end of the step
            self.on_chance(now)

    def on_chance(self, now: Now) -> None:
        raise NotImplementedError


class Recorder(_Exercisable):
    """Keeps the paths that are in the money at each chance of exercise."""

    def begin(self, spots: Matrix) -> None:
        self.chances: list[tuple[Indices, Vector, Matrix]] = []

    def on_chance(self, now: Now) -> None:
        gain = now.discount * self.gain(now.spots)[0]
        rows = np.flatnonzero(gain)
        self.chances.append((rows, gain[rows], _states(now, rows)))

    def rules(self, last: Now) -> list[Rule | None]:
        """At the last chance, which is expiry, there is nothing to decide."""
        paid, rules = self.value(last)[0], list[Rule | None]([None])
        for rows, gain, states in reversed(self.chances[:-1]):
            can_fit = len(rows) >= FEWEST_PATHS and np.isfinite(states.sum() + paid[rows].sum())
            rules.append(rule := Rule(states, paid[rows]) if can_fit else None)
            if rule:
                paid[rows] = np.where(gain > rule(states), gain, paid[rows])
        return rules[::-1]


class Exerciser(_Exercisable):
    def __init__(self, batch: Batch, spots: Matrix, rules: list[Rule | None]) -> None:
        super().__init__(batch, spots)
        self.rules, self.paid = iter(rules), np.zeros(0)

    def on_chance(self, now: Now) -> None:
        gain, rule = now.discount * self.gain(now.spots)[0], next(self.rules)
        self.paid = self.paid if len(self.paid) else np.zeros(len(gain))
        if rule:
            rows = np.flatnonzero((gain > 0) & (self.paid == 0))
            self.paid[rows] = gain[rows] * (gain[rows] > rule(_states(now, rows)))

    def value(self, now: Now) -> Matrix:
        held = super().value(now)
        return np.where(self.paid > 0, self.paid, held) if len(self.paid) else held
