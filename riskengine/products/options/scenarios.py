"""Options priced again in full in each scenario.

The scenarios of one ladder differ only in the spot, so they share an exercise boundary, a transform or a grid. Any
other scenario needs a solve of its own.
"""

import numpy as np
import polars as pl

from pricing.batch import Accuracy, Batch, spot_moves
from pricing.risk.measures import tenor_weights
from riskengine.batches import Group
from riskengine.market.curves import NODES
from riskengine.products.product import Changes
from riskengine.rows import Floats, Rows, floats
from riskengine.scenarios.factors import Kind, factors_of
from riskengine.scenarios.matrix import SPOTS_ALONE, Scenarios

MONTH = 30 / 365  # the expiry that a history of volatility is taken to be of
COPIES = 8  # by about which a scenario with its own solve takes more memory


class OptionScenarios:
    """The moves that some options of one currency meet."""

    def __init__(self, positions: pl.DataFrame, currency: str, scenarios: Scenarios) -> None:
        self._spot, self._vol = (scenarios.of_positions(kind, positions) for kind in (Kind.SPOT, Kind.VOL))
        self._rates = scenarios.of_factors(factors_of(Kind.RATE, currency))
        self._decay, self._count = floats(scenarios.columns, "vol_decay"), len(scenarios)
        none, self._ladders = np.empty(0, np.int64), dict(scenarios.ladders())
        self._solved_apart, self._ladders = self._ladders.pop(None, none), {SPOTS_ALONE: none} | self._ladders
        today = np.ones((len(self._spot.values), 1))
        self._spots = {
            ladder: spot_moves(np.hstack([today, self._spot.values[:, columns]]), self._spot.row)
            for ladder, columns in self._ladders.items()
        }

    @property
    def width(self) -> int:
        """About how many numbers one option takes."""
        return self._count + (COPIES - 1) * len(self._solved_apart)

    def changes(self, group: Group, accuracy: Accuracy) -> Changes:
        """Each gain is against today's price from the same call, so that no move is exactly no gain."""
        gains = np.empty((len(group.rows), self._count))
        for ladder, columns in self._ladders.items():
            batch = group.batch if ladder == SPOTS_ALONE else self._shifted(group, columns[:1], today_first=False)
            prices = group.method.revalue(
                batch, self._spots[ladder]._replace(series=self._spot.row[group.rows]), accuracy
            )
            if ladder == SPOTS_ALONE:  # which comes first
                today = prices[:, :1].copy()
            _subtract(prices[:, 1:], today, gains, columns)
        if len(columns := self._solved_apart):
            batch = self._shifted(group, columns, today_first=True)
            spots = batch["spot"] * _after(1, self._spot.of(group.rows, columns))
            prices = group.method.price(batch.replace(spot=spots), accuracy).reshape(len(group.rows), -1)
            _subtract(prices[:, 1:], prices[:, :1], gains, columns)
        return Changes(group.rows, today[:, 0], gains)

    def _shifted(self, group: Group, columns: Rows, today_first: bool) -> Batch:
        """A copy of each option for each of these scenarios, with its volatility and its rate moved."""
        t = group.batch["t"]
        vols = (MONTH / np.maximum(t, MONTH))[:, None] ** self._decay[columns] * self._vol.of(group.rows, columns)
        weights = tenor_weights(np.array(list(NODES.values())), t)
        rates = np.einsum("it,ts->is", weights, self._rates[:, columns])
        vols, rates = (_after(0, moves) if today_first else moves.ravel() for moves in (vols, rates))
        copies = len(columns) + today_first
        batch = Batch({name: np.repeat(column, copies) for name, column in group.batch.columns.items()})
        batch = group.model.shift_volatility(batch, vols)
        return batch.replace(r=batch["r"] + rates)


def _after(no_move: float, moves: Floats) -> Floats:
    """For each row in turn: today, and then its scenarios."""
    return np.column_stack((np.full(len(moves), no_move), moves)).ravel()


def _subtract(prices: Floats, today: Floats, gains: Floats, columns: Rows) -> None:
    """Put prices less today's into these columns of `gains`. A run of columns at a time is quickest."""
    starts = np.flatnonzero(np.diff(columns, prepend=-2) != 1).tolist()
    for start, stop in zip(starts, [*starts[1:], len(columns)], strict=False):
        np.subtract(prices[:, start:stop], today, out=gains[:, columns[start] : columns[start] + stop - start])
