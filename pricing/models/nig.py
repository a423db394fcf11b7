"""Normal inverse Gaussian: theta g + sigma W(g), where the inverse Gaussian clock g has mean t and variance nu t."""

from functools import partial

from pricing.kernels.complex_lanes import Complex, complex_sqrt, plus, scaled
from pricing.kernels.jit import Vector, inline, kernel
from pricing.kernels.points import Points, infinite_where, over, put, take
from pricing.models.model import Model
from pricing.models.vg import ON_A_RANDOM_CLOCK, brownian, guess, shift_volatility


@inline
def exponent(s: Complex, sigma: float, nu: float, theta: float) -> Complex:
    """(1 - sqrt(1 - 2 nu w)) / nu, in a form that does not cancel."""
    w = brownian(s, sigma, theta)
    radicand = plus(scaled(w, -2.0 * nu), 1.0)
    return infinite_where(radicand.real <= 0.0, scaled(w, 2.0) / plus(complex_sqrt(radicand), 1.0))


@kernel
def log_moments(parameters: Vector, points: Points) -> None:
    t, sigma, nu, theta = parameters
    put(points, over(t, exponent(take(points), sigma, nu, theta)))


NIG = Model(
    "nig",
    ON_A_RANDOM_CLOCK,
    partial(shift_volatility, limit=0.5),
    guess,
    log_moments,
    "nu (theta + sigma^2 / 2) must be below 1/2",
)
