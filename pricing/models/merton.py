"""Black-Scholes with Poisson jumps. The log of a jump's factor is normal, with mean jump_mean and sd jump_vol."""

import math
from collections.abc import Mapping

import numpy as np

from pricing.kernels.complex_lanes import Complex, complex_expm1, plus, scaled
from pricing.kernels.elementary import expm1
from pricing.kernels.jit import Matrix, Vector, inline, kernel
from pricing.kernels.lanes import splat, store
from pricing.kernels.points import Points, put, take
from pricing.models.black_scholes import normal
from pricing.models.model import VOLATILITY, Model, Pick, Quantity, Span, shift_sigma
from pricing.simulation.steps import Move, Paths, Row, Walk, diffuse

JUMPS = (
    Quantity("jump_rate", 0, 1e4, span=Span(0, 100, 0.02)),
    Quantity("jump_mean", -20, 5, unusual=2, span=Span(-3, 1, 0.05)),
    Quantity("jump_vol", 0, 5, unusual=2, span=Span(0.001, 2, 0.02)),
)


@inline
def jumps(points: Points, count: float, mean: float, vol: float) -> Complex:
    """Jumps of nearly one size make the transform swing, and rise again after it has seemed to vanish.

    The count is the expected one. Minus a whole number stands for exactly that many jumps.
    """
    s = take(points)
    one_jump = s * plus(scaled(s, 0.5 * vol * vol), mean)
    if count <= 0.0:
        store(points.slack, 0, splat(0.0))
        return scaled(one_jump, -count)
    excess = complex_expm1(one_jump)
    store(points.slack, 0, count * (expm1(one_jump.real) - excess.real))
    return scaled(excess, count)


@kernel
def log_moments(parameters: Vector, points: Points) -> None:
    t, sigma, rate, mean, vol = parameters
    put(points, normal(take(points), sigma * sigma * t) + jumps(points, rate * t, mean, vol))


def guess_jumps(vol: float, pick: Pick) -> dict[str, float]:
    return {"jump_rate": pick(0.05, 3), "jump_mean": vol * pick(-1.2, 0.3), "jump_vol": vol * pick(0.15, 1.2)}


def jump_density(row: Mapping[str, float], sizes: Matrix, blur: float) -> Matrix:
    sd = math.hypot(row["jump_vol"], blur)
    return np.asarray(
        row["jump_rate"] * np.exp(-0.5 * ((sizes - row["jump_mean"]) / sd) ** 2) / (sd * math.sqrt(2 * math.pi))
    )


def jump(row: Row, paths: Paths, move: Move) -> None:
    count, mean, vol = move.stream.poisson(row["jump_rate"] * move.dt), row["jump_mean"], row["jump_vol"]
    paths.logs += count * mean + np.sqrt(count) * vol * move.stream.normal()
    paths.logs -= row["jump_rate"] * move.dt * math.expm1(mean + vol * vol / 2)


def step(row: Row, paths: Paths, move: Move) -> None:
    diffuse(paths, row["sigma"] ** 2 * move.dt, move.normals[0])
    jump(row, paths, move)


MERTON = Model(
    "merton",
    (VOLATILITY, *JUMPS),
    shift_sigma,
    lambda vol, _, pick: {"sigma": vol * pick(0.4, 1)} | guess_jumps(vol, pick),
    log_moments,
    jump_density=jump_density,
    walk=Walk(step),
)
