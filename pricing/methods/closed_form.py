"""European options under Black-Scholes. Every accuracy gives the same, full, precision."""

import numpy as np

from pricing.batch import POINT, Accuracy, Batch, Greeks, Method
from pricing.kernels import black
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.options import MarketMoves, SpotMoves


def price(batch: Batch, accuracy: Accuracy = "standard") -> Vector:
    out = np.empty(len(batch))
    black.prices(batch.options, batch["sigma"], out)
    return out


def greeks(batch: Batch, accuracy: Accuracy = "standard") -> Greeks:
    delta, gamma, by_sigma, by_r = np.empty((4, len(batch)))
    black.derivatives(batch.options, batch["sigma"], delta, gamma, by_sigma, by_r)
    today = price(batch)
    return Greeks(today, delta, gamma, by_sigma * POINT, price(batch.a_day_later()) - today, by_r * POINT)


def revalue(batch: Batch, moves: SpotMoves, accuracy: Accuracy = "standard") -> Matrix:
    out = np.empty((len(batch), moves.factors.shape[1]))
    black.scenario_prices(batch.options, batch["sigma"], moves, out)
    return out


def interpolate(batch: Batch, moves: MarketMoves, accuracy: Accuracy = "standard") -> Matrix:
    """Prices in scenarios that move more than the spot. A formula needs no nodes, so these are exact."""
    out = np.empty((len(batch), moves.scenario_count))
    black.market_prices(batch.options, batch["sigma"], moves, out)
    return out


CLOSED_FORM = Method("closed_form", price, greeks, revalue, interpolate=interpolate)
