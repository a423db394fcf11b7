"""Options priced again in each scenario.

The scenarios of one ladder differ only in the spot, so they share an exercise boundary, a transform or a grid. The
others of each window go to `pricing.scenarios` together.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from pricing.batch import Accuracy, spot_moves
from pricing.kernels.options import MarketMoves, SpotMoves
from pricing.scenarios import prices_in_scenarios
from riskengine.batches import Group
from riskengine.market.curves import NODES
from riskengine.products.product import Changes
from riskengine.rows import Floats, Rows, floats
from riskengine.scenarios.factors import Kind, factors_of
from riskengine.scenarios.matrix import SPOTS_ALONE, Scenarios

MONTH = 30 / 365  # the expiry that a history of volatility is taken to be of
_TENORS = np.array(list(NODES.values()))


class _Stretch(NamedTuple):
    """The moves of some scenarios, after a first column that moves nothing."""

    columns: Rows
    spots: SpotMoves
    vols: Floats
    rates: Floats
    vol_decay: float

    def of(self, group: Group) -> MarketMoves:
        t = group.batch["t"]
        place = np.interp(t, _TENORS, np.arange(len(_TENORS)))
        tenors, spots = np.minimum(place.astype(np.int64), len(_TENORS) - 2), self.spots
        shares = (MONTH / np.maximum(t, MONTH)) ** self.vol_decay
        return MarketMoves(
            spots._replace(series=spots.series[group.rows]), self.vols, shares, self.rates, tenors, place - tenors
        )


class OptionScenarios:
    """The moves that some options of one currency meet. `count` includes those that only shape a window's box."""

    def __init__(self, positions: pl.DataFrame, currency: str, scenarios: Scenarios) -> None:
        self._wanted = np.array(scenarios.within.columns) if scenarios.within else None
        scenarios = scenarios.within.scenarios if scenarios.within else scenarios
        spots, vols = (scenarios.of_positions(kind, positions) for kind in (Kind.SPOT, Kind.VOL))
        rates, decay = scenarios.of_factors(factors_of(Kind.RATE, currency)), floats(scenarios.columns, "vol_decay")

        def stretch(columns: Rows) -> _Stretch:
            ratios = spot_moves(_after(1, spots.values[:, columns]), spots.row)
            shifts = (_after(0, moves[:, columns]) for moves in (vols.values, rates))
            return _Stretch(columns, ratios, next(shifts), next(shifts), decay[columns].max(initial=0))

        ladders = dict(scenarios.ladders())
        self.count, self._spots_alone = len(scenarios), stretch(ladders.pop(SPOTS_ALONE, np.empty(0, np.int64)))
        self._ladders, self._windows = list(map(stretch, ladders.values())), list(map(stretch, scenarios.off_ladders()))

    def changes(self, group: Group, accuracy: Accuracy) -> Changes:
        """Each gain is against today's price from the same call, so that no move is exactly no gain."""
        (rows, model, method, batch), gains = group, np.empty((len(group.rows), self.count))
        prices = method.revalue(batch, self._spots_alone.of(group).spots, accuracy)
        _subtract(prices[:, 1:], today := prices[:, :1].copy(), gains, self._spots_alone.columns)
        for ladder in self._ladders:
            moves = ladder.of(group)
            shifted = model.shift_volatility(batch, moves.vol_shifts(columns=1))
            shifted = shifted.replace(r=batch["r"] + moves.rate_shifts(columns=1))
            _subtract(method.revalue(shifted, moves.spots, accuracy)[:, 1:], today, gains, ladder.columns)
        for window in self._windows:
            wanted = None if self._wanted is None else np.flatnonzero([True, *np.isin(window.columns, self._wanted)])
            prices = prices_in_scenarios(model, method, batch, window.of(group), accuracy, wanted)
            _subtract(prices[:, 1:], prices[:, :1], gains, window.columns)
        return Changes(rows, today[:, 0], gains if self._wanted is None else gains[:, self._wanted])


def _after(no_move: float, moves: Floats) -> Floats:
    return np.ascontiguousarray(np.column_stack((np.full(len(moves), float(no_move)), moves)))


def _subtract(prices: Floats, today: Floats, gains: Floats, columns: Rows) -> None:
    """Put prices less today's into these columns of `gains`. A run of columns at a time is quickest."""
    starts = np.flatnonzero(np.diff(columns, prepend=-2) != 1).tolist()
    for start, stop in zip(starts, [*starts[1:], len(columns)], strict=False):
        np.subtract(prices[:, start:stop], today, out=gains[:, columns[start] : columns[start] + stop - start])
