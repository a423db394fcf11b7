"""Merton's series over the number of jumps, for any model that has his jumps.

Jumps of nearly one size with little diffusion put the spot nearly on a lattice. Its transform swings for longer than a
quadrature can follow, but given the number of jumps it does not swing at all.
"""

import math

import numpy as np

from pricing.batch import Accuracy
from pricing.kernels.fourier import Slices
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.options import SpotMoves
from pricing.kernels.transform import TAIL, VALUE
from pricing.methods.payoffs import Excesses
from pricing.models.model import Model

DEVIATIONS = 8  # of the number of jumps, on each side of its mean
MOST_EXPECTED = 1e7
MOST_LEFT_OUT = 5e-11  # the chance of counts that move the forward too far from the strike to integrate


def _poisson(mean: float) -> tuple[Vector, Vector]:
    """The counts that matter, and their chances. Ratios of neighbours keep the digits that factorials would lose."""
    reach = DEVIATIONS * math.sqrt(mean)
    counts = np.arange(max(math.floor(mean - reach), 0), math.ceil(mean + reach) + 12.0)
    logs = np.append(0, np.log(max(mean, 1e-300) / counts[1:]).cumsum())
    chances = np.exp(logs - logs.max())
    chances /= chances.sum()
    return counts[chances > 1e-17], chances[chances > 1e-17]


def _without_variance(quantity: int, x: Matrix) -> Matrix:
    return np.exp(-np.maximum(x, 0)) if quantity == VALUE else np.heaviside(-x, 0.5) * (quantity == TAIL)


def _given(slices: Slices, label: int, rate: int, counts: Vector) -> Slices:
    """One slice for each count, in the terms of `pricing.models.merton.jumps`. The rate is in that column."""
    copies = np.full(len(counts), label)
    today, once, twice = (table[copies] for table in (slices.parameters, slices.nudged, slices.twice_nudged))
    today[:, rate] = once[:, rate] = twice[:, rate] = -counts / today[:, 0]
    return Slices(slices.address, slices.origin, slices.stretch[copies], today, once, twice, np.arange(len(counts)))


def falling_back_on_counts(model: Model, excesses: Excesses) -> Excesses:
    """The same, but what does not converge is summed by the series."""
    rate = 1 + model.names.index("jump_rate")

    def series(slices: Slices, label: int, quantity: int, x: Vector, accuracy: Accuracy) -> Vector:
        t, (jump_rate, mean, vol) = slices.parameters[label, 0], slices.parameters[label, rate : rate + 3]
        start, end = (s * (mean + s * vol * vol / 2) for s in (slices.origin, slices.origin + slices.stretch[label]))
        if not (jump_rate * t > 0 and end < math.log(MOST_EXPECTED) - math.log(jump_rate * t)):
            return np.full(len(x), np.nan)
        counts, chances = _poisson(jump_rate * t * math.exp(end))  # H is a mean under the share measure
        offsets = counts * (end - start) - jump_rate * t * (math.expm1(end) - math.expm1(start))
        given = _given(slices, label, rate, counts)
        moves = SpotMoves(np.ones((1, len(x))), x[None], np.zeros(len(counts), np.int64))
        found = excesses(given, quantity, offsets, moves, accuracy)
        each = np.nan_to_num(found) + _without_variance(quantity, offsets[:, None] + x)
        total = (chances[:, None] * each).cumsum(axis=0)[-1]  # in one order, however many scenarios there are
        return np.where(chances @ np.isnan(found) < MOST_LEFT_OUT, total - _without_variance(quantity, x), np.nan)

    def either(slices: Slices, quantity: int, moneyness: Vector, moves: SpotMoves, accuracy: Accuracy) -> Matrix:
        out = excesses(slices, quantity, moneyness, moves, accuracy)
        for row in np.flatnonzero(np.isnan(out.sum(axis=1))):
            x, failed = moneyness[row] + moves.log_factors[moves.series[row]], np.isnan(out[row])
            out[row, failed] = series(slices, slices.labels[row], quantity, x[failed], accuracy)
        return out

    return either
