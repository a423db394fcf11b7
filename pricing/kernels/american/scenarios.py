"""One option at many spots, with the spots across the lanes.

Outside the exercise region the premium is smooth in the moneyness. So for many spots it is sampled across their range
and interpolated, wherever the Chebyshev coefficients show that this holds the tolerance.
"""

from typing import NamedTuple

from pricing.kernels.american.premium import (
    Contract,
    Edges,
    Point,
    Quadrature,
    Regions,
    american,
    contract_of,
    edges_of,
    gain_at,
    point_of,
    within,
)
from pricing.kernels.elementary import exp, log
from pricing.kernels.jit import Matrix, Vector, inline, kernel, subroutine
from pricing.kernels.lanes import WIDTH, Lanes, Scratch, lane, load, maximum, minimum, scratch, splat, sqrt, store
from pricing.kernels.options import Options, SpotMoves

MOST_SPOTS = 2048  # at a time, since they are kept on the stack
SAMPLES = 32
SPARE_TERMS = 6  # so many of the last coefficients must be negligible
WIDEST_RANGE = 24.0  # in deviations: across more, a narrow peak could fall between two samples


class Sampling(NamedTuple):
    nodes: Vector  # in [-1, 1]
    to_chebyshev: Matrix  # a row for each node
    tolerance: float


class Spots(NamedTuple):
    """Blocks of WIDTH spots, and the premium at each."""

    blocks: int
    moneyness: Scratch[Lanes]
    assets: Scratch[Lanes]
    premiums: Scratch[Lanes]


class Work(NamedTuple):
    spots: Spots
    samples: Spots
    coefficients: Scratch[float]


@inline
def _one_lane(points: Point, index: int) -> Point:
    return Point(
        splat(lane(points.precision, index)),
        splat(lane(points.offset, index)),
        splat(lane(points.deviation, index)),
        splat(lane(points.interest, index)),
        splat(lane(points.dividends, index)),
        splat(lane(points.boundary_dividends, index)),
    )


@subroutine
def integrate(put: Contract, regions: Regions, rule: Quadrature, spots: Spots) -> None:
    """The premium at each of the spots.

    The points are prepared across the lanes, and then each is applied to every spot.
    """
    for block in range(spots.blocks):
        spots.assets[block], spots.premiums[block] = exp(spots.moneyness[block]), splat(0.0)
    for which in range(len(regions.levels)):
        for first in range(0, len(rule.roots), WIDTH):
            roots, rests, weights = load(rule.roots, first), load(rule.rests, first), load(rule.weights, first)
            points = point_of(put, regions, which, roots, rests, weights)
            for index in range(min(WIDTH, len(rule.roots) - first)):
                point = _one_lane(points, index)
                for block in range(spots.blocks):
                    spots.premiums[block] += gain_at(point, spots.moneyness[block], spots.assets[block])


@inline
def _range_held(spots: Spots, edges: Edges) -> tuple[float, float]:
    """The least and greatest moneyness, less what is exercised at the lower end."""
    lows, highs = spots.moneyness[0], spots.moneyness[0]
    for block in range(spots.blocks):
        lows, highs = minimum(lows, spots.moneyness[block]), maximum(highs, spots.moneyness[block])
    low, high = lane(lows, 0), lane(highs, 0)
    for index in range(WIDTH):
        low, high = min(low, lane(lows, index)), max(high, lane(highs, index))
    if low >= lane(edges.lower, 0):
        low = max(low, lane(edges.upper, 0))
    return low, max(high, low + 1e-12)


@inline
def _fit(samples: Spots, sampling: Sampling, coefficients: Scratch[float]) -> int:
    """Returns the number of coefficients that matter."""
    for first in range(0, SAMPLES, WIDTH):
        sums = splat(0.0)
        for node in range(SAMPLES):
            sums += load(sampling.to_chebyshev[node], first) * lane(samples.premiums[node // WIDTH], node % WIDTH)
        for index in range(WIDTH):
            coefficients[first + index] = lane(sums, index)
    terms, dropped = SAMPLES, abs(coefficients[SAMPLES - 1])
    while terms > 1 and dropped < sampling.tolerance:
        terms -= 1
        dropped += abs(coefficients[terms - 1])
    return terms


@inline
def _chebyshev(coefficients: Scratch[float], terms: int, z: Lanes) -> Lanes:
    twice_z, later, latest = z + z, splat(0.0), splat(0.0)
    for degree in range(terms - 1, -1, -1):
        later, latest = coefficients[degree] - latest + twice_z * later, later
    return later - z * latest


@inline
def _find_premiums(
    put: Contract, regions: Regions, rule: Quadrature, sampling: Sampling, edges: Edges, work: Work
) -> None:
    (spots, samples, coefficients), terms = work, SAMPLES
    low, high = _range_held(spots, edges)
    centre, radius = 0.5 * (low + high), 0.5 * (high - low)
    if spots.blocks > 2 * samples.blocks and high - low < WIDEST_RANGE * lane(put.sigma * sqrt(put.t), 0):
        for block in range(samples.blocks):
            samples.moneyness[block] = centre + radius * load(sampling.nodes, block * WIDTH)
        integrate(put, regions, rule, samples)
        terms = _fit(samples, sampling, coefficients)
    if terms > SAMPLES - SPARE_TERMS:
        integrate(put, regions, rule, spots)
        return
    for block in range(spots.blocks):
        z = maximum((spots.moneyness[block] - centre) * (1.0 / radius), -1.0)
        spots.premiums[block] = _chebyshev(coefficients, terms, z)


@inline
def _first(spots: Spots, count: int) -> Spots:
    return Spots(-(-count // WIDTH), spots.moneyness, spots.assets, spots.premiums)


@kernel
def add_to_prices(
    options: Options, regions: Regions, rule: Quadrature, sampling: Sampling, moves: SpotMoves, prices: Matrix
) -> None:
    zero, many, few = splat(0.0), MOST_SPOTS // WIDTH, SAMPLES // WIDTH
    room = Spots(many, scratch(zero, many), scratch(zero, many), scratch(zero, many))
    samples = Spots(few, scratch(zero, few), scratch(zero, few), scratch(zero, few))
    coefficients = scratch(0.0, SAMPLES)
    for row in range(len(prices)):
        put, series = contract_of(options, regions, row, row + 1), moves.series[row]
        today, edges = log(put.spot / put.strike), edges_of(put, regions)
        for first in range(0, prices.shape[1], MOST_SPOTS):
            spots = _first(room, min(MOST_SPOTS, prices.shape[1] - first))
            for block in range(spots.blocks):
                spots.moneyness[block] = -put.sign * (today + load(moves.log_factors[series], first + block * WIDTH))
            _find_premiums(put, regions, rule, sampling, edges, Work(spots, samples, coefficients))
            for block in range(spots.blocks):
                start, exercised = first + block * WIDTH, within(edges, spots.moneyness[block])
                spot, european = put.spot * load(moves.factors[series], start), load(prices[row], start)
                store(prices[row], start, american(put, spot, european, spots.premiums[block], exercised))
