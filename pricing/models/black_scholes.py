"""dS = (r - q) S dt + sigma S dW."""

from pricing.kernels.complex_lanes import Complex, plus, scaled
from pricing.kernels.jit import Vector, inline, kernel
from pricing.kernels.points import Points, put, take
from pricing.models.model import VOLATILITY, Model, shift_sigma


@inline
def normal(s: Complex, variance: float) -> Complex:
    return scaled(s * plus(s, -1.0), 0.5 * variance)


@kernel
def log_moments(parameters: Vector, points: Points) -> None:
    t, sigma = parameters
    put(points, normal(take(points), sigma * sigma * t))


BLACK_SCHOLES = Model(
    "black_scholes", (VOLATILITY,), shift_sigma, lambda vol, _, pick: {"sigma": vol * pick(0.5, 2)}, log_moments
)
