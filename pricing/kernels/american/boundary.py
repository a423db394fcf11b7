"""The fixed-point iteration for the exercise boundary, with one put in each lane.

The squared depth is a Chebyshev polynomial in the square root of the time to expiry.
"""

from typing import NamedTuple

from pricing.kernels.american.start import Put, first_depth, put_of
from pricing.kernels.elementary import log, rough_density, rough_exp, rough_mills_ratios
from pricing.kernels.jit import Matrix, Vector, inline, kernel
from pricing.kernels.lanes import WIDTH, Lanes, Scratch, load, maximum, minimum, scratch, splat, sqrt, store, where


class Puts(NamedTuple):
    t: Vector
    r: Vector
    q: Vector
    sigma: Vector
    pasting: Vector  # the weight of form A (smooth pasting); the rest goes to form B (value matching)


class Collocation(NamedTuple):
    """Nodes, and one quadrature rule over the lag s = tau - u that serves each node's integrals."""

    node_roots: Vector  # sqrt(tau / horizon); the node at expiry, where the depth is 0, is left out
    lag_roots: Vector  # sqrt(s / tau)
    weights: Vector  # ds / tau
    interpolation: Matrix  # from the nodes to u, a row for each node and lag
    to_chebyshev: Matrix
    start_steps: int
    relaxations: Vector  # for each sweep, the factor that lengthens its steps: plain ones fall short


class Boundary(NamedTuple):
    level: Vector  # ln X
    horizon: Vector  # the span of the polynomial: the expiry, or less if the boundary is flat by then
    coefficients: Matrix  # a row for each degree


class Pair(NamedTuple):
    """A term of the numerator and its counterpart in the denominator."""

    cash: Lanes
    asset: Lanes


class Node(NamedTuple):
    """What the sweeps need of one node, computed once."""

    deviation: Lanes  # sigma sqrt(tau)
    precision: Lanes  # its reciprocal
    drift: Lanes  # d_minus at the money
    flows: Pair  # r tau and q tau
    discounts: Pair


@inline
def _node(put: Put, tau: Lanes) -> Node:
    deviation = put.sigma * sqrt(tau)
    precision, flows = 1.0 / deviation, Pair(put.r * tau, put.q * tau)
    drift = (flows.cash - flows.asset) * precision - 0.5 * deviation
    return Node(deviation, precision, drift, flows, _discounted(flows, 1.0))


@inline
def _discounted(flows: Pair, fraction: float) -> Pair:
    return Pair(rough_exp(-fraction * flows.cash), rough_exp(-fraction * flows.asset))


@inline
def _terms(d_minus: Lanes, node: Node, lag_root: float, pasting: Lanes, side: float) -> Pair:
    """The undiscounted integrands of forms A and B, mixed. Any mixture has the same fixed point."""
    d_plus = d_minus + node.deviation * lag_root
    density_minus, density_plus = rough_density(d_minus), rough_density(d_plus)
    ratio_minus, ratio_plus = rough_mills_ratios(d_minus, d_plus)
    tail_minus, tail_plus = density_minus * ratio_minus, density_plus * ratio_plus
    held_minus = where(side * d_minus < 0.0, tail_minus, 1.0 - tail_minus)
    held_plus = where(side * d_plus < 0.0, tail_plus, 1.0 - tail_plus)
    slope, matching = pasting * (1.0 / lag_root), 1.0 - pasting
    return Pair(
        matching * held_minus + slope * density_minus,
        (matching + side * pasting * node.deviation) * held_plus + slope * density_plus,
    )


@inline
def _combine(weights: Vector, values: Scratch[Lanes]) -> Lanes:
    total = splat(0.0)
    for index in range(len(weights)):
        total += weights[index] * values[index]
    return total


@inline
def _next_depth(
    put: Put, node: Node, index: int, squares: Scratch[Lanes], discounts: Scratch[Pair], rule: Collocation,
    pasting: Lanes, side: float,
) -> Lanes:  # fmt: skip
    depth, cash, asset = sqrt(squares[index]), splat(0.0), splat(0.0)
    for lag in range(len(rule.lag_roots)):
        point, lag_root = index * len(rule.lag_roots) + lag, rule.lag_roots[lag]
        earlier = sqrt(maximum(_combine(rule.interpolation[point], squares), 0.0))
        d_minus = (earlier - depth) * node.precision * (side / lag_root) + node.drift * lag_root
        terms = _terms(d_minus, node, lag_root, pasting, side)
        cash += discounts[point].cash * terms.cash
        asset += discounts[point].asset * terms.asset
    if side > 0:  # the European put; beneath the lower boundary it is a forward, which drops out
        terms = _terms(maximum((put.level - depth) * node.precision + node.drift, -1e15), node, 1.0, pasting, side)
        cash += node.discounts.cash * terms.cash
        asset += node.discounts.asset * terms.asset
    ratio = cash / asset
    return where(ratio > 1e-200, minimum(maximum(side * (put.level - log(ratio)), 0.0), put.deepest), depth)


@kernel
def solve(puts: Puts, side: float, rule: Collocation, out: Boundary) -> None:
    """Each sweep runs from expiry backwards and uses a node's new value at once."""
    node_count, lag_count, zero = len(rule.node_roots), len(rule.lag_roots), splat(0.0)
    squares = scratch(zero, node_count)
    nodes = scratch(Node(zero, zero, zero, Pair(zero, zero), Pair(zero, zero)), node_count)
    discounts = scratch(Pair(zero, zero), node_count * lag_count)
    for start in range(0, len(puts.t), WIDTH):
        put = put_of(load(puts.r, start), load(puts.q, start), load(puts.sigma, start), side)
        horizon, pasting = minimum(put.settled, load(puts.t, start)), load(puts.pasting, start)
        for index in range(node_count):
            tau = horizon * (rule.node_roots[index] * rule.node_roots[index])
            depth = first_depth(put, tau, side, rule.start_steps)
            nodes[index], squares[index] = _node(put, tau), depth * depth
            flows = nodes[index].flows
            for lag in range(lag_count):
                weight, factors = rule.weights[lag], _discounted(flows, rule.lag_roots[lag] * rule.lag_roots[lag])
                weighted = Pair(weight * flows.cash * factors.cash, weight * flows.asset * factors.asset)
                discounts[index * lag_count + lag] = weighted
        for sweep in range(len(rule.relaxations)):
            for index in range(node_count):
                depth = _next_depth(put, nodes[index], index, squares, discounts, rule, pasting, side)
                step = rule.relaxations[sweep] * (depth * depth - squares[index])
                squares[index] = maximum(squares[index] + step, 0.0)
        store(out.level, start, put.level)
        store(out.horizon, start, horizon)
        for degree in range(node_count + 1):
            store(out.coefficients[degree], start, _combine(rule.to_chebyshev[degree], squares))
