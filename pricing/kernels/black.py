"""Black-Scholes prices and Greeks."""

import math
from typing import NamedTuple

from pricing.kernels.elementary import exp, expm1, log, mills_ratio, normal_cdf, normal_density
from pricing.kernels.jit import Matrix, Vector, inline, kernel
from pricing.kernels.lanes import WIDTH, Lanes, lane, load, maximum, minimum, splat, sqrt, store, where
from pricing.kernels.options import MarketMoves, Options, SpotMoves, load_moves, load_tile

LEAST_DEVIATION = 1e-100  # stands in for zero, so that no volatility and no time need no branch


class Legs(NamedTuple):
    """Today's values of the two things that exercise exchanges, their difference, and the log of their ratio."""

    asset: Lanes
    cash: Lanes
    gap: Lanes
    moneyness: Lanes


@inline
def legs_of(spot: Lanes, strike: Lanes, t: Lanes, r: Lanes, q: Lanes) -> Legs:
    """Near the money and near expiry, plain forms of the gap and the moneyness would lose most of their digits."""
    asset, cash, ratio = spot * exp(-q * t), strike * exp(-r * t), spot / strike
    carried = (spot - strike) + (spot * expm1(-q * t) - strike * expm1(-r * t))
    gap = where(maximum(abs(q), abs(r)) * t < 0.5, carried, asset - cash)
    ratio_rounding = (spot - ratio * strike) / spot  # a fused multiply-add makes this exact
    return Legs(asset, cash, gap, log(ratio) + (ratio_rounding + (r - q) * t))


@inline
def black(sign: Lanes, legs: Legs, deviation: Lanes) -> Lanes:
    """Intrinsic value plus the out-of-the-money option, which keeps its relative accuracy far into the tail."""
    deviation = maximum(deviation, LEAST_DEVIATION)
    far = -abs(legs.moneyness) / deviation - 0.5 * deviation
    near = far + deviation
    density, near_ratio, far_ratio = normal_density(near), mills_ratio(near), mills_ratio(far)
    share = where(near < 0.0, density * (near_ratio - far_ratio), 1.0 - density * (near_ratio + far_ratio))
    time_value = where(deviation > LEAST_DEVIATION, minimum(legs.asset, legs.cash) * maximum(share, 0.0), 0.0)
    return maximum(sign * legs.gap, 0.0) + time_value


@kernel
def prices(options: Options, sigma: Vector, out: Vector) -> None:
    for start in range(0, len(out), WIDTH):
        sign, spot, strike, t, r, q = load_tile(options, start)
        store(out, start, black(sign, legs_of(spot, strike, t, r, q), load(sigma, start) * sqrt(t)))


@kernel
def derivatives(options: Options, sigma: Vector, delta: Vector, gamma: Vector, by_sigma: Vector, by_r: Vector) -> None:
    """Where the payoff's kink is not smoothed at all, delta is the mean of its two sides and gamma is zero."""
    for start in range(0, len(delta), WIDTH):
        sign, spot, strike, t, r, q = load_tile(options, start)
        legs = legs_of(spot, strike, t, r, q)
        deviation = maximum(load(sigma, start) * sqrt(t), LEAST_DEVIATION)
        d_plus = legs.moneyness / deviation + 0.5 * deviation
        spread = legs.asset * normal_density(d_plus)
        store(delta, start, sign * legs.asset / spot * normal_cdf(sign * d_plus))
        store(gamma, start, where(deviation > LEAST_DEVIATION, spread / spot / spot / deviation, 0.0))
        store(by_sigma, start, spread * sqrt(t))
        store(by_r, start, sign * t * legs.cash * normal_cdf(sign * (d_plus - deviation)))


@kernel
def scenario_prices(options: Options, sigma: Vector, moves: SpotMoves, out: Matrix) -> None:
    for start in range(0, len(out), WIDTH):
        _, spot, strike, t, r, q = load_tile(options, start)
        today = legs_of(spot, strike, t, r, q)
        for row in range(start, min(start + WIDTH, len(out))):
            asset, cash = lane(today.asset, row - start), lane(today.cash, row - start)
            gap, moneyness = lane(today.gap, row - start), lane(today.moneyness, row - start)
            sign, deviation = splat(options.sign[row]), splat(sigma[row] * math.sqrt(options.t[row]))
            factors, log_factors = moves.factors[moves.series[row]], moves.log_factors[moves.series[row]]
            for first in range(0, len(factors), WIDTH):
                factor, shift = load(factors, first), load(log_factors, first)
                moved = Legs(asset * factor, splat(cash), gap + asset * (factor - 1.0), moneyness + shift)
                store(out[row], first, black(sign, moved, deviation))


@kernel
def market_prices(options: Options, sigma: Vector, moves: MarketMoves, out: Matrix) -> None:
    """A row for each option, and a column for each scenario of its spot, volatility and rate."""
    for row in range(len(out)):
        sign, t, root = splat(options.sign[row]), options.t[row], math.sqrt(options.t[row])
        r, q = splat(options.r[row]), splat(options.q[row])
        today = legs_of(splat(options.spot[row]), splat(options.strike[row]), splat(t), r, q)
        for first in range(0, out.shape[1], WIDTH):
            ratio, log_ratio, vol_shift, rate_shift = load_moves(moves, row, first)
            to_asset, to_cash = today.asset * (ratio - 1.0), today.cash * expm1(-rate_shift * t)
            moneyness = today.moneyness + log_ratio + rate_shift * t
            moved = Legs(today.asset * ratio, today.cash + to_cash, today.gap + (to_asset - to_cash), moneyness)
            store(out[row], first, black(sign, moved, (sigma[row] + vol_shift) * root))
