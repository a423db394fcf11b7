"""Normal inverse Gaussian: theta g + sigma W(g), where the inverse Gaussian clock g has mean t and variance nu t."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from pricing.kernels.complex_lanes import Complex, complex_sqrt, plus, scaled
from pricing.kernels.jit import Matrix, Vector, inline, kernel
from pricing.kernels.points import Points, infinite_where, over, put, take
from pricing.models.model import Model
from pricing.models.vg import LEAST_NU, ON_A_RANDOM_CLOCK, brownian, guess, has_a_second_moment, shift_volatility
from pricing.simulation.steps import Move, Paths, Row, Walk, subordinate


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


def jump_density(row: Mapping[str, float], sizes: Matrix, blur: float) -> Matrix:
    from scipy.special import k1e

    nu, theta, variance = max(row["nu"], LEAST_NU), row["theta"], max(row["sigma"] ** 2, 1e-12)
    root, size = math.sqrt(theta**2 + variance / nu), np.abs(sizes)
    decay = np.exp((theta * sizes - root * size) / variance)
    return np.asarray(root / (math.pi * math.sqrt(variance * nu) * size) * k1e(root * size / variance) * decay)


def clock(row: Row, time: Vector | float, move: Move) -> Vector:
    time = np.maximum(time, 1e-30)
    return move.stream.inverse_gaussian(time, time * time / max(row["nu"], LEAST_NU))


def step(row: Row, paths: Paths, move: Move) -> None:
    w = row["theta"] + row["sigma"] ** 2 / 2
    log_mean = 2 * w / (1 + math.sqrt(1 - 2 * row["nu"] * w))
    subordinate(row, paths, clock(row, move.dt, move), move.normals[0], log_mean * move.dt)


NIG = Model(
    "nig",
    ON_A_RANDOM_CLOCK,
    partial(shift_volatility, limit=0.5),
    guess,
    log_moments,
    "nu (theta + sigma^2 / 2) must be below 1/2",
    jump_density=jump_density,
    walk=Walk(step, has_forward=partial(has_a_second_moment, limit=0.5)),
)
