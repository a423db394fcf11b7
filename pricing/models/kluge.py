"""Kluge's model of electricity: log S = f(t) + X + Y, where f fits the forward and X(0) = Y(0) = 0.

dX = -alpha X dt + sigma dW, and Y decays at the rate beta between upward jumps of rate lambda and mean 1 / eta.
"""

import math
from dataclasses import replace

import numpy as np

from pricing.kernels.complex_lanes import complex_log1p, log_of_share, plus, scaled
from pricing.kernels.jit import Vector, kernel
from pricing.kernels.points import Points, infinite_where, over, put, take
from pricing.models.black_scholes import normal
from pricing.models.model import VOLATILITY, Model, Pick, Quantity, Span, shift_sigma
from pricing.simulation.steps import Move, Paths, Row, Walk, memory, reverted

LEAST_SPEED = 1e-30  # stands in for zero


@kernel
def log_moments(parameters: Vector, points: Points) -> None:
    t, alpha, sigma, beta, eta, lambda_ = parameters
    s, alpha, beta = take(points), max(alpha, LEAST_SPEED), max(beta, LEAST_SPEED)
    variance = -sigma * sigma * math.expm1(-2.0 * alpha * t) / (2.0 * alpha)
    # The log of (eta - s exp(-beta t)) / (eta - s), whose two logs would cancel where beta t is small.
    if beta * t < 1.0:
        log_ratio = complex_log1p(scaled(s, -math.expm1(-beta * t)) / plus(scaled(s, -1.0), eta))
    else:
        log_ratio = log_of_share(scaled(s, -math.exp(-beta * t)), eta) - log_of_share(scaled(s, -1.0), eta)
    spikes = over(lambda_ / beta if t > 0.0 else 0.0, infinite_where(s.real >= eta, log_ratio))
    put(points, normal(s, variance) + spikes)


def guess(vol: float, _: float, pick: Pick) -> dict[str, float]:
    diffusion = {"alpha": pick(0.1, 8), "sigma": vol * pick(0.6, 2)}
    return diffusion | {"beta": pick(0.5, 30), "eta": 1 + pick(0.7, 6) / vol, "lambda": pick(0.3, 10)}


def log_mean(row: Row, t: float) -> float:
    """Of exp(X + Y), which is divided out so that the model meets the forward."""
    beta = max(row["beta"], LEAST_SPEED)
    spikes = row["lambda"] / beta * math.log1p(beta * memory(beta, t) / (row["eta"] - 1))
    return row["sigma"] ** 2 * memory(2 * row["alpha"], t) / 2 + spikes


def step(row: Row, paths: Paths, move: Move) -> None:
    (x, y), dt, stream = paths.factors, move.dt, move.stream
    counts, spikes = stream.poisson(row["lambda"] * dt), y * math.exp(-row["beta"] * dt)
    for spike in range(int(counts.max())):
        spikes -= (
            (counts > spike) * np.log(stream.uniform()) / row["eta"] * np.exp(-row["beta"] * dt * stream.uniform())
        )
    paths.factors = [reverted(x, row["alpha"], row["sigma"], dt, move.normals[0]), spikes]
    paths.logs += sum(paths.factors) - x - y - log_mean(row, move.start + dt) + log_mean(row, move.start)
    paths.diffusion = row["sigma"] ** 2 * dt


KLUGE = Model(
    "kluge",
    (
        Quantity("alpha", 0, 1e4, span=Span(0, 500, 0.1)),
        replace(VOLATILITY, unusual=10, implausible=30, span=Span(0.001, 20, 0.01)),
        Quantity("beta", 0, 1e4, span=Span(0, 1000, 0.1)),
        Quantity("eta", 1, 1e6, span=Span(1.01, 1000, 0.1)),
        Quantity("lambda", 0, 1e4, span=Span(0, 500, 0.1)),
    ),
    shift_sigma,
    guess,
    log_moments,
    "eta must be above 1",
    is_martingale=lambda batch: batch["t"] == 0,
    walk=Walk(step, start=lambda _: (0, 0), conditions=False, has_forward=lambda row: row["eta"] > 2),
)
