"""Options on sums of bonds that are exponential-affine in several factors, from the factors' transform.

The boundary of exercise is replaced by the plane that touches it, after Singleton and Umantsev. That is exact for an
option on one bond, and otherwise a little low. The chance of exercise in each bond's measure is then one inversion.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pricing.batch import Accuracy
from pricing.kernels.jit import Matrix, Vector
from pricing.rates.jamshidian import balanced, break_even, lognormal_bonds
from pricing.rates.quoted import Array

# cumulants(rows, u): log E[exp(u'X)] at those contracts' expiries, but for a constant. u runs from rows to factors.
Cumulants = Callable[[Array, Array], Array]

NEARLY_FIXED = 1e-6  # a swap whose value has a smaller deviation is taken as normal
TILT, TINY = 0.01, 1e-20
ANGLE = np.pi / 8  # of the contour: half of what a normal law allows
CONTOUR: dict[Accuracy, tuple[float, int]] = {"fast": (0.2, 36), "standard": (0.1, 90), "high": (0.06, 200)}
TAIL: dict[Accuracy, float] = {"fast": 1e-4, "standard": 1e-6, "high": 1e-8}  # of the swap's deviation
BATCH, MOST_NODES = 24, 4000


class Event(NamedTuple):
    """That Y = direction'X is above a level, where the payer exercises. Y is scaled to a variance of 1."""

    rows: Array
    worth: Matrix
    loads: Array  # of each log bond on the factors
    direction: Matrix
    level: Vector
    distance: Vector  # of the level from Y's mean
    deviation: Vector  # of Y before it was scaled: about that of the swap's value
    cumulants: Cumulants

    def take(self, chosen: Array) -> "Event":
        return Event._make([*(column[chosen] for column in self[:-1]), self.cumulants])

    def exponents(self, z: Array, bonds: slice = slice(None)) -> Array:
        """log E[exp(z (Y - level))] in each bond's measure. z has a row for each contract."""
        z = np.column_stack([np.zeros(len(z)), z])[:, None]
        logs = self.cumulants(self.rows, self.loads[:, bonds, None] + z[..., None] * self.direction[:, None, None])
        return np.asarray((logs - logs[..., :1] - z * self.level[:, None, None])[..., 1:])

    def weighted(self, z: Array) -> Array:
        return np.asarray(np.einsum("nj,njk->nk", self.worth, np.exp(self.exponents(z))))


def by_transform(
    sign: Vector,
    worth: Matrix,
    amounts: Matrix,
    loads: Array,
    cumulants: Cumulants,
    payers: Callable[[Event, Accuracy], Vector],
    accuracy: Accuracy,
) -> Vector:
    """At expiry the swap is worth the sum of amounts exp(loads'X). `payers` is `on_a_contour` or `on_a_line`."""
    paid = (amounts != 0).any(axis=0)
    worth, amounts, loads = worth[:, paid], amounts[:, paid], loads[:, paid]
    rows, mix, spreads = np.arange(len(sign)), balanced(worth), loads - loads[:, :1]
    direction = np.einsum("nj,njd->nd", mix, spreads)
    # A complex step gives the means of the log bonds, and a small tilt by Y their covariances with it.
    tilted = loads[:, :1, None] - np.array([0, TILT])[:, None] * direction[:, None, None]
    means, shifted = np.moveaxis(cumulants(rows, tilted + 1j * TINY * spreads[:, :, None]).imag / TINY, -1, 0)
    covariances = (shifted - means) / TILT
    deviation = np.sqrt(np.maximum(-(mix * covariances).sum(axis=1), 0))
    slopes = covariances / np.maximum(deviation, 1e-9)[:, None]
    prices = lognormal_bonds(sign, worth, slopes)
    distance = break_even(amounts * np.exp(means), slopes, -40, 200)
    level = (mix * means).sum(axis=1) / deviation + distance
    event = Event(rows, worth, loads, direction / deviation[:, None], level, distance, deviation, cumulants)
    if (open_ := (deviation > NEARLY_FIXED) & (distance > -40) & (distance < 200)).any():
        swaps = worth[open_].sum(axis=1)
        found = np.maximum(payers(event.take(open_), accuracy), np.maximum(swaps, 0))
        prices[open_] = found - (sign[open_] < 0) * swaps
    return prices


def on_a_contour(event: Event, accuracy: Accuracy) -> Vector:
    """For factors that are never negative, whose transform may decay only as a power.

    The contour leaves the real axis at the saddle point, and bends to where the level's own factor decays fast.
    """
    tried = np.tile(-(2.0 ** np.arange(-8, 22, 0.5)), (len(event.rows), 1))
    heights = event.exponents(tried, slice(1))[:, 0].real - np.log(-tried)
    saddle = tried[0, np.nan_to_num(heights, nan=np.inf).argmin(axis=1)][:, None]
    step, count = CONTOUR[accuracy]
    u = (np.arange(count) + 0.5) * step
    path = 1 + 1j * np.cos(ANGLE) * np.sinh(u) - np.sin(ANGLE) * (np.cosh(u) - 1)
    pace = 1j * np.cos(ANGLE) * np.cosh(u) - np.sin(ANGLE) * np.sinh(u)
    below = (event.weighted(saddle * path) * (pace / path)).imag.sum(axis=1) * step / np.pi
    return np.asarray(event.worth.sum(axis=1) - np.where(heights.min(axis=1) < -35, 0, below))


def on_a_line(event: Event, accuracy: Accuracy, reach: float = 36) -> Vector:
    """By Gil-Pelaez's formula and the midpoint rule, which is blind to what lies `reach` deviations from the level.

    Every third node makes a rule with a third of the reach. Where that differs, the tails are long, so the reach grows.
    """
    step, tolerance = 2 * np.pi / (reach + 3 * np.abs(event.distance)), TAIL[accuracy] * event.deviation
    (fine, coarse), going = np.zeros((2, len(step))), np.ones(len(step), bool)
    first = 0
    while going.any() and first < MOST_NODES:
        nodes = np.arange(first, first + max(2 * BATCH, first // 6 * 3)) + 0.5
        terms = event.take(going).weighted(1j * step[going, None] * nodes) / (np.pi * nodes)
        fine[going] += terms.imag.sum(axis=1)
        coarse[going] += 3 * terms.imag[:, 1::3].sum(axis=1)
        going[going] = np.abs(terms[:, -6:]).sum(axis=1) > tolerance[going]
        first += len(nodes)
    prices = np.where(going, np.nan, event.worth.sum(axis=1) / 2 + fine)
    if (long := ~going & (np.abs(fine - coarse) > np.sqrt(TAIL[accuracy]) * event.deviation)).any():
        prices[long] = on_a_line(event.take(long), accuracy, 3 * reach) if reach < 1000 else np.nan
    return prices
