"""The particles, their weights, and what can be said of them."""

import math
from typing import NamedTuple

from pricing.kernels.elementary import rough_exp
from pricing.kernels.jit import Indices, Vector, inline, subroutine
from pricing.kernels.lanes import WIDTH, lane_max, lane_sum, load_or, maximum, minimum, splat, store


class Cloud(NamedTuple):
    """The states and log weights are all that one day hands to the next. The other arrays are room to work."""

    state: Vector
    log_weight: Vector  # the largest is 0
    weight: Vector
    mean: Vector
    sd: Vector
    noise: Vector
    spare: Vector
    ancestors: Indices  # one longer than the others


class Weights(NamedTuple):
    shift: float  # by how much the log weights were lowered
    total: float
    ess: float


@inline
def fill(values: Vector, value: float) -> None:
    for start in range(0, len(values), WIDTH):
        store(values, start, splat(value))


@subroutine
def reweigh(cloud: Cloud, gain: Vector) -> Weights:
    """Add to the log weights. However small the gains are, the best particle keeps a weight of one."""
    best = splat(-math.inf)
    for start in range(0, len(gain), WIDTH):
        raised = load_or(cloud.log_weight, start, -math.inf) + load_or(gain, start, 0.0)
        store(cloud.log_weight, start, raised)
        best = maximum(raised, best)
    shift, total, squares = lane_max(best), splat(0.0), splat(0.0)
    for start in range(0, len(gain), WIDTH):
        lowered = load_or(cloud.log_weight, start, -math.inf) - shift
        weight = rough_exp(lowered)
        store(cloud.log_weight, start, lowered)
        store(cloud.weight, start, weight)
        total += weight
        squares += weight * weight
    return Weights(shift, lane_sum(total), lane_sum(total) ** 2 / lane_sum(squares))


@subroutine
def moments(values: Vector, weight: Vector, total: float) -> tuple[float, float]:
    """The mean and the variance."""
    origin, sums = values[0], splat(0.0)  # so that equal values have exactly that mean
    for start in range(0, len(values), WIDTH):
        sums += load_or(weight, start, 0.0) * (load_or(values, start, origin) - origin)
    mean, squares = origin + lane_sum(sums) / total, splat(0.0)
    for start in range(0, len(values), WIDTH):
        gap = load_or(values, start, mean) - mean
        squares += load_or(weight, start, 0.0) * gap * gap
    return mean, lane_sum(squares) / total


@subroutine
def histogram(values: Vector, weight: Vector, low: float, high: float, masses: Vector) -> tuple[float, float]:
    """Equal bins from `low` to `high`, narrowed to the values; the end bins take all beyond. Returns the ends."""
    least, most = splat(values[0]), splat(values[0])
    for start in range(0, len(values), WIDTH):
        some = load_or(values, start, values[0])
        least, most = minimum(some, least), maximum(some, most)
    low, high = max(low, -lane_max(-least)), min(high, lane_max(most))
    scale, last = len(masses) / (high - low) if high - low > 1e-300 else 0.0, len(masses) - 1.0
    fill(masses, 0.0)
    for particle in range(len(values)):
        masses[int(min(max((values[particle] - low) * scale, 0.0), last))] += weight[particle]
    return low, high


@subroutine
def quantile(masses: Vector, low: float, high: float, wanted: float) -> float:
    """Where so much of a histogram's mass lies below."""
    for place in range(len(masses)):
        if masses[place] >= wanted:
            return low + (high - low) * (place + float(wanted / masses[place])) / len(masses)
        wanted -= masses[place]
    return high
