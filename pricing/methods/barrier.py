"""Knock-out options that are always watched, under Black-Scholes, by the method of images.

One sum serves single and double barriers. Its terms are formed in logarithms, as their factors overflow at low
volatility, and the rebate's in complex numbers, which negative rates need.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.batch import POINT, Accuracy, Batch, Greeks, Method, no_moves
from pricing.instruments import barriers
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.options import SpotMoves

LEAST_DEVIATION = 1e-6
WIDEST = 3.0  # a deviation of so many times the gap between two barriers leaves 1e-19 of the paths
IMAGES_PER_GAP = 4.5  # of deviation
NO_BARRIER = 1e4  # in the log spot
SPOT_STEP, BUMP = 2e-3, 1e-4  # the first in deviations

Numbers = NDArray[Any]


class _Corridor(NamedTuple):
    """Columns. Levels are logarithms over today's spot, and the variance is that to expiry."""

    low: Matrix
    high: Matrix
    variance: Matrix
    tilt: Matrix  # the drift over the variance
    discounting: Matrix  # r t

    def take(self, rows: Numbers) -> "_Corridor":
        return _Corridor(*(column[rows] for column in self))

    def images(self) -> Iterator[tuple[Numbers, "_Corridor", Matrix]]:
        """The rows that need each further image, and its shift."""
        gap = self.high - self.low
        needed = np.ceil(IMAGES_PER_GAP * np.sqrt(self.variance) / gap)[:, 0] * (gap[:, 0] < NO_BARRIER / 2)
        most = int(needed.max(initial=0))
        for n in range(-most, most + 1):
            rows = np.flatnonzero(needed >= abs(n))
            yield rows, self.take(rows), 2 * n * gap[rows]


def _mass(exponent: Numbers, low: Numbers, high: Numbers) -> Numbers:
    """exp(exponent) times the normal probability between two scores, from the nearer tail."""
    from scipy.special import log_ndtr

    upper = low + high > 0
    near, far = log_ndtr(np.where(upper, -low, high)), log_ndtr(np.where(upper, -high, low))
    return np.asarray(-np.exp(np.minimum(exponent + near, 700)) * np.expm1(np.minimum(far - near, 0)))


def _surviving(corridor: _Corridor, x: Matrix, start: Matrix, end: Matrix, power: int) -> Matrix:
    """The mean of the spot's growth to this power, on paths from x that touch no barrier and end between two levels."""
    out = np.zeros(x.shape)
    for rows, (low, high, variance, tilt, _), shift in corridor.images():
        nearest, own = np.where(low > -NO_BARRIER, low, high), x[rows]
        for sign, source in ((1, own + shift), (-1, 2 * nearest - own + shift)):
            exponent = tilt * (source - own) + power * (source + (tilt + 0.5) * variance)
            mean, sd = source + (tilt + power) * variance, np.sqrt(variance)
            out[rows] += sign * _mass(exponent, (start[rows] - mean) / sd, (end[rows] - mean) / sd)
    return out


def _first_touch(corridor: _Corridor, x: Matrix) -> Matrix:
    """The value of 1, paid when a barrier is first touched."""
    from scipy.special import log_ndtr

    out = np.zeros(x.shape)
    for rows, (low, high, variance, tilt, discounting), shift in corridor.images():
        sd, rate = np.sqrt(variance), 2 * discounting / variance
        root = np.emath.sqrt(tilt**2 + rate)
        for side, level in ((-1, low), (1, high)):
            towards, distance = side * tilt, side * (level - x[rows])
            lag = np.where(
                towards > 0, -rate / np.where(towards > 0, towards + root, 1), towards - root
            )  # no cancelling
            way, sign = np.abs(distance + shift), np.where(shift < 0, -1, 1)
            way = np.where(shift == 0, distance, way)
            early = lag * distance - root * (way - distance) + log_ndtr(root * sd - way / sd)
            late = towards * distance + root * way + log_ndtr(-root * sd - way / sd)
            exists = np.abs(level) < NO_BARRIER
            out[rows] += (
                sign * (np.exp(np.where(exists, early, -np.inf)) + np.exp(np.where(exists, late, -np.inf))).real
            )
    return out


def _levels(batch: Batch) -> tuple[Matrix, Matrix]:
    with np.errstate(divide="ignore"):
        low, high = (
            np.log(level / batch["spot"]).clip(-NO_BARRIER, NO_BARRIER)[:, None] for level in barriers(batch)[:2]
        )
    return low, high


@np.errstate(over="ignore", invalid="ignore")  # what overflows is refused
def _alive(batch: Batch, x: Matrix) -> Matrix:
    """The formula goes on smoothly a little past a barrier, which differences need."""
    sign, spot, strike, t, r, q = (column[:, None] for column in batch.options)
    (low, high), variance = _levels(batch), np.maximum(batch["sigma"][:, None] ** 2 * t, LEAST_DEVIATION**2)
    share = np.minimum((WIDEST * (high - low)) ** 2 / variance, 1)
    corridor = _Corridor(low, high, variance * share, (r - q) * t / variance - 0.5, r * t * share)
    kink = np.clip(np.log(strike / spot), low, high)
    start, end = np.where(sign > 0, kink, low), np.where(sign > 0, high, kink)
    value = sign * (spot * _surviving(corridor, x, start, end, 1) - strike * _surviving(corridor, x, start, end, 0))
    cash, rebate = batch.optional("cash"), batch["rebate"]
    if len(rows := np.flatnonzero(cash)):
        value[rows] -= cash[rows, None] * _surviving(corridor.take(rows), x[rows], low[rows], high[rows], 0)
    value *= np.exp(-r * t) * (share == 1)
    if len(rows := np.flatnonzero(rebate)):
        value[rows] += rebate[rows, None] * _first_touch(corridor.take(rows), x[rows])
    return np.where(t > 0, value, np.maximum(sign * (spot * np.exp(x) - strike), 0) - cash[:, None])


def revalue(batch: Batch, moves: SpotMoves, accuracy: Accuracy = "standard") -> Matrix:
    (low, high), x = _levels(batch), moves.log_factors[moves.series]
    return np.where((x <= low) | (x >= high), batch["rebate"][:, None], _alive(batch, np.clip(x, low, high)))


def price(batch: Batch, accuracy: Accuracy = "standard") -> Vector:
    return revalue(batch, no_moves(batch))[:, 0]


@np.errstate(over="ignore", invalid="ignore")  # what overflows is refused
def greeks(batch: Batch, accuracy: Accuracy = "standard") -> Greeks:
    today, spot, sigma, (low, high) = price(batch), batch["spot"], batch["sigma"], _levels(batch)
    alive, deviation = (
        (low < 0) & (high > 0),
        np.maximum(sigma * np.sqrt(batch["t"]), 1e-2 * math.sqrt(LEAST_DEVIATION)),
    )
    step = SPOT_STEP * np.minimum(deviation, (high - low)[:, 0]).clip(1e-3, 1)
    logs = np.where(alive, np.outer(step, [-2, -1, 0, 1, 2]), np.clip(0, low, high))
    far_down, down, middle, up, far_up = _alive(batch, logs).T
    slope = (8 * (up - down) - (far_up - far_down)) / (12 * step)
    bend = (16 * (up + down) - (far_up + far_down) - 30 * middle) / (12 * step**2) * (batch["t"] > 0)
    once, twice = (price(batch.replace(sigma=sigma + n * BUMP)) - today for n in (1, 2))
    rho = (price(batch.replace(r=batch["r"] + BUMP)) - price(batch.replace(r=batch["r"] - BUMP))) / (2 * BUMP)
    delta, gamma = alive.T * (slope / spot, (bend - slope * (batch["t"] > 0)) / spot**2)
    return Greeks(
        today, delta, gamma, (4 * once - twice) / (2 * BUMP) * POINT, price(batch.a_day_later()) - today, rho * POINT
    )


KNOCK_OUT = Method("closed_form", price, greeks, revalue, frozenset({"continuous"}))
