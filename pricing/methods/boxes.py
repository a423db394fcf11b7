"""The boxes that options' scenarios lie in, and ever finer attempts to interpolate across them."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from pricing.batch import SCENARIO_ERRORS, Accuracy, Batch, Method
from pricing.kernels import tensors
from pricing.kernels.jit import Indices, Matrix, Vector
from pricing.kernels.options import MarketMoves, SpotMoves
from pricing.kernels.tensors import Axes, Range, Tensor
from pricing.models.model import Model

# Of the error that is promised, what a fit may be estimated to add. A gain has the errors of two prices.
TOLERATED_SHARE = 0.25
_LEAST_RADIUS = 1e-9
_CLEARANCE = 0.8  # a box goes at most this share of the way to a limit of the volatility


class Attempt(NamedTuple):
    """How many nodes each coordinate has, and the share of the moves of volatility at either end that is left out."""

    vols: int
    rates: int
    spots: int
    trimmed: float = 0.0

    def axes(self) -> Axes:
        """What a fit on its nodes needs."""
        return Axes(_to_chebyshev(self.vols), _to_chebyshev(self.rates), _to_chebyshev(self.spots), nodes(self.spots))

    def tensor(self) -> Tensor:
        """Room for one option's fit."""
        rows = self.vols * self.rates
        return Tensor(np.empty((rows, self.spots)), np.empty((rows, self.spots)), np.empty(rows, np.int64))


def nodes(count: int) -> Vector:
    """Chebyshev's, from -1 to 1 with both ends; or just the middle."""
    return np.asarray(chebyshev.chebpts2(count), float) if count > 1 else np.zeros(1)


@functools.cache
def _to_chebyshev(count: int) -> Matrix:
    """In closed form, since a solver's last digits would depend on its library."""
    ends = np.where(np.arange(count) % max(count - 1, 1), 1.0, 0.5)
    return np.asarray(
        chebyshev.chebvander(nodes(count), count - 1) * np.outer(ends, ends) * (2 / (count - 1) if count > 1 else 4),
        order="C",
    )


def between(low: Vector, high: Vector) -> Range:
    """The range with these ends."""
    return Range((low + high) / 2, np.maximum((high - low) / 2, _LEAST_RADIUS))


def at_nodes(extent: Range, count: int) -> Matrix:
    """A row of nodes for each option."""
    return extent.centre[:, None] + extent.radius[:, None] * nodes(count)


def vol_ends(moves: MarketMoves, trimmed: float = 0.0) -> tuple[Vector, Vector]:
    """Each option's least and greatest shift of volatility, but for a share at either end. Today's is always within."""
    series, row = np.unique(moves.spots.series, return_inverse=True)
    ordered, skipped = np.sort(moves.vols[series], axis=1), int(trimmed * moves.scenario_count)
    low, high = np.minimum(ordered[:, skipped], 0), np.maximum(ordered[:, -1 - skipped], 0)
    return low[row] * moves.vol_shares, high[row] * moves.vol_shares


def short_of_limits(model: Model, batch: Batch, shifts: Vector) -> Vector:
    """The shifts of volatility, each drawn in until it is clear of any floor or cap, at which prices have a kink."""

    def moving(at: Vector) -> NDArray[np.bool_]:
        nearer, farther = (model.shift_volatility(batch, at + step * shifts) for step in (0.0, 1e-3))
        return np.array([nearer[name] != farther[name] for name in names])

    names = [one.name for one in model.parameters]
    at_first = moving(np.zeros(len(batch)))
    while (is_stuck := (at_first & ~moving(shifts / _CLEARANCE)).any(axis=0) & (abs(shifts) > _LEAST_RADIUS)).any():
        shifts = np.where(is_stuck, shifts * _CLEARANCE, shifts)
    return shifts


def rate_ends(moves: MarketMoves) -> tuple[Vector, Vector]:
    """Bounds on each option's shift of the rate."""
    low, high, later = moves.rates.min(axis=1), moves.rates.max(axis=1), moves.later_shares
    return (
        low[moves.tenors] * (1 - later) + low[moves.tenors + 1] * later,
        high[moves.tenors] * (1 - later) + high[moves.tenors + 1] * later,
    )


def until_served(attempts: Sequence[Attempt], rows: Indices, attempt: Callable[[Attempt, Indices], Indices]) -> Indices:
    """Make each attempt on the rows that are left, of which it says which it served. Returns those that remain."""
    for sizes in attempts:
        if len(rows):
            rows = rows[attempt(sizes, rows) == 0]
    return rows


_ON_THE_FORWARD: dict[Accuracy, tuple[Attempt, ...]] = {
    "fast": (Attempt(7, 1, 32), Attempt(10, 1, 64), Attempt(13, 1, 128, 0.02)),
    "standard": (Attempt(8, 1, 32), Attempt(11, 1, 64), Attempt(15, 1, 128, 0.02)),
}


@dataclass(frozen=True)
class OnTheForward:
    """Interpolates a method whose price is a discounted function of the forward, so that the rate needs no nodes.

    `unit` is each option's amount that its errors are a share of.
    """

    model: Model
    method: Method
    unit: Callable[[Batch], Vector]

    def __call__(self, batch: Batch, moves: MarketMoves, accuracy: Accuracy) -> Matrix:
        prices = np.full((len(batch), moves.scenario_count), np.nan)

        def attempt(sizes: Attempt, rows: Indices) -> Indices:
            is_all = len(rows) == len(batch)
            out, is_served = prices if is_all else prices[rows], np.empty(len(rows), np.int64)
            options = self._sampled(batch.take(rows), own := moves.take(rows), sizes, accuracy)
            tensors.on_the_forward(options, own, sizes.axes(), sizes.tensor(), is_served, out)
            if not is_all:
                prices[rows] = out
            return is_served

        until_served(_ON_THE_FORWARD[accuracy], np.arange(len(batch)), attempt)
        return prices

    def _sampled(self, batch: Batch, moves: MarketMoves, sizes: Attempt, accuracy: Accuracy) -> tensors.Forwards:
        (logs, series), (lowest_rate, highest_rate), t = moves.spots[1:], rate_ends(moves), batch["t"]
        forwards = between(logs.min(axis=1)[series] + lowest_rate * t, logs.max(axis=1)[series] + highest_rate * t)
        vols = between(*(short_of_limits(self.model, batch, end) for end in vol_ends(moves, sizes.trimmed)))
        rows = np.repeat(np.arange(len(batch)), sizes.vols)
        shifted = self.model.shift_volatility(batch.take(rows), at_nodes(vols, sizes.vols).ravel())
        log_ratios = at_nodes(forwards, sizes.spots)
        prices = self.method.revalue(shifted, SpotMoves(np.exp(log_ratios), log_ratios, rows), accuracy)
        return tensors.Forwards(
            t, vols, forwards, TOLERATED_SHARE * SCENARIO_ERRORS[accuracy] * self.unit(batch), prices
        )
