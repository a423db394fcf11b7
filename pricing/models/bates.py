"""Heston's model with Merton's jumps."""

import math
from dataclasses import replace

from pricing.kernels.complex_lanes import complex_log1p, plus, scaled
from pricing.kernels.jit import Vector, kernel
from pricing.kernels.points import Points, infinite_where, put, take
from pricing.models import heston
from pricing.models.heston import HESTON, diffusion
from pricing.models.merton import JUMPS, guess_jumps, jump, jumps
from pricing.models.model import Model, Quantity
from pricing.simulation.steps import Move, Paths, Row


@kernel
def log_moments(parameters: Vector, points: Points) -> None:
    t, v0, kappa, theta, sigma, rho, rate, mean, vol = parameters
    put(points, diffusion(take(points), t, v0, kappa, theta, sigma, rho) + jumps(points, rate * t, mean, vol))


def step(row: Row, paths: Paths, move: Move) -> None:
    heston.step(row, paths, move)
    jump(row, paths, move)


BATES = Model(
    "bates",
    (*HESTON.parameters, *JUMPS),
    HESTON.shift_volatility,
    lambda vol, spot, pick: HESTON.guess(0.8 * vol, spot, pick) | guess_jumps(vol, pick),
    log_moments,
    feller=HESTON.feller,
    walk=heston.WALK._replace(step=step),
)


@kernel
def log_moments_from_a_start(parameters: Vector, points: Points) -> None:
    """Of the growth over t from `start` on. Until then the variance moves as it does under the share measure."""
    t, start, v0, kappa, theta, sigma, rho, rate, mean, vol = parameters
    s, speed, sigma = take(points), kappa - rho * sigma, max(sigma, 1e-9)
    memory = -math.expm1(-speed * start) / speed if abs(speed * start) > 1e-9 else start
    by_variance = diffusion(s, t, 1.0, kappa, 0.0, sigma, rho)
    z = scaled(by_variance, -0.5 * sigma * sigma * memory)
    from_pull = scaled(complex_log1p(z), -2.0 * kappa * theta / (sigma * sigma))
    total = from_pull + scaled(by_variance / plus(z, 1.0), v0 * (1.0 - speed * memory))
    total = total + diffusion(s, t, 0.0, kappa, theta, sigma, rho) + jumps(points, rate * t, mean, vol)
    put(points, infinite_where(~(z.real > -1.0) & (abs(s.imag) <= 0.0), total))


BATES_FROM_A_START = replace(
    BATES, parameters=(Quantity("start"), *BATES.parameters), log_moments=log_moments_from_a_start
)
