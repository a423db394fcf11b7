"""Stochastic local volatility: Heston's model with the spot's volatility multiplied by a leverage L(t, S)."""

import numpy as np

from pricing.models import heston
from pricing.models.heston import HESTON
from pricing.models.local_vol import mean_square
from pricing.models.model import Model
from pricing.simulation.steps import Move, Paths, Row


def step(row: Row, paths: Paths, move: Move) -> None:
    heston.step(row, paths, move, np.sqrt(move.local_variance(paths.logs)))


SLV = Model(
    "slv",
    HESTON.parameters,
    HESTON.shift_volatility,
    surface="leverage",
    local_variance=lambda *given: mean_square("leverage", *given),
    second_factor=HESTON.second_factor,
    walk=heston.WALK._replace(step=step, scales=False),
)
