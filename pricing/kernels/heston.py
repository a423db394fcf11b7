"""The Heston model's transform.

With b = kappa - rho sigma s and d = sqrt(b^2 - sigma^2 s (s - 1)), the form in exp(-d t) stays on the principal branch
of the logarithm. It is arranged here so that nothing is divided by sigma and nothing cancels as sigma, kappa or t
vanishes.
"""

import math

from pricing.kernels.complex_lanes import (
    Complex,
    complex_exp,
    complex_log,
    complex_polynomial,
    complex_sqrt,
    complex_where,
    norm,
    plus,
    scaled,
)
from pricing.kernels.jit import Vector, inline, kernel
from pricing.kernels.lanes import WIDTH, any_lane, load, store, where

LEAST_KAPPA = 1e-40  # stands in for zero, so that d is not zero when sigma is
EXP_SERIES = tuple((-1) ** k / math.factorial(k + 2) for k in range(9))  # for arguments below 1 / 8
LOG_SERIES = tuple((-1) ** k / (k + 2) for k in range(10))  # for arguments below 1 / 32


@inline
def _exp_shortfall(y: Complex) -> tuple[Complex, Complex]:
    """(1 - exp(-y)) / y, and what it lacks of 1."""
    ratio = plus(scaled(complex_exp(scaled(y, -1.0)), -1.0), 1.0) / y
    shortfall = plus(scaled(ratio, -1.0), 1.0)
    small = norm(y) < 1 / 8**2
    if any_lane(small):
        shortfall = complex_where(small, y * complex_polynomial(y, EXP_SERIES), shortfall)
        ratio = complex_where(small, plus(scaled(shortfall, -1.0), 1.0), ratio)
    return ratio, shortfall


@inline
def _log_shortfall(z: Complex) -> tuple[Complex, Complex]:
    """log(1 + z), and what log(1 + z) / z lacks of 1."""
    logarithm = complex_log(plus(z, 1.0))
    shortfall = (z - logarithm) / z
    small = norm(z) < 1 / 32**2
    if any_lane(small):
        shortfall = complex_where(small, z * complex_polynomial(z, LOG_SERIES), shortfall)
    return logarithm, shortfall


@inline
def _log_moment(s: Complex, t: float, v0: float, kappa: float, theta: float, sigma: float, rho: float) -> Complex:
    pull, kappa = kappa * theta, max(kappa, LEAST_KAPPA)
    convexity = s * plus(s, -1.0)
    b = plus(scaled(s, -rho * sigma), kappa)
    # By powers of s, because the squares cancel as rho nears 1 or -1.
    d_squared = s * plus(scaled(s, -sigma * sigma * (1 - rho) * (1 + rho)), sigma * (sigma - 2 * kappa * rho))
    d = complex_sqrt(plus(d_squared, kappa * kappa))
    root = convexity / (b + d)  # (b - d) / sigma^2
    decay, decay_shortfall = _exp_shortfall(scaled(d, t))
    z = scaled(root * decay, 0.5 * sigma * sigma * t)
    logarithm, log_shortfall = _log_shortfall(z)
    from_v0 = scaled(convexity * decay / plus(z, 1.0), 0.5 * v0 * t)
    from_theta = scaled(root * (decay_shortfall + decay * log_shortfall), pull * t)
    total = from_v0 + from_theta
    # At real s, (1 + z) exp(d t / 2) is real. The moment explodes when it first changes sign, which shows in its angle.
    exploded = (abs(s.imag) <= 0.0) & (abs(logarithm.imag + 0.5 * t * d.imag) > 0.5 * math.pi)
    return Complex(where(exploded, math.inf, total.real), total.imag)


@kernel
def log_moments(parameters: Vector, real: Vector, imag: Vector) -> None:
    """A `transform.LogMoments` whose parameters are t, v0, kappa, theta, sigma and rho."""
    t, v0, kappa, theta, sigma, rho = parameters
    for start in range(0, len(real), WIDTH):
        value = _log_moment(Complex(load(real, start), load(imag, start)), t, v0, kappa, theta, sigma, rho)
        store(real, start, value.real)
        store(imag, start, value.imag)
