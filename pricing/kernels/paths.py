"""The inner loops of simulation: blocks of random numbers, and the step of a square-root variance."""

import math
from typing import NamedTuple

from pricing.kernels import random
from pricing.kernels.elementary import log, normal_quantile, rough_density, rough_mills_ratio
from pricing.kernels.jit import Vector, inline, kernel
from pricing.kernels.lanes import WIDTH, Lanes, any_lane, load, maximum, sqrt, store, where
from pricing.kernels.random import Place

SWITCH = 1.5  # of the next variance's own variance over its squared mean
LEAST_SIGMA, TINY = 1e-8, 1e-100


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
def _excess(ratio: Lanes, z: Lanes) -> Lanes:
    """Of Andersen's quadratic or exponential law over its mean, as a share of that. Its variance is `ratio`."""
    rest = sqrt(maximum(1.0 - 0.5 * ratio, 0.0))
    share = where(ratio < 1e-7, 0.25 * ratio, 1.0 - rest)
    excess = 2.0 * sqrt(share * rest) * z + share * (z * z - 1.0)
    if any_lane(ratio > SWITCH):
        size, tail = 0.5 * (ratio + 1.0), rough_density(z) * rough_mills_ratio(z)
        beyond = maximum(-size * log(maximum(size * where(z > 0.0, tail, 1.0 - tail), TINY)), 0.0)
        excess = where(ratio > SWITCH, beyond - 1.0, excess)
    return excess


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
        ratio = maximum(sigma * sigma * memory * (now * decay + 0.5 * theta * kappa * memory) / (mean * mean), TINY)
        excess = _excess(ratio, load(z, start))
        store(variance, start, maximum(mean + mean * excess, 0.0))
        store(integral, start, maximum(usual + mean * excess * half, 0.0))
        store(shock, start, excess * sqrt(usual / ratio))


@kernel
def lognormal(rho: float, z: Vector, integral: Vector, shock: Vector, logs: Vector) -> None:
    """Moves the log spot on. The integral becomes the variance that z stands for."""
    for start in range(0, len(z), WIDTH):
        whole = load(integral, start)
        own = (1.0 - rho) * (1.0 + rho) * whole
        store(logs, start, load(logs, start) - 0.5 * whole + rho * load(shock, start) + sqrt(own) * load(z, start))
        store(integral, start, own)
