"""The backward pass over the filter's daily histograms. It keeps no particles, so it needs no room for their paths."""

import math
from typing import NamedTuple

from pricing.kernels.elementary import normal_cdf
from pricing.kernels.hidden import Dynamics
from pricing.kernels.jit import Matrix, Vector, inline, kernel
from pricing.kernels.lanes import WIDTH, lane_numbers, lane_sum, load, maximum, minimum, splat, store
from pricing.kernels.linking import call
from pricing.kernels.particles.cloud import moments
from pricing.kernels.particles.loop import Days, day_at
from pricing.kernels.particles.records import Bands, Histograms, set_quantiles

BINS = 8 * WIDTH


class Backward(NamedTuple):
    """Room to work, with BINS to a row."""

    centres: Vector
    mean: Vector
    sd: Vector
    joint: Matrix  # the chance of each of tomorrow's bins, together with each of today's


@inline
def _set_centres(own: Histograms, step: int, centres: Vector) -> None:
    width = (own.high[step] - own.low[step]) / BINS
    for start in range(0, BINS, WIDTH):
        store(centres, start, own.low[step] + width * (lane_numbers() + (start + 0.5)))


@inline
def _set_joint(own: Histograms, step: int, room: Backward) -> None:
    low, width = own.low[step + 1], (own.high[step + 1] - own.low[step + 1]) / BINS
    blur = (own.high[step] - own.low[step]) / BINS * 0.25 + 1e-300  # a step with no noise still leaves its bin's width
    for start in range(0, BINS, WIDTH):
        mass, mean = load(own.masses[step], start), load(room.mean, start)
        precision, below = 1.0 / maximum(load(room.sd, start), blur), splat(0.0)
        for target in range(BINS):
            score = minimum(maximum((low + (target + 1) * width - mean) * precision, -30.0), 30.0)
            reached = normal_cdf(score) if target < BINS - 1 else splat(1.0)
            store(room.joint[target], start, mass * (maximum(reached - below, 0.0) + 1e-100))
            below = reached


@inline
def _pull_back(later: Vector, joint: Matrix, masses: Vector) -> None:
    """Share each of tomorrow's smoothed masses among today's bins."""
    for start in range(0, BINS, WIDTH):
        store(masses, start, splat(0.0))
    for target in range(BINS):
        total = splat(0.0)
        for start in range(0, BINS, WIDTH):
            total += load(joint[target], start)
        share = later[target] / lane_sum(total)
        for start in range(0, BINS, WIDTH):
            store(masses, start, load(masses, start) + share * load(joint[target], start))


@kernel
def smooth_days(model: Dynamics, days: Days, own: Histograms, room: Backward, smoothed: Bands) -> None:
    """The masses, which must sum to one on the last day, become the smoothed ones."""
    last = len(own.low) - 1
    for step in range(last, -1, -1):
        _set_centres(own, step, room.centres)
        if step < last:
            call(model.step, (model.parameters, day_at(days, step), room.centres, room.mean, room.sd))
            _set_joint(own, step, room)
            _pull_back(own.masses[step + 1], room.joint, own.masses[step])
        mean, variance = moments(room.centres, own.masses[step], 1.0)
        smoothed.mean[step], smoothed.sd[step] = mean, math.sqrt(variance)
        set_quantiles(smoothed, step, own.masses[step], own.low[step], own.high[step], 1.0)
