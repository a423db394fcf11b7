"""A smooth function of volatility, rate and spot as a tensor of Chebyshev polynomials, for one option at a time.

Each coordinate runs from -1 to 1 across the box that the option's scenarios lie in.
"""

import math
from typing import NamedTuple

from pricing.kernels.elementary import exp
from pricing.kernels.jit import Indices, Matrix, Vector, inline, kernel, subroutine
from pricing.kernels.lanes import WIDTH, Lanes, Mask, lane_sum, load, maximum, splat, store, where
from pricing.kernels.options import MarketMoves, load_moves

DROPPED_SHARE = 0.2  # of the tolerance, that the terms which are left out may add up to
FASTEST_DECAY, SLOWEST_DECAY = 0.1, 0.9  # that are believed, from one degree to the next


class Axes(NamedTuple):
    """For each coordinate, the matrix with a row for each node that takes values to coefficients."""

    vols: Matrix
    rates: Matrix
    spots: Matrix  # of a multiple of WIDTH nodes
    spot_nodes: Vector


class Tensor(NamedTuple):
    """A row for each volatility and then rate, and a column for each spot: first as nodes, and then as degrees."""

    values: Matrix
    coefficients: Matrix
    terms: Indices  # how many coefficients of each row matter


class Range(NamedTuple):
    """Of one coordinate, for each option."""

    centre: Vector
    radius: Vector


class Place(NamedTuple):
    """The coordinates of some scenarios."""

    vol: Lanes
    rate: Lanes
    spot: Lanes


@inline
def coordinate(value: Lanes, extent: Range, row: int) -> Lanes:
    """Where values lie in one option's range."""
    return (value - splat(extent.centre[row])) * splat(1.0 / extent.radius[row])


@inline
def is_inside(place: Lanes) -> Mask:
    """Whether coordinates lie in the box, but for rounding."""
    return abs(place) <= 1.0 + 1e-6


@inline
def _across_rows(source: Matrix, target: Matrix, to_chebyshev: Matrix, stride: int) -> None:
    """Transform along the coordinate whose nodes are `stride` rows apart."""
    for row in range(len(source)):
        degree = row // stride % len(to_chebyshev)
        for first in range(0, source.shape[1], WIDTH):
            total = splat(0.0)
            for node in range(len(to_chebyshev)):
                total += to_chebyshev[node, degree] * load(source[row + (node - degree) * stride], first)
            store(target[row], first, total)


@inline
def _along_rows(source: Matrix, target: Matrix, to_chebyshev: Matrix) -> None:
    for row in range(len(source)):
        for first in range(0, source.shape[1], WIDTH):
            total = splat(0.0)
            for node in range(len(to_chebyshev)):
                total += load(to_chebyshev[node], first) * source[row, node]
            store(target[row], first, total)


@inline
def _rest(last: float, before: float) -> float:
    """The size of all the degrees that are missing, as a geometric series from the two highest."""
    decay = min(max(1.5 * last / max(before, 1e-300), FASTEST_DECAY), SLOWEST_DECAY)
    return last * decay / (1.0 - decay)


@inline
def _error_across_rows(coefficients: Matrix, count: int, stride: int) -> float:
    """That along the coordinate with so many nodes, which are `stride` rows apart."""
    last, before = 0.0, 0.0
    for row in range(len(coefficients) if count > 1 else 0):
        below_the_highest = count - 1 - row // stride % count
        if below_the_highest < 2:
            size = splat(0.0)
            for first in range(0, coefficients.shape[1], WIDTH):
                size += abs(load(coefficients[row], first))
            last, before = (last, before + lane_sum(size)) if below_the_highest else (last + lane_sum(size), before)
    return _rest(last, before)


@inline
def _error_along_rows(coefficients: Matrix) -> float:
    """Degrees are taken an eighth at a time, as near a kink their sizes swing through zero."""
    last, before, band = 0.0, 0.0, coefficients.shape[1] // 8
    for row in coefficients:
        for back in range(1, band + 1):
            last, before = last + abs(row[-back]), before + abs(row[-back - band])
    return _rest(last, before)


@subroutine
def fit(tensor: Tensor, axes: Axes, tolerance: float) -> float:
    """Find the coefficients, which spoils the values. Returns an estimate of the error."""
    values, coefficients, terms = tensor
    _across_rows(values, coefficients, axes.vols, len(axes.rates))
    _across_rows(coefficients, values, axes.rates, 1)
    _along_rows(values, coefficients, axes.spots)
    for row in range(len(coefficients)):
        count, room = coefficients.shape[1], DROPPED_SHARE * tolerance / len(coefficients)
        while count and abs(coefficients[row, count - 1]) < room:
            count, room = count - 1, room - abs(coefficients[row, count - 1])
        terms[row] = count
    of_vols = _error_across_rows(coefficients, len(axes.vols), len(axes.rates))
    return of_vols + _error_across_rows(coefficients, len(axes.rates), 1) + _error_along_rows(coefficients)


@inline
def steepest(tensor: Tensor) -> float:
    """About the largest slope along the spot's coordinate."""
    total = 0.0
    for degree in range(tensor.terms[0]):
        total += degree * degree * abs(tensor.coefficients[0, degree])
    return total


@inline
def _series(coefficients: Vector, terms: int, z: Lanes) -> Lanes:
    twice_z, later, latest = z + z, splat(0.0), splat(0.0)
    for degree in range(terms - 1, -1, -1):
        later, latest = coefficients[degree] - latest + twice_z * later, later
    return later - z * latest


@inline
def value_at(tensor: Tensor, axes: Axes, place: Place) -> Lanes:
    """The fitted function."""
    total, by_vol, vol_before = splat(0.0), splat(1.0), place.vol
    for first in range(0, len(tensor.terms), len(axes.rates)):
        part, by_rate, rate_before = splat(0.0), splat(1.0), place.rate
        for row in range(first, first + len(axes.rates)):
            if tensor.terms[row]:
                part += by_rate * _series(tensor.coefficients[row], tensor.terms[row], place.spot)
            by_rate, rate_before = 2.0 * place.rate * by_rate - rate_before, by_rate
        total += by_vol * part
        by_vol, vol_before = 2.0 * place.vol * by_vol - vol_before, by_vol
    return total


class Forwards(NamedTuple):
    """Options whose price is a discounted function of the forward, with that price at each node."""

    t: Vector
    vols: Range  # of the shift
    forwards: Range  # of the log of the ratio to today's
    tolerances: Vector
    prices: Matrix  # a row for each option and volatility, and a column for each forward


@kernel
def on_the_forward(
    options: Forwards, moves: MarketMoves, axes: Axes, work: Tensor, is_served: Indices, out: Matrix
) -> None:
    """Prices in each scenario, for the options whose fit holds its tolerance. Outside their box they are NaN."""
    for row in range(len(out)):
        first_node, t = row * len(axes.vols), options.t[row]
        tensor = Tensor(options.prices[first_node : first_node + len(axes.vols)], work.coefficients, work.terms)
        is_served[row] = fit(tensor, axes, options.tolerances[row]) <= options.tolerances[row]
        for first in range(0, out.shape[1] if is_served[row] else 0, WIDTH):
            _, log_ratio, vol_shift, rate_shift = load_moves(moves, row, first)
            vol, forward = coordinate(vol_shift, options.vols, row), log_ratio + rate_shift * t
            price = value_at(tensor, axes, Place(vol, splat(0.0), coordinate(forward, options.forwards, row)))
            store(out[row], first, where(is_inside(vol), maximum(price, 0.0) * exp(-rate_shift * t), math.nan))
