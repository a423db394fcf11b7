"""Stochastic local volatility: Heston's model with the spot's volatility multiplied by a leverage L(t, S)."""

import numpy as np
from numpy.typing import NDArray

from pricing.batch import Batch
from pricing.kernels.jit import Vector
from pricing.models import heston, laws
from pricing.models.heston import HESTON
from pricing.models.local_vol import mean_square
from pricing.models.model import Model
from pricing.simulation.steps import Move, Paths, Row


def step(row: Row, paths: Paths, move: Move) -> None:
    heston.step(row, paths, move, np.sqrt(move.local_variance(paths.logs)))


def lacks_moment(batch: Batch, power: Vector) -> NDArray[np.bool_]:
    """Far out the leverage is flat, and the tail is that of Heston's model with the variance scaled by its square."""
    far = np.where(power > 0, 1e300, 1e-300)[:, None]
    scale = mean_square("leverage", batch, 0 * batch["t"], batch["t"], far)[:, 0]
    scaled = batch.replace(v0=batch["v0"] * scale, theta=batch["theta"] * scale, sigma=batch["sigma"] * np.sqrt(scale))
    return laws.lacks_moment(HESTON, scaled, power)


SLV = Model(
    "slv",
    HESTON.parameters,
    HESTON.shift_volatility,
    lacks_moment=lacks_moment,
    surface="leverage",
    local_variance=lambda *given: mean_square("leverage", *given),
    second_factor=HESTON.second_factor,
    walk=heston.WALK._replace(step=step, scales=False),
)
