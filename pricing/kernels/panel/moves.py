"""A step of the state, but for the factors' own noise: the next variance on the nodes of a rule, or drawn."""

import math
from typing import NamedTuple

from pricing.kernels.elementary import exp, log, normal_quantile
from pricing.kernels.jit import Matrix, Vector, subroutine
from pricing.kernels.lanes import WIDTH, Lanes, Scratch, any_lane, load, maximum, philox, splat, sqrt, store, where
from pricing.kernels.panel.mixture import FACTORS, ROOT, STATES, WEIGHT
from pricing.kernels.random import Place

LEAST_VARIANCE = 1e-8


class Step(NamedTuple):
    """x' = drift + transition x + sqrt(v) leverage z + sqrt(v') noise w, where z is the standardised surprise in v'.

    v' has the mean level + persistence v, and the variance spread + growth v.
    """

    drift: Vector
    transition: Matrix
    leverage: Vector
    noise: Matrix
    level: float
    persistence: float
    spread: float
    growth: float
    double_gamma: Vector  # lambda, delta, gamma and eta; empty if v' is one gamma variate


@subroutine
def to_nodes(step: Step, mean: Vector, root: Matrix, rule: Matrix, members: Matrix) -> None:
    """From the state's moments. v' is gamma, by Wilson and Hilferty's cube of the rule's normal nodes."""
    kept, fresh = step.persistence * root[0, 0], math.sqrt(step.spread + step.growth * mean[0])
    centre, sd = step.level + step.persistence * mean[0], math.sqrt(kept * kept + fresh * fresh)
    cos, sin = (kept / sd, fresh / sd) if sd > 0.0 else (1.0, 0.0)
    nodes, tilt = load(rule[0], 0), min(sd / (3 * centre), 0.5)
    base = maximum(1.0 - tilt * tilt + tilt * nodes, 0.02)
    store(members[0], 0, maximum(centre * base * base * base, LEAST_VARIANCE))
    store(members[WEIGHT], 0, load(rule[1], 0))
    for i in range(FACTORS):
        moved, with_v, leverage = step.drift[i], 0.0, step.leverage[i] * math.sqrt(mean[0])
        for j in range(FACTORS):
            moved += step.transition[i, j] * mean[1 + j]
            with_v += step.transition[i, j] * root[1 + j, 0]
            total = 0.0
            for k in range(j, FACTORS):
                total += step.transition[i, k] * root[1 + k, 1 + j]
            store(members[ROOT + STATES * i + j], 0, splat(total))
        store(members[1 + i], 0, moved + (cos * with_v + sin * leverage) * nodes)
        store(members[ROOT + STATES * i + FACTORS], 0, splat(cos * leverage - sin * with_v))


@subroutine
def _gamma(shape: Lanes, place: Place, start: int, which: int) -> Lanes:
    """Marsaglia and Tsang's method, at one more than the shape, so that any shape will do."""
    third, drawn, attempt, unit = shape + 2 / 3, splat(-1.0), 0, 2.0**-32
    while any_lane(drawn < 0.0) and attempt < 100:
        a, b, c, _ = philox(place.seed, start, place.step, place.stream, 2 * attempt + which)
        z = normal_quantile((a + 0.5) * unit)
        base = maximum(1.0 + z / sqrt(9.0 * third), 1e-30)
        cube = base * base * base
        accepted = log((b + 0.5) * unit) < 0.5 * z * z + third * (1.0 - cube + log(cube))
        lowered = third * cube * exp(log((c + 0.5) * unit) / maximum(shape, 1e-30))
        drawn, attempt = where(accepted & (drawn < 0.0), lowered, drawn), attempt + 1
    return drawn


@subroutine
def draw(step: Step, place: Place, members: Matrix, room: Scratch[Lanes]) -> None:
    law = step.double_gamma
    for start in range(0, members.shape[1], WIDTH):
        v = load(members[0], start)
        following, surprise = step.level + step.persistence * v, splat(0.0)
        if len(law):
            following = _gamma(law[0] * v + _gamma(splat(law[2]), place, start, 2) / law[3], place, start, 1) / law[1]
        elif step.growth > 0.0:
            centre, variance = following, step.spread + step.growth * v
            following = _gamma(centre * centre / variance, place, start, 1) * variance / centre
            surprise = (following - centre) * sqrt(v / variance)
        store(members[0], start, maximum(following, LEAST_VARIANCE))
        for j in range(FACTORS + 1):  # the root's columns, and then the mean
            first, stride = (ROOT + j, STATES) if j < FACTORS else (1, 1)
            for k in range(FACTORS):
                room[k] = load(members[first + stride * k], start)
            for i in range(FACTORS):
                total = splat(0.0) if j < FACTORS else step.drift[i] + step.leverage[i] * surprise
                for k in range(FACTORS):
                    total += step.transition[i, k] * room[k]
                store(members[first + stride * i], start, total)


@subroutine
def resample(members: Matrix, offset: float, spare: Matrix) -> None:
    """Systematically."""
    count, ancestors, copy = members.shape[1], spare[1], spare[2]
    ancestor, reached = 0, members[WEIGHT, 0] * count
    for child in range(count):
        while reached < child + offset and ancestor < count - 1:
            ancestor += 1
            reached += members[WEIGHT, ancestor] * count
        ancestors[child] = ancestor
    for row in range(WEIGHT + 1):
        for child in range(count):
            copy[child] = members[row, int(ancestors[child])] if row < WEIGHT else 1 / count
        for child in range(count):
            members[row, child] = copy[child]
