"""Heston's model with Merton's jumps."""

from pricing.kernels.jit import Vector, kernel
from pricing.kernels.points import Points, put, take
from pricing.models.heston import HESTON, diffusion
from pricing.models.merton import JUMPS, guess_jumps, jumps
from pricing.models.model import Model


@kernel
def log_moments(parameters: Vector, points: Points) -> None:
    t, v0, kappa, theta, sigma, rho, rate, mean, vol = parameters
    put(points, diffusion(take(points), t, v0, kappa, theta, sigma, rho) + jumps(points, rate * t, mean, vol))


BATES = Model(
    "bates",
    (*HESTON.parameters, *JUMPS),
    HESTON.shift_volatility,
    lambda vol, spot, pick: HESTON.guess(0.8 * vol, spot, pick) | guess_jumps(vol, pick),
    log_moments,
    feller=HESTON.feller,
)
