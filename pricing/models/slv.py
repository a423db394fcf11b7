"""Stochastic local volatility: Heston's model with the spot's volatility multiplied by a leverage L(t, S)."""

from pricing.models.heston import HESTON
from pricing.models.local_vol import mean_square
from pricing.models.model import Model

SLV = Model(
    "slv",
    HESTON.parameters,
    HESTON.shift_volatility,
    surface="leverage",
    local_variance=lambda *given: mean_square("leverage", *given),
    second_factor=HESTON.second_factor,
)
