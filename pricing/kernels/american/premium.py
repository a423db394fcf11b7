"""The early-exercise premium: interest gained less dividends lost, integrated over the exercise region.

Each kernel is given European values and turns them into American ones.
"""

from typing import NamedTuple

from pricing.kernels.elementary import exp, log, normal_cdf, rough_density, rough_exp, rough_mills_ratios
from pricing.kernels.jit import Matrix, Stack, Vector, inline, kernel
from pricing.kernels.lanes import WIDTH, Lanes, Mask, load, maximum, minimum, splat, sqrt, store, where
from pricing.kernels.options import Options

CLEARANCE = 1e-5  # Greeks are taken at least this many deviations from the boundary, where quadrature resolves them


class Regions(NamedTuple):
    """Each option's exercise region, between one or two boundaries."""

    sigma: Vector
    horizon: Vector  # of the polynomials
    closes: Vector  # the time to expiry beyond which the region is empty, or the expiry
    levels: Matrix  # [boundary, option]
    coefficients: Stack  # [boundary, degree, option]


class Quadrature(NamedTuple):
    """Points u in (0, closes) with both ends resolved."""

    roots: Vector  # sqrt(u / closes)
    rests: Vector  # 1 - u / closes
    weights: Vector  # du / closes


class Contract(NamedTuple):
    """The put that an option amounts to, and the columns of `Regions` that fill the lanes."""

    sign: Lanes
    spot: Lanes
    strike: Lanes
    t: Lanes
    r: Lanes
    q: Lanes
    sigma: Lanes
    horizon: Lanes
    closes: Lanes
    start: int
    stop: int


class Point(NamedTuple):
    """One quadrature point, ready for any spot: d_minus = moneyness * precision + offset."""

    precision: Lanes
    offset: Lanes
    deviation: Lanes
    interest: Lanes
    dividends: Lanes
    boundary_dividends: Lanes  # times the density at d_minus, this is spot * dividends times that at d_plus


class Edges(NamedTuple):
    """The least and greatest moneyness, ln(asset / cash), at which to exercise today."""

    lower: Lanes
    upper: Lanes


@inline
def contract_of(options: Options, regions: Regions, start: int, stop: int) -> Contract:
    """A single option fills every lane, since `load` pads with the first."""
    sign, r, q = load(options.sign[:stop], start), load(options.r[:stop], start), load(options.q[:stop], start)
    return Contract(
        sign,
        load(options.spot[:stop], start),
        load(options.strike[:stop], start),
        load(options.t[:stop], start),
        where(sign < 0.0, r, q),
        where(sign < 0.0, q, r),
        load(regions.sigma[:stop], start),
        load(regions.horizon[:stop], start),
        load(regions.closes[:stop], start),
        start,
        stop,
    )


@inline
def _log_boundary(put: Contract, regions: Regions, which: int, root: Lanes) -> Lanes:
    """At the time to expiry horizon * root ** 2, by Clenshaw's recurrence."""
    twice_z, later, latest = 4.0 * minimum(root, 1.0) - 2.0, splat(0.0), splat(0.0)
    coefficients = regions.coefficients[which]
    for degree in range(len(coefficients) - 1, -1, -1):
        later, latest = load(coefficients[degree][: put.stop], put.start) - latest + twice_z * later, later
    depth = sqrt(maximum(later - 0.5 * twice_z * latest, 0.0))
    return load(regions.levels[which][: put.stop], put.start) + (2 * which - 1) * depth


@inline
def edges_of(put: Contract, regions: Regions) -> Edges:
    today = sqrt(put.closes / put.horizon)
    upper = where(put.closes < put.t, -1e300, _log_boundary(put, regions, 0, today))
    return Edges(_log_boundary(put, regions, 1, today) if len(regions.levels) > 1 else splat(-1e300), upper)


@inline
def point_of(put: Contract, regions: Regions, which: int, root: Lanes, rest: Lanes, weight: Lanes) -> Point:
    log_boundary = _log_boundary(put, regions, which, root * sqrt(put.closes / put.horizon))
    lag = put.t - put.closes + put.closes * rest
    deviation = maximum(put.sigma * sqrt(lag), 1e-16)
    precision = 1.0 / deviation
    span = (1 - 2 * which) * put.closes * weight  # what lies beneath the lower boundary is taken away again
    return Point(
        precision,
        ((put.r - put.q) * lag - log_boundary) * precision - 0.5 * deviation,
        deviation,
        span * put.r * rough_exp(-put.r * lag),
        span * put.q * rough_exp(-put.q * lag),
        span * put.q * rough_exp(log_boundary - put.r * lag),
    )


@inline
def _point_of_rule(put: Contract, regions: Regions, which: int, rule: Quadrature, index: int) -> Point:
    return point_of(put, regions, which, splat(rule.roots[index]), splat(rule.rests[index]), splat(rule.weights[index]))


@inline
def gain_at(point: Point, moneyness: Lanes, asset: Lanes) -> Lanes:
    """The point's part of the premium for one unit of cash, the asset being worth exp(moneyness)."""
    d_minus = moneyness * point.precision + point.offset
    d_plus = d_minus + point.deviation
    ratio_minus, ratio_plus = rough_mills_ratios(d_minus, d_plus)
    tails = point.interest * where(d_minus < 0.0, -ratio_minus, ratio_minus)
    tails -= point.boundary_dividends * where(d_plus < 0.0, -ratio_plus, ratio_plus)
    wholes = where(d_minus < 0.0, point.interest, 0.0) - where(d_plus < 0.0, point.dividends, 0.0) * asset
    return wholes + rough_density(d_minus) * tails


@inline
def within(edges: Edges, moneyness: Lanes) -> Mask:
    return (edges.lower <= moneyness) & (moneyness <= edges.upper)


@inline
def american(put: Contract, spot: Lanes, european: Lanes, premium: Lanes, exercised: Mask) -> Lanes:
    payoff, cash = maximum(put.sign * (spot - put.strike), 0.0), where(put.sign < 0.0, put.strike, spot)
    return maximum(where(exercised, european, european + cash * maximum(premium, 0.0)), payoff)


@kernel
def add_to_prices(options: Options, regions: Regions, rule: Quadrature, prices: Vector) -> None:
    """One option in each lane."""
    for start in range(0, len(prices), WIDTH):
        put = contract_of(options, regions, start, len(prices))
        moneyness = -put.sign * log(put.spot / put.strike)
        asset, premium = exp(moneyness), splat(0.0)
        for which in range(len(regions.levels)):
            for index in range(len(rule.roots)):
                premium += gain_at(_point_of_rule(put, regions, which, rule, index), moneyness, asset)
        exercised = within(edges_of(put, regions), moneyness)
        store(prices, start, american(put, put.spot, load(prices, start), premium, exercised))


@kernel
def add_to_derivatives(options: Options, regions: Regions, rule: Quadrature, delta: Vector, gamma: Vector) -> None:
    """Differentiates under the integral. Near the boundary gamma comes from the shortest lags: use tanh-sinh."""
    for start in range(0, len(delta), WIDTH):
        put = contract_of(options, regions, start, len(delta))
        moneyness, edges = -put.sign * log(put.spot / put.strike), edges_of(put, regions)
        exercised, margin = within(edges, moneyness), CLEARANCE * put.sigma * sqrt(put.horizon)
        above, below = maximum(moneyness, edges.upper + margin), minimum(moneyness, edges.lower - margin)
        moneyness = where(moneyness > edges.upper, above, below)
        flows, slope, curvature = splat(0.0), splat(0.0), splat(0.0)
        for which in range(len(regions.levels)):
            for index in range(len(rule.roots)):
                point = _point_of_rule(put, regions, which, rule, index)
                d_minus = moneyness * point.precision + point.offset
                d_plus, gain = d_minus + point.deviation, point.interest - point.boundary_dividends
                density = rough_density(d_minus) * point.precision
                # A put's spot is the asset, whose dividends are lost; a call's is the cash, which earns the interest.
                d, flow = where(put.sign < 0.0, d_plus, d_minus), where(put.sign < 0.0, point.dividends, point.interest)
                flows += flow * normal_cdf(-d)
                slope += density * gain
                curvature += density * (point.interest + gain * d_minus * point.precision)
        cash_per_spot = where(put.sign < 0.0, put.strike / put.spot, 1.0)
        by_spot, by_spot_twice = put.sign * (flows + slope * cash_per_spot), curvature * cash_per_spot / put.spot
        store(delta, start, where(exercised, put.sign, load(delta, start) + by_spot))
        store(gamma, start, where(exercised, 0.0, maximum(load(gamma, start) + by_spot_twice, 0.0)))
