"""Normal inverse Gaussian: theta g + sigma W(g), where the inverse Gaussian clock g has mean t and variance nu t."""

from pricing.kernels.complex_lanes import Complex, complex_sqrt, plus, scaled
from pricing.kernels.jit import Vector, inline, kernel
from pricing.kernels.points import Points, infinite_where, put, take
from pricing.models.model import Model, shift_sigma
from pricing.models.vg import ON_A_RANDOM_CLOCK, brownian, guess


@inline
def exponent(s: Complex, sigma: float, nu: float, theta: float) -> Complex:
    """(1 - sqrt(1 - 2 nu w)) / nu, in a form that does not cancel."""
    w = brownian(s, sigma, theta)
    radicand = plus(scaled(w, -2.0 * nu), 1.0)
    return infinite_where(radicand.real <= 0.0, scaled(w, 2.0) / plus(complex_sqrt(radicand), 1.0))


@kernel
def log_moments(parameters: Vector, points: Points) -> None:
    t, sigma, nu, theta = parameters
    put(points, scaled(exponent(take(points), sigma, nu, theta), t))


NIG = Model("nig", ON_A_RANDOM_CLOCK, shift_sigma, guess, log_moments, "nu (theta + sigma^2 / 2) must be below 1/2")
