"""The one filter loop. Each day it resamples if need be, moves the particles, and weighs them by the observation."""

import math
from typing import NamedTuple

from pricing.kernels.hidden import Day, Dynamics
from pricing.kernels.jit import Vector, inline, kernel
from pricing.kernels.linking import call
from pricing.kernels.particles.cloud import Cloud, Weights, fill, reweigh
from pricing.kernels.particles.moves import LOOKING_AHEAD, MOVING, RESAMPLING, Scheme, draw, guide, land
from pricing.kernels.particles.records import Records, record_ahead, record_forecast, record_own
from pricing.kernels.particles.resampling import SORTED, resample
from pricing.kernels.random import Place
from pricing.kernels.sorting import sort


class Days(NamedTuple):
    """A whole history."""

    observed: Vector
    span: Vector


@inline
def day_at(days: Days, step: int) -> Day:
    return Day(days.observed[step], days.span[step]) if step >= 0 else Day(0.0, 0.0)


@inline
def _move(model: Dynamics, scheme: Scheme, cloud: Cloud, days: Days, step: int) -> None:
    draw(model, scheme, cloud, day_at(days, step - 1), step, MOVING)
    if scheme.guided and days.span[step]:
        guide(model, cloud, day_at(days, step))
    land(model, cloud, cloud.noise, cloud.state)
    if scheme.resampling >= SORTED:  # these resample every day, so the weights are equal and need no sorting
        sort(cloud.state)


@inline
def _weigh(model: Dynamics, cloud: Cloud, day: Day) -> Weights:
    if day.span:
        call(model.density, (model.parameters, day, cloud.state, cloud.spare))
    else:
        fill(cloud.spare, 0.0)
    return reweigh(cloud, cloud.spare)


@kernel
def filter_days(
    model: Dynamics,
    scheme: Scheme,
    days: Days,
    first: int,
    cloud: Cloud,
    log_density: Vector,
    ess: Vector,
    records: Records,
) -> None:
    """Take the cloud through as many days from `first` as `ess` is long. Records never change its way."""
    weights, recording = _weigh(model, cloud, Day(0.0, 0.0)), len(records.below) > 0
    for row in range(len(ess) + 1):
        step, total = first + row, weights.total
        if recording:
            draw(model, scheme, cloud, day_at(days, step - 1), step, LOOKING_AHEAD)
            land(model, cloud, cloud.noise, cloud.spare)
            record_ahead(records, row, cloud.spare, cloud.weight, total)
        if row == len(ess):
            break
        if recording:
            record_forecast(records, row, model, day_at(days, step), cloud, total)
        if weights.ess < scheme.least_ess:
            resample(cloud, scheme.resampling, total, Place(scheme.seed, scheme.stream, step, RESAMPLING))
            total = len(cloud.state)
        _move(model, scheme, cloud, days, step)
        weights = _weigh(model, cloud, day_at(days, step))
        log_density[row] = weights.shift + math.log(weights.total / total) if days.span[step] else 0.0
        ess[row] = min(weights.ess, len(cloud.state))
        if recording:
            record_own(records, row, cloud, weights.total)
