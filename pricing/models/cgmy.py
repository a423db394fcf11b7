"""Jumps of size x at the rate c exp(-m x) / x^(1 + y), and of size -x likewise with g in place of m.

The exponent is c Gamma(-y) ((m - s)^y - m^y + (g + s)^y - g^y). The gamma function has poles at y = 0 and 1, where the
bracket vanishes, so there is a form that divides out each of them.

Its paths are drawn from prices of digitals, so its walk is among the methods, in `pricing.methods.simulation.cgmy`.
"""

import math
from collections.abc import Mapping

import numpy as np

from pricing.batch import Batch
from pricing.kernels.complex_lanes import Complex, complex_expm1, log_of_share, plus, scaled
from pricing.kernels.elementary import exp
from pricing.kernels.jit import Matrix, Vector, inline, kernel, subroutine
from pricing.kernels.lanes import Lanes, splat, store
from pricing.kernels.points import Points, infinite_where, over, put, take
from pricing.models.model import Model, Pick, Quantity, Shift, Span, variance_factor

NEARLY_ZERO = 1e-30
SWITCH = 0.9  # any lower, and the linear terms of the second form would dwarf the exponent far from the real axis


@subroutine
def _side(s: Complex, damping: float, y: float) -> tuple[Complex, Lanes]:
    """((1 + z)^y - 1) / (y (y - 1)) at z = s / damping, from SWITCH on less its linear term; and its slack."""
    z = scaled(s, 1.0 / damping)
    log, power = log_of_share(s, damping), (y if y < SWITCH else y - 1.0) or NEARLY_ZERO
    growth = scaled(complex_expm1(scaled(log, power)), 1.0 / power)
    if y >= SWITCH:
        return scaled(plus(z, 1.0) * growth - z, 1.0 / y), splat(0.0)
    return scaled(growth, 1.0 / (y - 1.0)), exp(y * log.real) * (2.0 / (y * (y - 1.0)) if y < -1.0 else 0.0)


@inline
def exponent(s: Complex, c: float, g: float, m: float, y: float) -> tuple[Complex, Lanes]:
    """With its slack."""
    (up, up_slack), (down, down_slack) = _side(scaled(s, -1.0), m, y), _side(s, g, y)
    scale, power = c * math.gamma(2.0 - y), y - 1.0 or NEARLY_ZERO
    drift = 0.0 if y < SWITCH else -scale * g**power * math.expm1(power * math.log(m / g)) / power
    total = scaled(up, scale * m**y) + scaled(down, scale * g**y) + scaled(s, drift)
    return infinite_where((s.real >= m) | (s.real <= -g), total), scale * (m**y * up_slack + g**y * down_slack)


@kernel
def log_moments(parameters: Vector, points: Points) -> None:
    t, c, g, m, y = parameters
    rate, slack = exponent(take(points), c, g, m, y)
    put(points, over(t if c > 0.0 else 0.0, rate))
    store(points.slack, 0, slack * t)


def variance_rate(c: Vector, g: Vector, m: Vector, y: Vector) -> Vector:
    from scipy.special import gamma

    return np.asarray(c * gamma(2 - y) * (m ** (y - 2) + g ** (y - 2)))


def shift_volatility(batch: Batch, shift: Shift) -> Batch:
    """Jumps of every size come more often."""
    return batch.replace(c=batch["c"] * variance_factor(variance_rate(*(batch[name] for name in "cgmy")), shift))


def guess(vol: float, _: float, pick: Pick) -> dict[str, float]:
    variance, g = vol**2 * pick(0.7, 2), pick(0.3 / vol, 2.5 / vol, "g")
    m, y = pick(1 + 1.5 / vol, 1 + 10 / vol, "m"), pick(-0.2, 1.4, "y")
    return {"c": variance / (math.gamma(2 - y) * (m ** (y - 2) + g ** (y - 2))), "g": g, "m": m, "y": y}


def jump_density(row: Mapping[str, float], sizes: Matrix, blur: float) -> Matrix:
    return np.asarray(
        row["c"] * np.exp(np.where(sizes > 0, -row["m"], row["g"]) * sizes) / np.abs(sizes) ** (1 + row["y"])
    )


CGMY = Model(
    "cgmy",
    (
        Quantity("c", 0, 1e12, span=Span(1e-5, 1e4, 1e-4)),
        Quantity("g", 1e-6, 1e6, span=Span(0.01, 1000, 0.1)),
        Quantity("m", 1, 1e6, span=Span(1.01, 1000, 0.1)),
        Quantity("y", -10, 1.999999, span=Span(-1, 1.95, 1)),
    ),
    shift_volatility,
    guess,
    log_moments,
    "m must be above 1",
    jump_density=jump_density,
)
