"""A Levy process on a clock whose rate y is a square-root diffusion, by Euler steps.

Its density would need a Bessel function for each particle. So it comes as a table, by the clock's time and the size of
the jump part of the return, which is read by cubic interpolation: first along the day's return, then for each particle.
"""

import math
from typing import NamedTuple

from pricing.kernels.elementary import exp, log
from pricing.kernels.hidden import Day
from pricing.kernels.jit import Vector, inline, kernel, subroutine
from pricing.kernels.lanes import WIDTH, Lanes, floor, gather, lane_numbers, load, maximum, minimum, sqrt, store, where

TIMES, SIZES = 80, 384  # the nodes of a table


class Arrival(NamedTuple):
    """The head of the parameters. The table of log densities follows, then that of chances, then room for TIMES."""

    dt: float
    mu: float
    kappa: float
    eta: float
    lambda_: float
    compensator: float  # the drift, per unit of the clock's time, that leaves the growth rate at mu
    mean_rate: float  # of the jumps, likewise
    variance_rate: float
    first_log_time: float
    log_time_step: float
    resolution: float  # the sizes are evenly spaced in asinh(size / resolution), around zero
    size_step: float


HEAD, TABLE = len(Arrival._fields), TIMES * SIZES


@inline
def _head(p: Vector) -> Arrival:
    return Arrival(p[0], p[1], p[2], p[3], p[4], p[5], p[6], p[7], p[8], p[9], p[10], p[11])


@inline
def _cubic(values: Vector, offset: Lanes | float, position: Lanes, count: int) -> Lanes:
    """Through the four nodes around the position, of the `count` that start at `offset`; level beyond the ends."""
    inside = minimum(maximum(position, 0.0), count - 1.0)
    node = minimum(maximum(floor(inside), 1.0), count - 3.0)
    t, at = inside - node, node + offset
    outer = (t - 2.0) * gather(values, at - 1.0) - (t + 1.0) * gather(values, at + 2.0)
    inner = (t - 1.0) * gather(values, at) - t * gather(values, at + 1.0)
    return 0.5 * (t + 1.0) * (t - 2.0) * inner - (1.0 / 6.0) * t * (t - 1.0) * outer


@subroutine
def _look_up(parameters: Vector, table: int, day: Day, state: Vector, out: Vector) -> None:
    model, years = _head(parameters), day.span * parameters[0]
    values, by_time = parameters[HEAD + table * TABLE :], parameters[HEAD + 2 * TABLE :]
    for start in range(0, TIMES, WIDTH):
        row = lane_numbers() + start
        time = exp(model.first_log_time + model.log_time_step * row)
        size = (day.observed - model.mu * years - model.compensator * time) / model.resolution
        steps = log(abs(size) + sqrt(size * size + 1.0)) / model.size_step
        store(by_time, start, _cubic(values, row * SIZES, 0.5 * (SIZES - 1) + where(size < 0.0, -steps, steps), SIZES))
    origin, scale = model.first_log_time - math.log(years), 1.0 / model.log_time_step
    for start in range(0, len(state), WIDTH):
        store(out, start, _cubic(by_time, 0.0, (log(load(state, start)) - origin) * scale, TIMES))


@kernel
def arrival_step(parameters: Vector, day: Day, state: Vector, mean: Vector, sd: Vector) -> None:
    model = _head(parameters)
    for start in range(0, len(state), WIDTH):
        y = load(state, start)
        store(mean, start, y + model.kappa * model.dt * (model.eta - y))
        store(sd, start, model.lambda_ * sqrt(model.dt * y))


@kernel
def arrival_density(parameters: Vector, day: Day, state: Vector, out: Vector) -> None:
    _look_up(parameters, 0, day, state, out)


@kernel
def arrival_forecast(
    parameters: Vector, day: Day, state: Vector, mean: Vector, variance: Vector, below: Vector
) -> None:
    model, years = _head(parameters), day.span * parameters[0]
    _look_up(parameters, 1, day, state, below)
    for start in range(0, len(state), WIDTH):
        time = years * load(state, start)
        store(mean, start, model.mu * years + (model.compensator + model.mean_rate) * time)
        store(variance, start, model.variance_rate * time + model.resolution**2)
