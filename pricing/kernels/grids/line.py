"""Time steps of du/dt = variance S^2 u'' / 2 + carry S u' - r u, on its own nodes in each lane.

Differences are taken in S itself, so that a forward is priced exactly however far apart the nodes are. An end either
keeps its value (Dirichlet) or has no curvature (Neumann).
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.kernels.elementary import exp
from pricing.kernels.grids.banded import DOWNWARDS, UPWARDS
from pricing.kernels.jit import Matrix, Stack, Vector, inline, kernel, subroutine
from pricing.kernels.lanes import (
    WIDTH,
    Lanes,
    Mask,
    any_lane,
    lane_max,
    load,
    load_row,
    maximum,
    minimum,
    splat,
    store_row,
    where,
)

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
    ahead: Matrix  # the weight of the next unknown, once the one before is eliminated
    bands: Stack


class _Step(NamedTuple):
    """The new values x solve x - weight * bands x = known + memory * (known - earlier)."""

    weight: Lanes
    memory: Lanes
    known: Matrix
    earlier: Matrix


def workspace(size: int) -> Workspace:
    """On cache lines, as a load across two of them costs double."""
    room = np.zeros(10 * size * WIDTH + 8)
    planes = room[(start := -room.ctypes.data % 64 // 8) : start + 10 * size * WIDTH].reshape(10, size, WIDTH)
    return Workspace(*planes[:7], planes[7:])  # type: ignore[call-arg]


@subroutine
def _into_lanes(lines: Matrix, start: int, tile: Matrix) -> None:
    """Lines of one value stand for all their nodes."""
    for lane in range(WIDTH):
        line = lines[start + lane if start + lane < len(lines) else start]
        for i in range(len(line)):
            tile[i, lane] = line[i]
    for i in range(lines.shape[1], len(tile)):
        store_row(tile, i, load_row(tile, 0))


@subroutine
def _assemble(stretch: Stretch, start: int, work: Workspace) -> Lanes:
    """Returns the fastest rate at which a node's value changes, which limits an explicit step."""
    nodes, bands, last = work.nodes, work.bands, len(work.nodes) - 1
    r, carry, fastest = load(stretch.r, start), load(stretch.carry, start), splat(0.0)
    for i in range(last + 1):
        spot = load_row(nodes, i)
        below, above = 1.0 - load_row(nodes, max(i - 1, 0)) / spot, load_row(nodes, min(i + 1, last)) / spot - 1.0
        free = splat(1.0)
        if i == 0:
            down, up, free = splat(0.0), carry / above, 1.0 - load(stretch.low_held, start)
        elif i == last:
            down, up, free = -carry / below, splat(0.0), 1.0 - load(stretch.high_held, start)
        else:  # where drift outweighs diffusion, just enough is added to keep both weights positive
            variance = maximum(load_row(work.variance, i), maximum(carry * above, -carry * below))
            down = (variance - carry * above) / (below * (below + above))
            up = (variance + carry * below) / (above * (below + above))
        store_row(bands[0], i, free * down)
        store_row(bands[1], i, -free * (down + up + r))
        store_row(bands[2], i, free * up)
        fastest = maximum(fastest, down + up + r)
    return fastest


@inline
def _transpose(bands: Stack) -> None:
    for i in range(1, bands.shape[1]):
        down, up = load_row(bands[0], i), load_row(bands[2], i - 1)
        store_row(bands[0], i, up)
        store_row(bands[2], i - 1, down)


@inline
def _applied(bands: Stack, values: Matrix, i: int) -> Lanes:
    below, above = load_row(values, max(i - 1, 0)), load_row(values, min(i + 1, len(values) - 1))
    return load_row(bands[0], i) * below + load_row(bands[1], i) * load_row(values, i) + load_row(bands[2], i) * above


@inline
def _elapsed(step: int, steps: Lanes, scheme: int) -> Lanes:
    """As a share. Second-order schemes begin with short steps, while a kink is still sharp."""
    share = minimum(step / maximum(steps, 1.0), 1.0)
    return share if scheme <= IMPLICIT else share * share


@subroutine
def _explicit_part(weight: Lanes, bands: Stack, values: Matrix, out: Matrix) -> None:
    for i in range(len(values)):
        store_row(out, i, load_row(values, i) + weight * _applied(bands, values, i))


@inline
def _copy(source: Matrix, target: Matrix) -> None:
    for i in range(len(source)):
        store_row(target, i, load_row(source, i))


@inline
def _raise_to(floors: Matrix, values: Matrix) -> None:
    for i in range(len(values)):
        store_row(values, i, maximum(load_row(floors, i), load_row(values, i)))


@subroutine
def _sweep(step: _Step, order: int, work: Workspace, floors: Matrix, out: Matrix) -> None:
    """Solve for the values after a step. With any floors it is Brennan and Schwartz's sweep.

    Every step has its own matrix, so its factors are used as they are found: a fine grid outgrows the fastest cache.
    """
    weight, memory, known, earlier = step
    behinds, middles, aheads, size = work.bands[1 - order], work.bands[1], work.bands[1 + order], len(out)
    i, ahead, last = 0 if order == UPWARDS else size - 1, splat(0.0), splat(0.0)
    for _ in range(size):
        behind, value = weight * load_row(behinds, i), load_row(known, i)
        reciprocal = 1.0 / (1.0 - weight * load_row(middles, i) - behind * ahead)
        ahead = weight * load_row(aheads, i) * reciprocal
        last = behind * reciprocal * last + (value + memory * (value - load_row(earlier, i))) * reciprocal
        store_row(work.ahead, i, ahead)
        store_row(out, i, last)
        i += order
    last = splat(0.0)
    for _ in range(size):
        i -= order
        last = load_row(out, i) + load_row(work.ahead, i) * last
        if len(floors):
            last = maximum(load_row(floors, i), last)
        store_row(out, i, last)


@subroutine
def _above_payoff(step: _Step, sign: Lanes, two_boundaries: Mask, work: Workspace, out: Matrix) -> None:
    """Calls are swept one way and puts the other. An inner region of exercise takes the larger of both sweeps."""
    upwards, downwards = (sign > 0.0) | two_boundaries, (sign < 0.0) | two_boundaries
    if not (any_lane(upwards) and any_lane(downwards)):
        _sweep(step, UPWARDS if any_lane(upwards) else DOWNWARDS, work, work.payoff, out)
        return
    _sweep(step, UPWARDS, work, work.payoff, work.other_sweep)
    _sweep(step, DOWNWARDS, work, work.payoff, out)
    for i in range(len(out)):
        up, down = load_row(work.other_sweep, i), load_row(out, i)
        store_row(out, i, where(two_boundaries, maximum(up, down), where(upwards, up, down)))


@inline
def _pay_synthetic_dividend(step: _Step, sign: Lanes, strike: Lanes, r: Lanes, q: Lanes, payoffs: Matrix) -> None:
    """Where the option was exercised a step ago, it earns what holding the payoff would cost."""
    for i in range(len(payoffs)):
        payoff, value = load_row(payoffs, i), load_row(step.known, i)
        income = maximum(q * payoff + sign * (q - r) * strike, 0.0)
        store_row(step.known, i, value + where((value <= payoff) & (payoff > 0.0), step.weight * income, 0.0))


@subroutine
def _march_tile(stretch: Stretch, start: int, stepping: Stepping, work: Workspace) -> None:
    """Each step writes over those before the last, so two planes take turns."""
    scheme, exercise, forwards = stepping
    duration, steps, slide = load(stretch.duration, start), load(stretch.steps, start), load(stretch.slide, start)
    sign, strike, r = load(stretch.sign, start), load(stretch.strike, start), load(stretch.r, start)
    q, fastest = r - load(stretch.carry, start) - slide, _assemble(stretch, start, work)
    if forwards:
        _transpose(work.bands)
    two_boundaries, last_dt = where(sign > 0.0, q, r) < 0.0, splat(0.0)
    values, earlier = work.values, work.earlier
    for count in range(int(lane_max(steps))):
        elapsed = duration * _elapsed(count + 1, steps, scheme)
        dt = elapsed - duration * _elapsed(count, steps, scheme)
        if scheme == MULTISTEP:
            ratio, last_dt = where(last_dt > 0.0, dt / last_dt, 0.0), dt
            step = _Step(dt * (1.0 + ratio) / (1.0 + 2.0 * ratio), ratio * ratio / (1.0 + 2.0 * ratio), values, earlier)
        else:
            share = 1.0 if scheme == EXPLICIT else 0.5 if scheme == CRANK_NICOLSON and count >= RANNACHER_STEPS else 0.0
            _explicit_part(share * dt, work.bands, values, earlier)
            weight = (1.0 - share) * dt
            if scheme == EXPLICIT:
                weight = where(dt * fastest > 1.0, math.nan, 0.0)  # an unstable step gives no value at all
            step = _Step(weight, splat(0.0), earlier, earlier)
        if exercise != NEVER and (count == 0 or any_lane(abs(slide) > 0.0)):
            scale = exp(-slide * elapsed)
            for i in range(len(work.nodes)):
                store_row(work.payoff, i, sign * (scale * load_row(work.nodes, i) - strike))
        if exercise == SYNTHETIC_DIVIDEND:
            _pay_synthetic_dividend(step, sign, strike, r, q, work.payoff)
        if exercise == BRENNAN_SCHWARTZ:
            _above_payoff(step, sign, two_boundaries, work, earlier)
        else:
            _sweep(step, UPWARDS, work, work.payoff[:0], earlier)
        values, earlier = earlier, values
        if exercise == PROJECTION:
            _raise_to(work.payoff, values)
    _copy(values, work.values)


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
            _copy(work.values, work.earlier)
            _march_tile(stretch, start, stepping, work)
            for line in range(start, min(start + WIDTH, len(values))):
                for i in range(values.shape[1] if stretch.steps[line] else 0):
                    values[line, i] = work.values[i, line - start]
