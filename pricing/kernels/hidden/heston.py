"""Heston's variance by Euler steps. The parameters are dt, resolution, mu, kappa, theta, sigma and rho."""

from pricing.kernels.elementary import log, normal_cdf
from pricing.kernels.hidden import LOG_ROOT_TWO_PI, Day
from pricing.kernels.jit import Vector, inline, kernel
from pricing.kernels.lanes import WIDTH, Lanes, load, sqrt, store


@inline
def _moments(parameters: Vector, span: float, v: Lanes) -> tuple[Lanes, Lanes]:
    dt, resolution, mu = parameters[0], parameters[1], parameters[2]
    return (mu - 0.5 * v) * (span * dt), v * (span * dt) + resolution * resolution


@kernel
def heston_step(parameters: Vector, day: Day, state: Vector, mean: Vector, sd: Vector) -> None:
    dt, kappa, theta, sigma, rho = parameters[0], parameters[3], parameters[4], parameters[5], parameters[6]
    share = 1.0 / day.span if day.span else 0.0  # of the return's variance that belongs to this step
    leverage, unexplained = sigma * rho * share, sigma * sigma * dt * (1.0 - rho * rho * share)
    for start in range(0, len(state), WIDTH):
        v = load(state, start)
        surprise = day.observed - _moments(parameters, day.span, v)[0]
        store(mean, start, v + kappa * dt * (theta - v) + leverage * surprise)
        store(sd, start, sqrt(unexplained * v))


@kernel
def heston_density(parameters: Vector, day: Day, state: Vector, out: Vector) -> None:
    for start in range(0, len(state), WIDTH):
        mean, variance = _moments(parameters, day.span, load(state, start))
        surprise = day.observed - mean
        store(out, start, -0.5 * (surprise * surprise / variance + log(variance)) - LOG_ROOT_TWO_PI)


@kernel
def heston_forecast(parameters: Vector, day: Day, state: Vector, mean: Vector, variance: Vector, below: Vector) -> None:
    for start in range(0, len(state), WIDTH):
        centre, spread = _moments(parameters, day.span, load(state, start))
        store(mean, start, centre)
        store(variance, start, spread)
        store(below, start, normal_cdf((day.observed - centre) / sqrt(spread)))
