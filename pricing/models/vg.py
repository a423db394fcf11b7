"""Variance gamma: theta g + sigma W(g), where the gamma clock g has mean t and variance nu t."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from pricing.batch import Batch
from pricing.kernels.complex_lanes import Complex, complex_log1p, plus, scaled
from pricing.kernels.jit import Matrix, Vector, inline, kernel
from pricing.kernels.points import Points, infinite_where, over, put, take
from pricing.models.model import VOLATILITY, Model, Pick, Quantity, Shift, Span, shift_sigma
from pricing.simulation.steps import Move, Paths, Row, Walk, subordinate

LEAST_NU = 1e-30  # stands in for zero
ON_A_RANDOM_CLOCK = (
    replace(VOLATILITY, span=Span(1e-4, 5, 1e-3)),
    Quantity("nu", 0, 1000, span=Span(1e-4, 50, 1e-3)),
    Quantity("theta", -100, 100, unusual=10, span=Span(-20, 20, 0.01)),
)


@inline
def brownian(s: Complex, sigma: float, theta: float) -> Complex:
    """The exponent of theta t + sigma W(t), by unit of time."""
    return s * plus(scaled(s, 0.5 * sigma * sigma), theta)


@inline
def exponent(s: Complex, sigma: float, nu: float, theta: float) -> Complex:
    nu = max(nu, LEAST_NU)
    z = scaled(brownian(s, sigma, theta), -nu)
    return infinite_where(z.real <= -1.0, scaled(complex_log1p(z), -1.0 / nu))


@kernel
def log_moments(parameters: Vector, points: Points) -> None:
    t, sigma, nu, theta = parameters
    put(points, over(t, exponent(take(points), sigma, nu, theta)))


def shift_volatility(batch: Batch, shift: Shift, limit: float) -> Batch:
    """Sigma moves. Theta gives way where nu (theta + sigma^2 / 2) would go over halfway to its limit."""
    shifted, theta = shift_sigma(batch, shift), batch["theta"]
    room = np.maximum(limit / np.maximum(batch["nu"], LEAST_NU) - theta - batch["sigma"] ** 2 / 2, 0)
    return shifted.replace(theta=theta - np.maximum((shifted["sigma"] ** 2 - batch["sigma"] ** 2 - room) / 2, 0))


def guess(vol: float, _: float, pick: Pick) -> dict[str, float]:
    return {"sigma": vol * pick(0.5, 1.2), "nu": pick(0.03, 1.2), "theta": vol * pick(-1.8, 0.4)}


def jump_density(row: Mapping[str, float], sizes: Matrix, blur: float) -> Matrix:
    nu, theta = max(row["nu"], LEAST_NU), row["theta"]
    mean_sizes = nu / 2 * (math.sqrt(theta**2 + 2 * row["sigma"] ** 2 / nu) + theta * np.sign(sizes))
    return np.asarray(np.exp(-np.abs(sizes) / np.maximum(mean_sizes, 1e-100)) / (nu * np.abs(sizes)))


def clock(row: Row, time: Vector | float, move: Move) -> Vector:
    nu = max(row["nu"], 1e-12)
    return nu * move.stream.gamma(time / nu)


def step(row: Row, paths: Paths, move: Move) -> None:
    nu = max(row["nu"], LEAST_NU)
    log_mean = -math.log1p(-nu * (row["theta"] + row["sigma"] ** 2 / 2)) / nu
    subordinate(row, paths, clock(row, move.dt, move), move.normals[0], log_mean * move.dt)


def has_a_second_moment(row: Row, limit: float = 1.0) -> bool:
    return 2 * row["nu"] * (row["theta"] + row["sigma"] ** 2) < limit


VG = Model(
    "vg",
    ON_A_RANDOM_CLOCK,
    partial(shift_volatility, limit=1.0),
    guess,
    log_moments,
    "nu (theta + sigma^2 / 2) must be below 1",
    jump_density=jump_density,
    walk=Walk(step, has_forward=has_a_second_moment),
)
