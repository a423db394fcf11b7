"""A Gaussian AR(1) state, seen as the log of a return's variance or, with noise, as itself.

The parameters are level, phi and sigma; then dt, mu and the resolution for a log variance, or the noise's sd.
"""

import math

from pricing.kernels.elementary import exp, log, normal_cdf, rough_exp
from pricing.kernels.hidden import LOG_ROOT_TWO_PI, Day
from pricing.kernels.jit import Vector, kernel
from pricing.kernels.lanes import WIDTH, load, splat, sqrt, store


@kernel
def autoregression_step(parameters: Vector, day: Day, state: Vector, mean: Vector, sd: Vector) -> None:
    level, phi, sigma = parameters[0], parameters[1], parameters[2]
    for start in range(0, len(state), WIDTH):
        store(mean, start, level + phi * (load(state, start) - level))
        store(sd, start, splat(sigma))


@kernel
def log_variance_density(parameters: Vector, day: Day, state: Vector, out: Vector) -> None:
    years, mu = day.span * parameters[3], parameters[4]
    squared, constant = (day.observed - mu * years) ** 2 / years, LOG_ROOT_TWO_PI + 0.5 * math.log(years)
    blur = parameters[5] ** 2 / years
    for start in range(0, len(state), WIDTH):
        h = load(state, start)
        if blur:
            h = log(rough_exp(h) + blur)
        store(out, start, -0.5 * (squared * rough_exp(-h) + h) - constant)


@kernel
def log_variance_forecast(
    parameters: Vector, day: Day, state: Vector, mean: Vector, variance: Vector, below: Vector
) -> None:
    years, mu = day.span * parameters[3], parameters[4]
    for start in range(0, len(state), WIDTH):
        spread = years * exp(load(state, start))
        store(mean, start, splat(mu * years))
        store(variance, start, spread)
        store(below, start, normal_cdf((day.observed - mu * years) / sqrt(spread)))


@kernel
def linear_density(parameters: Vector, day: Day, state: Vector, out: Vector) -> None:
    noise = parameters[3]
    precision, constant = 1.0 / noise**2, LOG_ROOT_TWO_PI + math.log(noise)
    for start in range(0, len(state), WIDTH):
        surprise = day.observed - load(state, start)
        store(out, start, -0.5 * precision * surprise * surprise - constant)


@kernel
def linear_forecast(parameters: Vector, day: Day, state: Vector, mean: Vector, variance: Vector, below: Vector) -> None:
    noise = parameters[3]
    for start in range(0, len(state), WIDTH):
        store(mean, start, load(state, start))
        store(variance, start, splat(noise * noise))
        store(below, start, normal_cdf((day.observed - load(state, start)) / noise))
