"""One option in many scenarios of spot, volatility and rate, from its boundaries at a few volatilities and rates.

The premium has a kink where exercise begins, but that edge moves smoothly with the volatility and the rate. So the
edge is interpolated, and the premium as a function of the distance beyond it, in units of volatility.
"""

import math
from typing import NamedTuple

from pricing.kernels.american.premium import Quadrature, Regions, american, contract_of, edges_of
from pricing.kernels.american.scenarios import Spots, integrate
from pricing.kernels.elementary import log
from pricing.kernels.jit import Indices, Matrix, Vector, inline, kernel
from pricing.kernels.lanes import WIDTH, lane_max, load, maximum, minimum, scratch, splat, sqrt, store, where
from pricing.kernels.options import MarketMoves, Options, load_moves
from pricing.kernels.tensors import Axes, Place, Range, Tensor, coordinate, fit, is_inside, steepest, value_at

NO_PREMIUM = 5.5  # deviations beyond the highest point of the boundary, from where it is out of reach


class Boxes(NamedTuple):
    """Each option's box, and its exercise region at each node: the options in turn, by volatility and then by rate."""

    sigma: Vector
    log_vols: Range
    rates: Range  # of the shift
    tolerances: Vector  # of the premium for one unit of cash
    nodes: Options
    regions: Regions


class Work(NamedTuple):
    """Room for one option."""

    edge: Tensor
    premium: Tensor
    edges: Vector  # at each node
    vols: Vector  # the coordinates of each scenario; that of the volatility is NaN outside the box
    rates: Vector
    distances: Vector


@inline
def _find_edges(boxes: Boxes, row: int, work: Work) -> float:
    """The edge at each node. Returns the distance beyond which the premium is nothing at any of them."""
    count, farthest = len(work.edges), 0.0
    for first in range(0, count, WIDTH):
        start, stop = row * count + first, (row + 1) * count
        put = contract_of(boxes.nodes, boxes.regions, start, stop)
        edge, highest = edges_of(put, boxes.regions).upper, load(boxes.regions.levels[0][:stop], start)
        drift = maximum(put.q - put.r + 0.5 * put.sigma * put.sigma, 0.0) * put.t
        farthest = max(farthest, lane_max((highest - edge + drift) / put.sigma + NO_PREMIUM * sqrt(put.t)))
        store(work.edges, first, edge)
    for node in range(count):
        for first in range(0, work.edge.values.shape[1], WIDTH):
            store(work.edge.values[node], first, splat(work.edges[node]))
    return farthest


@inline
def _find_places(
    options: Options, boxes: Boxes, row: int, moves: MarketMoves, axes: Axes, work: Work
) -> tuple[float, float]:
    """Each scenario's coordinates. Returns the least and the greatest distance of those in the box."""
    today, least, most = math.log(options.spot[row] / options.strike[row]), splat(math.inf), splat(-math.inf)
    for first in range(0, len(work.vols), WIDTH):
        _, log_ratio, vol_shift, rate_shift = load_moves(moves, row, first)
        sigma = maximum(boxes.sigma[row] + vol_shift, 1e-100)
        vol, rate = coordinate(log(sigma), boxes.log_vols, row), coordinate(rate_shift, boxes.rates, row)
        edge, is_in_box = value_at(work.edge, axes, Place(vol, rate, splat(0.0))), is_inside(vol) & is_inside(rate)
        distance = (-options.sign[row] * (today + log_ratio) - edge) / sigma
        least, most = where(is_in_box, minimum(distance, least), least), where(is_in_box, maximum(distance, most), most)
        store(work.vols, first, where(is_in_box, vol, math.nan))
        store(work.rates, first, rate)
        store(work.distances, first, distance)
    return -lane_max(-least), lane_max(most)


@inline
def _sample(
    boxes: Boxes, row: int, rule: Quadrature, axes: Axes, span: tuple[float, float], spots: Spots, work: Work
) -> None:
    """The premium at each node, across a span of distances with this centre and radius."""
    for node in range(len(work.edges)):
        at = row * len(work.edges) + node
        for block in range(spots.blocks):
            distance = span[0] + span[1] * load(axes.spot_nodes, block * WIDTH)
            spots.moneyness[block] = work.edges[node] + boxes.regions.sigma[at] * distance
        integrate(contract_of(boxes.nodes, boxes.regions, at, at + 1), boxes.regions, rule, spots)
        for block in range(spots.blocks):
            store(work.premium.values[node], block * WIDTH, spots.premiums[block])


@kernel
def add_to_prices(
    options: Options, boxes: Boxes, rule: Quadrature, moves: MarketMoves, axes: Axes, work: Work, is_served: Indices,
    prices: Matrix,
) -> None:  # fmt: skip
    """From European prices to American ones, for the options whose fit holds its tolerance. NaN outside their box."""
    zero, blocks = splat(0.0), len(axes.spot_nodes) // WIDTH
    spots = Spots(blocks, scratch(zero, blocks), scratch(zero, blocks), scratch(zero, blocks))
    for row in range(len(prices)):
        tolerance, farthest = boxes.tolerances[row], _find_edges(boxes, row, work)
        edge_error = fit(work.edge, axes, 0.1 * tolerance)
        least, most = _find_places(options, boxes, row, moves, axes, work)
        low = min(max(least, 0.0), farthest)
        radius = 0.5 * max(min(most, farthest) - low, 1e-3 * farthest)
        _sample(boxes, row, rule, axes, (low + radius, radius), spots, work)
        error = fit(work.premium, axes, tolerance)
        slope = steepest(work.premium) / (radius * math.exp(boxes.log_vols.centre[row]))
        is_served[row] = error + slope * edge_error <= tolerance
        put = contract_of(options, boxes.regions, row, row + 1)
        for first in range(0, prices.shape[1] if is_served[row] else 0, WIDTH):
            vol, distance = load(work.vols, first), load(work.distances, first)
            place = Place(vol, load(work.rates, first), minimum(maximum((distance - low) / radius - 1.0, -1.0), 1.0))
            spot, premium = put.spot * load_moves(moves, row, first).ratio, value_at(work.premium, axes, place)
            price = american(put, spot, load(prices[row], first), premium, distance <= 0.0)
            store(prices[row], first, where(is_inside(vol), price, math.nan))
