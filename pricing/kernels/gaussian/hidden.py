"""A model with one hidden state as a Kalman-type filter sees it.

The links are the addresses of the model's step and forecast. A day's inputs are its Day, and room for one number.
"""

import math

from pricing.kernels.hidden import Day, Dynamics
from pricing.kernels.jit import Indices, Matrix, Vector, inline, kernel
from pricing.kernels.linking import call
from pricing.kernels.particles.cloud import Cloud, fill, reweigh
from pricing.kernels.particles.loop import Days, day_at
from pricing.kernels.particles.moves import land
from pricing.kernels.particles.records import Records, record_forecast

# Of the log of a squared standard normal.
LOG_SQUARE_MEAN, LOG_SQUARE_SD = -0.5772156649015329 - math.log(2), math.pi / math.sqrt(2)


@kernel
def next_state(parameters: Vector, links: Indices, inputs: Vector, state: Vector, mean: Vector, root: Matrix) -> None:
    call(links[0], (parameters, Day(inputs[0], inputs[1]), state, mean, root[0]))


@inline
def _moments(
    parameters: Vector, links: Indices, inputs: Vector, state: Vector, mean: Vector, root: Matrix
) -> tuple[float, float]:
    call(links[1], (parameters, Day(inputs[0], max(inputs[1], 1.0)), state, mean, root[0], inputs[2:]))
    return mean[0], root[0, 0]


@kernel
def plain(parameters: Vector, links: Indices, inputs: Vector, state: Vector, mean: Vector, root: Matrix) -> None:
    root[0, 0] = math.sqrt(_moments(parameters, links, inputs, state, mean, root)[1])


@kernel
def squared(parameters: Vector, links: Indices, inputs: Vector, state: Vector, mean: Vector, root: Matrix) -> None:
    centre, variance = _moments(parameters, links, inputs, state, mean, root)
    mean[0], root[0, 0] = variance + centre**2, math.sqrt(2.0 * variance * (variance + 2.0 * centre**2))


@kernel
def log_squared(parameters: Vector, links: Indices, inputs: Vector, state: Vector, mean: Vector, root: Matrix) -> None:
    """Of the return's surprise, by the step."""
    variance = _moments(parameters, links, inputs, state, mean, root)[1] / max(inputs[1], 1.0)
    mean[0], root[0, 0] = math.log(variance) + LOG_SQUARE_MEAN, LOG_SQUARE_SD


@kernel
def score_days(
    model: Dynamics,
    days: Days,
    means: Vector,
    sds: Vector,
    nodes: Vector,
    log_weights: Vector,
    cloud: Cloud,
    log_density: Vector,
    records: Records,
) -> None:
    """The density of each day's own observation, and its forecast, when the state is normal: by a quadrature rule."""
    for step in range(len(log_density)):
        day = day_at(days, step)
        fill(cloud.mean, means[step])
        fill(cloud.sd, sds[step])
        land(model, cloud, nodes, cloud.spare)
        fill(cloud.log_weight, 0.0)
        before = reweigh(cloud, log_weights)
        if len(records.below):
            record_forecast(records, step, model, day, cloud, before.total)
        log_density[step] = 0.0
        if day.span:
            call(model.density, (model.parameters, day, cloud.spare, cloud.spare))
            after = reweigh(cloud, cloud.spare)
            log_density[step] = after.shift + math.log(after.total / before.total)
