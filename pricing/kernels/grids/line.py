"""Time steps of du/dt = variance S^2 u'' / 2 + carry S u' - r u, on its own nodes in each lane.

Differences are taken in S itself, so that a forward is priced exactly however far apart the nodes are. An end either
keeps its value (Dirichlet) or has no curvature (Neumann).
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.kernels.elementary import exp
from pricing.kernels.grids.banded import DOWNWARDS, UPWARDS, eliminate, factorise, solve_factorised, substitute
from pricing.kernels.jit import Matrix, Stack, Vector, inline, kernel, subroutine
from pricing.kernels.lanes import WIDTH, Lanes, any_lane, lane_max, load, maximum, minimum, splat, store, where

EXPLICIT, IMPLICIT, CRANK_NICOLSON, MULTISTEP = range(4)
NEVER, BRENNAN_SCHWARTZ, PROJECTION, SYNTHETIC_DIVIDEND = range(4)
RANNACHER_STEPS = 2


class Stepping(NamedTuple):
    scheme: int
    exercise: int
    forwards: bool  # the transposed equation, which carries probabilities forwards in time


class Stretch(NamedTuple):
    """For each line, a time over which its coefficients hold."""

    duration: Vector
    steps: Vector
    r: Vector
    carry: Vector  # relative to the nodes
    slide: Vector  # the rate at which the nodes themselves grow with calendar time
    sign: Vector
    strike: Vector
    low_held: Vector  # 1 if that end keeps its value
    high_held: Vector


class Workspace(NamedTuple):
    """A row for each node and a column for each lane."""

    nodes: Matrix
    variance: Matrix
    values: Matrix
    earlier: Matrix
    other_sweep: Matrix
    payoff: Matrix
    bands: Stack
    factors: Stack


def workspace(size: int) -> Workspace:
    """On cache lines, as a load across two of them costs double."""
    room = np.zeros(12 * size * WIDTH + 8)
    planes = room[(start := -room.ctypes.data % 64 // 8) : start + 12 * size * WIDTH].reshape(12, size, WIDTH)
    return Workspace(*planes[:6], planes[6:9], planes[9:])  # type: ignore[call-arg]


@subroutine
def _into_lanes(lines: Matrix, start: int, tile: Matrix) -> None:
    """Lines of one value stand for all their nodes."""
    for lane in range(WIDTH):
        line = lines[start + lane if start + lane < len(lines) else start]
        for i in range(len(tile)):
            tile[i, lane] = line[i if len(line) > 1 else 0]


@subroutine
def _assemble(stretch: Stretch, start: int, work: Workspace) -> Lanes:
    """Returns the fastest rate at which a node's value changes, which limits an explicit step."""
    nodes, bands, last = work.nodes, work.bands, len(work.nodes) - 1
    r, carry, fastest = load(stretch.r, start), load(stretch.carry, start), splat(0.0)
    for i in range(last + 1):
        spot = load(nodes[i], 0)
        below, above = 1.0 - load(nodes[max(i - 1, 0)], 0) / spot, load(nodes[min(i + 1, last)], 0) / spot - 1.0
        free = splat(1.0)
        if i == 0:
            down, up, free = splat(0.0), carry / above, 1.0 - load(stretch.low_held, start)
        elif i == last:
            down, up, free = -carry / below, splat(0.0), 1.0 - load(stretch.high_held, start)
        else:  # where drift outweighs diffusion, just enough is added to keep both weights positive
            variance = maximum(load(work.variance[i], 0), maximum(carry * above, -carry * below))
            down = (variance - carry * above) / (below * (below + above))
            up = (variance + carry * below) / (above * (below + above))
        store(bands[0, i], 0, free * down)
        store(bands[1, i], 0, -free * (down + up + r))
        store(bands[2, i], 0, free * up)
        fastest = maximum(fastest, down + up + r)
    return fastest


@inline
def _transpose(bands: Stack) -> None:
    for i in range(1, bands.shape[1]):
        down, up = load(bands[0, i], 0), load(bands[2, i - 1], 0)
        store(bands[0, i], 0, up)
        store(bands[2, i - 1], 0, down)


@inline
def _applied(bands: Stack, values: Matrix, i: int) -> Lanes:
    below, above = load(values[max(i - 1, 0)], 0), load(values[min(i + 1, len(values) - 1)], 0)
    return load(bands[0, i], 0) * below + load(bands[1, i], 0) * load(values[i], 0) + load(bands[2, i], 0) * above


@inline
def _elapsed(step: int, steps: Lanes, scheme: int) -> Lanes:
    """As a share. Second-order schemes begin with short steps, while a kink is still sharp."""
    share = minimum(step / maximum(steps, 1.0), 1.0)
    return share if scheme <= IMPLICIT else share * share


@subroutine
def _known_side(scheme: int, step: int, dt: Lanes, last_dt: Lanes, work: Workspace) -> Lanes:
    """Puts the right-hand side in the place of the values, and returns the weight of the implicit part."""
    values, earlier = work.values, work.earlier
    if scheme == MULTISTEP:
        ratio = where(last_dt > 0.0, dt / last_dt, 0.0)
        memory = ratio * ratio / (1.0 + 2.0 * ratio)
        for i in range(len(values)):
            value = load(values[i], 0)
            store(values[i], 0, value + memory * (value - load(earlier[i], 0)))
            store(earlier[i], 0, value)
        return dt * (1.0 + ratio) / (1.0 + 2.0 * ratio)
    share = 1.0 if scheme == EXPLICIT else 0.5 if scheme == CRANK_NICOLSON and step >= RANNACHER_STEPS else 0.0
    _copy(values, earlier)
    for i in range(len(values)):
        store(values[i], 0, load(earlier[i], 0) + share * dt * _applied(work.bands, earlier, i))
    return (1.0 - share) * dt


@inline
def _copy(source: Matrix, target: Matrix) -> None:
    for i in range(len(source)):
        store(target[i], 0, load(source[i], 0))


@inline
def _raise_to(floors: Matrix, values: Matrix) -> None:
    for i in range(len(values)):
        store(values[i], 0, maximum(load(floors[i], 0), load(values[i], 0)))


@subroutine
def _sweep(weight: Lanes, order: int, values: Matrix, work: Workspace) -> None:
    factorise(work.bands, weight, order, 0, work.factors)
    eliminate(work.factors, 0, order, values, 0)
    substitute(work.factors, 0, order, values, 0, work.payoff)


@subroutine
def _above_payoff(weight: Lanes, sign: Lanes, two_boundaries: bool, work: Workspace) -> None:
    """A sweep from the wrong end gives too little, so the larger of two serves calls, puts and inner regions."""
    calls, puts = any_lane(sign > 0.0), any_lane(sign < 0.0)
    if two_boundaries or (calls and puts):
        _copy(work.values, work.other_sweep)
        _sweep(weight, UPWARDS, work.other_sweep, work)
        _sweep(weight, DOWNWARDS, work.values, work)
        _raise_to(work.other_sweep, work.values)
    else:
        _sweep(weight, UPWARDS if calls else DOWNWARDS, work.values, work)


@inline
def _pay_synthetic_dividend(weight: Lanes, sign: Lanes, strike: Lanes, r: Lanes, q: Lanes, work: Workspace) -> None:
    """Where the option was exercised a step ago, it earns what holding the payoff would cost."""
    for i in range(len(work.values)):
        payoff = load(work.payoff[i], 0)
        income = maximum(q * payoff + sign * (q - r) * strike, 0.0)
        exercised = (load(work.earlier[i], 0) <= payoff) & (payoff > 0.0)
        store(work.values[i], 0, load(work.values[i], 0) + where(exercised, weight * income, 0.0))


@subroutine
def _march_tile(stretch: Stretch, start: int, stepping: Stepping, work: Workspace) -> None:
    scheme, exercise, forwards = stepping
    duration, steps, slide = load(stretch.duration, start), load(stretch.steps, start), load(stretch.slide, start)
    sign, strike, r = load(stretch.sign, start), load(stretch.strike, start), load(stretch.r, start)
    q, fastest = r - load(stretch.carry, start) - slide, _assemble(stretch, start, work)
    if forwards:
        _transpose(work.bands)
    two_boundaries = any_lane(where(sign > 0.0, q, r) < 0.0)
    last_dt = splat(0.0)
    for step in range(int(lane_max(steps))):
        elapsed = duration * _elapsed(step + 1, steps, scheme)
        dt = elapsed - duration * _elapsed(step, steps, scheme)
        weight, last_dt = _known_side(scheme, step, dt, last_dt, work), dt
        if scheme == EXPLICIT:
            weight = where(dt * fastest > 1.0, math.nan, 0.0)  # an unstable step gives no value at all
        if exercise != NEVER and (step == 0 or any_lane(abs(slide) > 0.0)):
            scale = exp(-slide * elapsed)
            for i in range(len(work.nodes)):
                store(work.payoff[i], 0, sign * (scale * load(work.nodes[i], 0) - strike))
        if exercise == BRENNAN_SCHWARTZ:
            _above_payoff(weight, sign, two_boundaries, work)
            continue
        if exercise == SYNTHETIC_DIVIDEND:
            _pay_synthetic_dividend(weight, sign, strike, r, q, work)
        factorise(work.bands, weight, UPWARDS, 0, work.factors)
        solve_factorised(work.factors, 0, work.values, 0)
        if exercise == PROJECTION:
            _raise_to(work.payoff, work.values)


@kernel
def march(
    nodes: Matrix, variance: Matrix, stretch: Stretch, stepping: Stepping, work: Workspace, values: Matrix
) -> None:
    """In place. A lane that has fewer steps than others idles, so a line does not depend on its neighbours."""
    for start in range(0, len(values), WIDTH):
        if lane_max(load(stretch.steps, start)) > 0.0:
            _into_lanes(nodes, start, work.nodes)
            _into_lanes(variance, start, work.variance)
            _into_lanes(values, start, work.values)
            _into_lanes(values, start, work.earlier)
            _march_tile(stretch, start, stepping, work)
            for line in range(start, min(start + WIDTH, len(values))):
                for i in range(values.shape[1] if stretch.steps[line] else 0):
                    values[line, i] = work.values[i, line - start]
