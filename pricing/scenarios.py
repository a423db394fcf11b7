"""Options in many scenarios that move the spot, the volatility and the rate at once.

An option's scenarios lie in a small box, so a method may solve at a few points of it and interpolate. Whatever it
cannot vouch for is solved in full.
"""

import numpy as np

from pricing.batch import Accuracy, Batch, Method
from pricing.costs import FEWEST_TO_INTERPOLATE
from pricing.kernels.jit import Indices, Matrix
from pricing.kernels.options import MarketMoves
from pricing.models.model import Model

_SOLVES_AT_ONCE = 2**17


def prices_in_scenarios(
    model: Model, method: Method, batch: Batch, moves: MarketMoves, accuracy: Accuracy, wanted: Indices | None = None
) -> Matrix:
    """A row of prices for each option, and a column for each scenario. At `high`, each is solved in full.

    If only some scenarios are `wanted`, the others may be NaN. They still shape the box, so no price changes.
    """
    if method.interpolate and accuracy != "high" and moves.scenario_count >= FEWEST_TO_INTERPOLATE:
        prices = method.interpolate(batch, moves, accuracy)
    else:
        prices = np.full((len(batch), moves.scenario_count), np.nan)
    unserved = np.flatnonzero(np.isnan(prices.sum(axis=1)))
    wanted = np.arange(moves.scenario_count) if wanted is None else wanted
    rows, places = np.nonzero(np.isnan(prices[np.ix_(unserved, wanted)]))
    columns = wanted[places]
    for start in range(0, len(rows), _SOLVES_AT_ONCE):
        cells = unserved[rows[start : start + _SOLVES_AT_ONCE]], columns[start : start + _SOLVES_AT_ONCE]
        moved = model.shift_volatility(batch.take(cells[0]), moves.vol_shifts(*cells))
        moved = moved.replace(spot=moved["spot"] * moves.ratios(*cells), r=moved["r"] + moves.rate_shifts(*cells))
        prices[cells] = method.price(moved, accuracy)
    return prices
