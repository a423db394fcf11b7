"""European options from a model's transform, in the notation of `transform`.

A slice is the options that share an expiry and the model's parameters. Its quadrature rule depends on nothing else, and
serves all its strikes and spot scenarios.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.kernels.black import legs_of
from pricing.kernels.elementary import exp
from pricing.kernels.filon import MOST_PANELS, Panels, fit_panels, gauss_legendre, sum_panels
from pricing.kernels.jit import Indices, Matrix, Vector, inline, kernel
from pricing.kernels.lanes import WIDTH, Lanes, load, maximum, splat, store, where
from pricing.kernels.midpoint import MOST_BLOCKS, Series, aliased_share, fit_series, sum_series
from pricing.kernels.options import Options, SpotMoves, load_tile
from pricing.kernels.points import Points, new_points
from pricing.kernels.transform import VALUE_BY_VOL, Integrand, Source, law_of, residues, support_of

LEAST_VARIANCE = 1e-30  # any less leaves a time value below the rounding of the spot
FARTHEST = 23.0  # exp(-x / 2) magnifies rounding: below x = -FARTHEST a time value cannot be resolved

_RAMP = np.arange(WIDTH, dtype=np.float64)
_GAUSS_LEGENDRE = gauss_legendre()


class Slices(NamedTuple):
    """What makes each slice's `Law`, and each option's slice."""

    address: int
    origin: float
    stretch: Vector
    parameters: Matrix
    nudged: Matrix
    twice_nudged: Matrix
    labels: Indices


class Workspace(NamedTuple):
    ramp: Vector
    exchange: Points
    series: Series
    panels: Panels
    points: Vector  # x for the strikes and scenarios of one slice
    firsts: Indices  # each slice's first option
    successors: Indices  # the next option of the same slice, or -1


def workspace(slices: Slices, scenarios: int) -> Workspace:
    options = len(slices.labels)
    outline, factors = np.empty((3, MOST_PANELS)), np.empty((2, MOST_PANELS, WIDTH))
    return Workspace(
        _RAMP,
        new_points(),
        Series(np.empty(MOST_BLOCKS * WIDTH), np.empty(MOST_BLOCKS * WIDTH)),
        Panels(*_GAUSS_LEGENDRE, outline[0], outline[1], outline[2], factors[0], factors[1]),
        np.empty(options * scenarios),
        np.empty(len(slices.parameters), np.int64),
        np.empty(options, np.int64),
    )


@inline
def _link(labels: Indices, firsts: Indices, successors: Indices) -> None:
    for label in range(len(firsts)):
        firsts[label] = -1
    for row in range(len(labels) - 1, -1, -1):
        successors[row], firsts[labels[row]] = firsts[labels[row]], row


@inline
def _excess(quantity: int, x: Lanes, integral: Lanes, aliased: float) -> Lanes:
    """H less its value without variance, which at x = 0 is the mean of the two branches."""
    low, high = residues(quantity)
    damping = exp(-0.5 * x)
    high_branch = high * damping * damping
    payoff = where(x < 0.0, low, where(x > 0.0, high_branch, 0.5 * (low + high)))
    return damping * integral + aliased * (low + high_branch) - payoff


@inline
def _integrate_slice(integrand: Integrand, digits: float, work: Workspace, points: Vector) -> None:
    """Replace each x by its excess."""
    quantity, variance, ramp = integrand.quantity, integrand.law.variance, load(work.ramp, 0)
    if not LEAST_VARIANCE <= variance < math.inf:
        for start in range(0, len(points), WIDTH):
            store(points, start, splat(0.0 if -math.inf < variance < LEAST_VARIANCE else math.nan))
        return
    lowest, highest, period = support_of(integrand, digits, ramp)
    digits += 0.5 * min(-lowest, FARTHEST)
    terms = fit_series(work.series, integrand, period, digits, ramp) if lowest > -FARTHEST else 0
    panels = 0 if terms else fit_panels(work.panels, integrand, digits)
    aliased = aliased_share(period) if terms else 0.0 if panels else math.nan
    for start in range(0, len(points), WIDTH):
        wanted = load(points, start)
        x = maximum(wanted, -FARTHEST)
        integral = sum_series(work.series, terms, period, x) if terms else sum_panels(work.panels, panels, x)
        excess = where(wanted < -FARTHEST, math.nan, _excess(quantity, x, integral, aliased))
        store(points, start, where((wanted < lowest) | (wanted > highest), 0.0, excess))


@inline
def _gather(first: int, moneyness: Vector, moves: SpotMoves, work: Workspace) -> int:
    """Lay the x of a slice's options and scenarios side by side, so that they fill the lanes. Returns their number."""
    row, count, scenarios = first, 0, moves.log_factors.shape[1]
    while row >= 0:
        points, today, shifts = work.points[count:], moneyness[row], moves.log_factors[moves.series[row]]
        for scenario in range(scenarios):
            points[scenario] = today + shifts[scenario]
        row, count = work.successors[row], count + scenarios
    return count


@inline
def _scatter(first: int, work: Workspace, out: Matrix) -> None:
    row, count, scenarios = first, 0, out.shape[1]
    while row >= 0:
        points = work.points[count:]
        for scenario in range(scenarios):
            out[row, scenario] = points[scenario]
        row, count = work.successors[row], count + scenarios


@kernel
def excesses(
    slices: Slices, quantity: int, tolerance: float, moneyness: Vector, moves: SpotMoves, work: Workspace, out: Matrix
) -> None:
    """What variance adds to the quantity H, for each option and scenario. NaN where the tolerance cannot be met."""
    _link(slices.labels, work.firsts, work.successors)
    for label, first in enumerate(work.firsts):
        source = Source(slices.address, work.exchange, slices.origin, slices.stretch[label])
        law = nudged = twice_nudged = law_of(source, slices.parameters[label])
        if quantity >= VALUE_BY_VOL:
            nudged, twice_nudged = law_of(source, slices.nudged[label]), law_of(source, slices.twice_nudged[label])
        count = _gather(first, moneyness, moves, work)
        _integrate_slice(
            Integrand(quantity, law, nudged, twice_nudged), -math.log(tolerance), work, work.points[:count]
        )
        _scatter(first, work, out)


@kernel
def legs(options: Options, asset: Vector, cash: Vector, moneyness: Vector) -> None:
    for start in range(0, len(asset), WIDTH):
        _, spot, strike, t, r, q = load_tile(options, start)
        today = legs_of(spot, strike, t, r, q)
        store(asset, start, today.asset)
        store(cash, start, today.cash)
        store(moneyness, start, today.moneyness)


@inline
def _bounded_price(sign: float, asset: float, cash: float, excess: float) -> float:
    """NaN stays NaN, unless the asset is worthless and so leaves no room for time value."""
    time_value = 0.0 if excess >= 0.0 or asset == 0.0 else -asset * excess
    price, ceiling = max(0.0, sign * (asset - cash)) + time_value, asset if sign > 0 else cash
    return ceiling if price > ceiling else price


@kernel
def settle(sign: Vector, asset: Vector, cash: Vector, moves: SpotMoves, out: Matrix) -> None:
    """Turn excesses of VALUE into prices within the no-arbitrage bounds."""
    for row in range(len(out)):
        factors, prices = moves.factors[moves.series[row]], out[row]
        for scenario in range(len(factors)):
            prices[scenario] = _bounded_price(sign[row], asset[row] * factors[scenario], cash[row], prices[scenario])
