"""Jumps of size x at the rate c exp(-m x) / x^(1 + y), and of size -x likewise with g in place of m.

The exponent is c Gamma(-y) ((m - s)^y - m^y + (g + s)^y - g^y). The gamma function has poles at y = 0 and 1, where the
bracket vanishes, so there is a form that divides out each of them.
"""

import functools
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
from pricing.simulation.steps import Move, Paths, Row, Walk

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


@functools.lru_cache(32)
def _quantiles(c: float, g: float, m: float, y: float, dt: float) -> tuple[Vector, Vector, float]:
    """Normal scores and the log returns that have them, from digitals; and the log mean of that law as it is tabled."""
    from scipy.special import ndtr, ndtri

    from pricing.methods.lewis import lewis

    digital, sd = lewis(CGMY, "digital"), math.sqrt(dt * float(variance_rate(*np.array([c, g, m, y]))))
    scores, ends = np.linspace(-6, 6, 4801), np.array([-(25 / g + 8 * sd + sd * sd), 25 / m + 8 * sd]).clip(-25, 20)
    logs = np.linspace(ends[0], ends[1], 401)
    for _ in range(4):  # each round puts nodes where the last one found the probability
        batch = Batch.of(sign=-1, spot=1, strike=np.exp(logs), t=dt, r=0, q=0, c=c, g=g, m=m, y=y)
        known = ndtri(np.maximum.accumulate(digital.price(batch, "standard")).clip(1e-10, 1 - 1e-10))
        found, logs = np.interp(scores, known, logs), np.union1d(logs, np.interp(scores[::8], known, logs))
    return scores, found, math.log(np.diff(ndtr(scores)) @ np.exp((found[1:] + found[:-1]) / 2))


def step(row: Row, paths: Paths, move: Move) -> None:
    """By the inverse of the return's distribution, as the jumps have no exact sampler."""
    scores, returns, log_mean = _quantiles(row["c"], row["g"], row["m"], row["y"], float(f"{move.dt:.10g}"))
    paths.logs += np.interp(move.normals[0], scores, returns) - log_mean


CGMY: Model = Model(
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
    walk=Walk(step, conditions=False, has_forward=lambda row: row["m"] > 2),
)
