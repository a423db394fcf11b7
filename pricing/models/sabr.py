"""dF = a F^beta dW, da = nu a dZ, with dW dZ = rho dt and a(0) = alpha. F, the forward to expiry, is absorbed at 0."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from pricing.batch import Batch
from pricing.kernels.jit import Matrix, Vector
from pricing.models.model import Factor, Model, Pick, Quantity, Shift, Span
from pricing.simulation.steps import Move, Paths, Row, Walk, absorbing

WANDERS = 4.5  # standard deviations of log a that a grid spans


def forward(batch: Batch) -> Vector:
    return batch["spot"] * np.exp((batch["r"] - batch["q"]) * batch["t"])


def shift_volatility(batch: Batch, shift: Shift) -> Batch:
    """The local volatility at the forward moves, which is alpha F^(beta - 1)."""
    return batch.replace(alpha=np.maximum(batch["alpha"] + shift * forward(batch) ** (1 - batch["beta"]), 0))


def guess(vol: float, spot: float, pick: Pick) -> dict[str, float]:
    local, beta = vol * pick(0.7, 1.3), pick(0, 1, "beta")
    return {"alpha": local * spot ** (1 - beta), "beta": beta, "nu": pick(0.2, 3), "rho": pick(-0.9, 0.5)}


def lacks_moment(batch: Batch, power: Vector) -> NDArray[np.bool_]:
    """Below beta = 1 the forward may reach zero. At 1, only correlation can tame the tails of a random volatility."""
    excess = np.maximum(power * (power - 1), 0)
    wild = (batch["nu"] > 0) & (excess > 0) & (power * batch["rho"] > -np.sqrt(excess))
    return np.asarray((batch["alpha"] > 0) & (batch["t"] > 0) & np.where(batch["beta"] < 1, power < 0, wild))


def local_variance(batch: Batch, start: Vector, end: Vector, spots: Matrix) -> Matrix:
    return np.asarray((batch["alpha"][:, None] * spots ** (batch["beta"][:, None] - 1)) ** 2)


def volatility_factor(row: Mapping[str, float], shares: Vector) -> Factor:
    """a / alpha, on nodes that are close to even in its logarithm."""
    wander = max(row["nu"] * math.sqrt(row["t"]), 1e-3)
    low, high = -min(WANDERS + wander / 2, 9 / wander), min(WANDERS, 9 / wander)
    nodes = np.exp(2 * wander * np.sinh(math.asinh(low / 2) * (1 - shares) + math.asinh(high / 2) * shares))
    return Factor(nodes, 1.0, nodes**2, 0 * nodes, row["nu"] * nodes, row["rho"], 1.0, math.exp(min(4 * wander, 20)))


def step(row: Row, paths: Paths, move: Move) -> None:
    """a / alpha is exact, and so is the part of the forward's noise that goes with it."""
    (before,), nu, rho, dt = paths.factors, max(row["nu"], 1e-9), row["rho"], move.dt
    growth = np.expm1(nu * math.sqrt(dt) * move.normals[1] - nu * nu * dt / 2)
    local = move.local_variance(paths.logs) * before**2
    variance = local * dt * (1 + (1 + growth) ** 2) / 2
    absorbing(
        paths,
        move,
        variance,
        rho * np.sqrt(local) * growth / nu + np.sqrt((1 - rho * rho) * variance) * move.normals[0],
    )
    paths.factors = [before * (1 + growth)]


SABR = Model(
    "sabr",
    (
        Quantity("alpha", 0, 1e15, span=Span(1e-12, 1e12, 1e-12)),
        Quantity("beta", 0, 1, span=Span(0, 1, 1, linear=True)),  # at one volatility, log alpha is straight in it
        Quantity("nu", 0, 100, unusual=20, span=Span(0.001, 50, 0.1)),
        Quantity("rho", -1, 1, span=Span(-0.999, 0.999, 1)),
    ),
    shift_volatility,
    guess,
    lacks_moment=lacks_moment,
    local_variance=local_variance,
    second_factor=volatility_factor,
    of_forward=True,
    walk=Walk(step, 2, lambda _: (1,), exact=False, scales=False, has_forward=lambda _: False),
)
