"""The transform of a square-root process's integral, which is Heston's variance and the clock of the SA models.

The form in exp(-d t) stays on the principal branch of the logarithm. It is arranged here so that nothing is divided by
sigma and nothing cancels as sigma, kappa or t vanishes.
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
from pricing.kernels.jit import inline
from pricing.kernels.lanes import any_lane, splat
from pricing.kernels.points import infinite_where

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
def riccati(
    convexity: Complex, b: Complex, d_squared: Complex, t: float, v0: float, pull: float, sigma: float
) -> Complex:
    """v0 B(t) + pull * integral of B, where B' = convexity / 2 - b B + sigma^2 B^2 / 2 from B(0) = 0.

    d_squared is b^2 - sigma^2 convexity. With real coefficients, the result is infinite once B has exploded.
    """
    d = complex_sqrt(complex_where(norm(d_squared) > 0.0, d_squared, plus(d_squared, LEAST_KAPPA**2)))
    root = convexity / (b + d)  # (b - d) / sigma^2
    decay, decay_shortfall = _exp_shortfall(scaled(d, t))
    z = scaled(root * decay, 0.5 * sigma * sigma * t)
    logarithm, log_shortfall = _log_shortfall(z)
    from_v0 = scaled(convexity * decay / plus(z, 1.0), 0.5 * v0 * t)
    from_pull = scaled(root * (decay_shortfall + decay * log_shortfall), pull * t)
    total = complex_where(norm(convexity) > 0.0, from_v0 + from_pull, convexity)
    # (1 + z) exp(d t / 2) is then real. B explodes when that first changes sign, which shows in its angle.
    real = (abs(b.imag) + abs(convexity.imag) <= 0.0) & (norm(convexity) > 0.0)
    limit = 0.5 * math.pi if v0 + pull > 0.0 else math.inf  # a process that stays at zero never explodes
    return infinite_where(real & (abs(logarithm.imag + 0.5 * t * d.imag) > limit), total)


@inline
def on_a_clock(exponent: Complex, t: float, y0: float, kappa: float, eta: float, lambda_: float) -> Complex:
    """log E[exp(exponent * integral of y)], where dy = kappa (eta - y) dt + lambda sqrt(y) dW."""
    if t * (y0 + kappa * eta) == 0.0:
        return Complex(splat(0.0), splat(0.0))
    b, convexity = Complex(splat(max(kappa, LEAST_KAPPA)), splat(0.0)), scaled(exponent, 2.0)
    d_squared = plus(scaled(convexity, -lambda_ * lambda_), kappa * kappa)
    return infinite_where(~(exponent.real < math.inf), riccati(convexity, b, d_squared, t, y0, kappa * eta, lambda_))
