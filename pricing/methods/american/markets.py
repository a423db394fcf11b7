"""Americans in scenarios that move the volatility and the rate too, from boundaries at a few nodes of their box."""

import functools

import numpy as np
from numpy.typing import NDArray

from pricing.batch import SCENARIO_ERRORS, Accuracy, Batch
from pricing.kernels.american import markets
from pricing.kernels.jit import Indices, Matrix, Vector
from pricing.kernels.options import MarketMoves, Options
from pricing.methods import closed_form
from pricing.methods.american.integral import Integral
from pricing.methods.american.regions import put_rates
from pricing.methods.american.routes import hardest_integrals
from pricing.methods.boxes import TOLERATED_SHARE, Attempt, at_nodes, between, rate_ends, until_served, vol_ends

# The box reaches down to these shares of today's volatility and of a put's rate. Below them the boundary runs away.
LEAST_VOL_SHARE, LEAST_RATE_SHARE = 0.25, 0.25
ATTEMPTS: dict[Accuracy, tuple[Attempt, ...]] = {
    "fast": (Attempt(4, 3, 16), Attempt(6, 4, 16), Attempt(8, 5, 32), Attempt(11, 7, 48, 0.02)),
    "standard": (Attempt(5, 4, 16), Attempt(7, 4, 16), Attempt(9, 5, 32), Attempt(13, 7, 48, 0.02)),
}


def interpolate(batch: Batch, moves: MarketMoves, accuracy: Accuracy) -> Matrix:
    """Prices in each scenario, and NaN in those that are left to a full solve."""
    prices, (lowest, highest) = closed_form.interpolate(batch, moves), rate_ends(moves)
    is_left = _may_be_exercised(batch, lowest) | _may_be_exercised(batch, highest)
    box = _Box(batch, moves, trimmed=0.0)
    for rows, route in hardest_integrals(box.corners(), is_left, accuracy):
        attempt = functools.partial(_attempt, batch, moves, route, prices)
        is_left[rows] = False
        is_left[until_served(ATTEMPTS[accuracy], rows, attempt)] = True
    prices[is_left] = np.nan
    return prices


def _may_be_exercised(batch: Batch, rate_shifts: Vector) -> NDArray[np.bool_]:
    r, q = put_rates(batch.replace(r=batch["r"] + rate_shifts))
    return np.asarray(np.maximum(r, r - q) * batch["t"] > 0)


class _Box:
    """The volatilities and the shifts of the rate across which some options are interpolated."""

    def __init__(self, batch: Batch, moves: MarketMoves, trimmed: float) -> None:
        sigma, (lowest_vol, highest_vol) = np.maximum(batch["sigma"], 1e-100), vol_ends(moves, trimmed)
        lowest_rate, highest_rate = rate_ends(moves)
        floor = np.where((batch["sign"] < 0) & (batch["r"] > 0), (LEAST_RATE_SHARE - 1) * batch["r"], -np.inf)
        self.batch, self.rates = batch, between(np.maximum(lowest_rate, floor), highest_rate)
        self.log_vols = between(
            np.log(np.maximum(sigma + lowest_vol, LEAST_VOL_SHARE * sigma)), np.log(sigma + highest_vol)
        )

    def nodes(self, vols: int, rates: int) -> Batch:
        """Each option at each volatility and then rate."""
        columns = {name: np.repeat(self.batch[name], vols * rates) for name in Options._fields}
        sigma = np.repeat(np.exp(at_nodes(self.log_vols, vols)), rates)
        return Batch(columns | {"sigma": sigma, "r": columns["r"] + np.tile(at_nodes(self.rates, rates), vols).ravel()})

    def corners(self) -> list[Batch]:
        """The options at each corner."""
        nodes = self.nodes(2, 2)
        return [nodes.take(slice(corner, None, 4)) for corner in range(4)]


def _attempt(
    batch: Batch, moves: MarketMoves, route: Integral, prices: Matrix, sizes: Attempt, rows: Indices
) -> Indices:
    batch, moves = batch.take(rows), moves.take(rows)
    sizes = sizes if moves.rates.any() else sizes._replace(rates=1)
    box = _Box(batch, moves, sizes.trimmed)
    nodes = box.nodes(sizes.vols, sizes.rates)
    spot_in_cash = np.where(batch["sign"] < 0, batch["spot"] / batch["strike"], 1)
    tolerances = TOLERATED_SHARE * SCENARIO_ERRORS[route.accuracy] * spot_in_cash
    boxes = markets.Boxes(batch["sigma"], box.log_vols, box.rates, tolerances, nodes.options, route.regions(nodes))
    by_scenario = np.empty((3, moves.scenario_count))
    work = markets.Work(sizes.tensor(), sizes.tensor(), np.empty(sizes.vols * sizes.rates), *by_scenario)
    is_served, out = np.empty(len(rows), np.int64), prices[rows]
    markets.add_to_prices(batch.options, boxes, route.rule, moves, sizes.axes(), work, is_served, out)
    prices[rows] = out
    return is_served
