"""Constant elasticity of variance: dS = (r - q) S dt + sigma S^beta dW, absorbed at zero."""

import numpy as np
from numpy.typing import NDArray

from pricing.batch import Batch
from pricing.kernels.jit import Matrix, Vector
from pricing.models.model import Model, Pick, Quantity, Shift, Span
from pricing.simulation.steps import ON_THE_SPOT, Walk, local_step

MOST_VOLATILITY = 1e8  # on a grid, where more would only cost digits


def shift_volatility(batch: Batch, shift: Shift) -> Batch:
    """The local volatility at today's spot moves, which is sigma spot^(beta - 1)."""
    return batch.replace(sigma=np.maximum(batch["sigma"] + shift * batch["spot"] ** (1 - batch["beta"]), 0))


def guess(vol: float, spot: float, pick: Pick) -> dict[str, float]:
    local, beta = vol * pick(0.7, 1.4), pick(-3, 1.2, "beta")
    return {"sigma": local * spot ** (1 - beta), "beta": beta}


def lacks_moment(batch: Batch, power: Vector) -> NDArray[np.bool_]:
    """Below beta = 1 the spot may reach zero, and above it the right tail falls like a power."""
    beta, random = batch["beta"], (batch["sigma"] > 0) & (batch["t"] > 0)
    return np.asarray(random & np.where(beta > 1, power >= 2 * beta - 1, (beta < 1) & (power < 0)))


def local_variance(batch: Batch, start: Vector, end: Vector, spots: Matrix) -> Matrix:
    return np.minimum(batch["sigma"][:, None] * spots ** (batch["beta"][:, None] - 1), MOST_VOLATILITY) ** 2


CEV = Model(
    "cev",
    (Quantity("sigma", 0, 1e100, span=Span(1e-100, 1e100, 1e-100)), Quantity("beta", -15, 15, span=Span(-12, 4, 1))),
    shift_volatility,
    guess,
    lacks_moment=lacks_moment,
    local_variance=local_variance,
    is_martingale=lambda batch: batch["beta"] <= 1,
    walk=Walk(local_step, exact=False, scales=False, has_forward=lambda row: row["beta"] <= 1, schemes=ON_THE_SPOT),
)
