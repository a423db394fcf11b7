"""Options in many scenarios that move the spot, the volatility and the rate at once.

An option's scenarios lie in a small box, so a method may solve at a few points of it and interpolate. Whatever it
cannot vouch for is solved in full.
"""

import numpy as np

from pricing.batch import Accuracy, Batch, Method
from pricing.costs import FEWEST_TO_INTERPOLATE
from pricing.kernels.jit import Matrix
from pricing.kernels.options import MarketMoves
from pricing.models.model import Model

_SOLVES_AT_ONCE = 2**17


def prices_in_scenarios(model: Model, method: Method, batch: Batch, moves: MarketMoves, accuracy: Accuracy) -> Matrix:
    """A row of prices for each option, and a column for each scenario. At `high`, each is solved in full."""
    if method.interpolate and accuracy != "high" and moves.scenario_count >= FEWEST_TO_INTERPOLATE:
        prices = method.interpolate(batch, moves, accuracy)
    else:
        prices = np.full((len(batch), moves.scenario_count), np.nan)
    unserved = np.flatnonzero(np.isnan(prices.sum(axis=1)))
    rows, columns = np.nonzero(np.isnan(prices[unserved]))
    for start in range(0, len(rows), _SOLVES_AT_ONCE):
        cells = unserved[rows[start : start + _SOLVES_AT_ONCE]], columns[start : start + _SOLVES_AT_ONCE]
        moved = model.shift_volatility(batch.take(cells[0]), moves.vol_shifts(*cells))
        moved = moved.replace(spot=moved["spot"] * moves.ratios(*cells), r=moved["r"] + moves.rate_shifts(*cells))
        prices[cells] = method.price(moved, accuracy)
    return prices
