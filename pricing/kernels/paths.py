"""The inner loops of simulation: blocks of random numbers, and the step of a square-root variance."""

import math
from typing import NamedTuple

from pricing.kernels import random
from pricing.kernels.elementary import log, normal_cdf, normal_quantile
from pricing.kernels.jit import Vector, inline, kernel
from pricing.kernels.lanes import WIDTH, Lanes, any_lane, load, maximum, sqrt, store, where
from pricing.kernels.random import Place

SWITCH = 1.5  # of the next variance's own variance over its squared mean
LEAST_SIGMA, TINY = 1e-8, 1e-150


@kernel
def uniforms(place: Place, out: Vector) -> None:
    random.fill_uniform(place, out)


@kernel
def normals(place: Place, out: Vector) -> None:
    random.fill_normal(place, out)


@kernel
def to_normal(shares: Vector) -> None:
    for start in range(0, len(shares), WIDTH):
        store(shares, start, normal_quantile(load(shares, start)))


class SquareRoot(NamedTuple):
    """dv = kappa (theta - v) dt + sigma sqrt(v) dZ over dt."""

    kappa: float
    theta: float
    sigma: float
    dt: float


@inline
def _next_variance(mean: Lanes, spread: Lanes, z: Lanes) -> tuple[Lanes, Lanes]:
    """Andersen's quadratic or exponential law with this mean and sd over the mean. Also gives its standard score."""
    ratio = spread * spread
    root = sqrt(maximum(4.0 - 2.0 * ratio, 0.0))
    c = spread / sqrt(maximum(2.0 - ratio + root, TINY))
    excess = c * (2.0 * z + c * (z * z - 1.0)) / (1.0 + c * c)
    if any_lane(ratio > SWITCH):
        size = 0.5 * (ratio + 1.0)
        beyond = maximum(-size * log(maximum(size * normal_cdf(-z), TINY)), 0.0)
        excess = where(ratio > SWITCH, beyond - 1.0, excess)
    return maximum(mean * (1.0 + excess), 0.0), excess / spread


@kernel
def quadratic_exponential(process: SquareRoot, z: Vector, variance: Vector, integral: Vector, shock: Vector) -> None:
    """Moves the variance on. Gives its integral over the step, and that of its root against dZ.

    The last is the variance's standard score times the root of the mean integral, so nothing is divided by sigma.
    """
    kappa, theta, sigma, dt = process
    memory = -math.expm1(-kappa * dt) / kappa if kappa * dt > 1e-9 else dt
    decay, sigma = 1.0 - kappa * memory, max(sigma, LEAST_SIGMA)
    half = memory / (1.0 + decay)  # dt / 2, until reversion is fast
    for start in range(0, len(z), WIDTH):
        now = load(variance, start)
        mean, usual = maximum(theta + (now - theta) * decay, TINY), maximum(theta * dt + (now - theta) * memory, 0.0)
        spread = sigma * sqrt(maximum(memory * (now * decay + 0.5 * theta * kappa * memory), TINY * TINY)) / mean
        later, score = _next_variance(mean, spread, load(z, start))
        store(variance, start, later)
        store(integral, start, maximum(usual + (later - mean) * half, 0.0))
        store(shock, start, score * sqrt(usual))


@kernel
def lognormal(rho: float, z: Vector, integral: Vector, shock: Vector, logs: Vector) -> None:
    """Moves the log spot on. The integral becomes the variance that z stands for."""
    for start in range(0, len(z), WIDTH):
        whole = load(integral, start)
        own = (1.0 - rho) * (1.0 + rho) * whole
        store(logs, start, load(logs, start) - 0.5 * whole + rho * load(shock, start) + sqrt(own) * load(z, start))
        store(integral, start, own)
