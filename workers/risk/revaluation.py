"""Full revaluation of positions, a block at a time so that memory stays small."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from pricing.batch import Accuracy, Batch, spot_moves
from pricing.kernels.jit import Matrix
from pricing.methods.spot import SPOT
from pricing.models.model import Model
from pricing.risk.measures import tenor_weights
from riskengine.batches import Group, option_groups
from riskengine.rows import Failures, Rows, floats
from workers.risk.moves import NODES

PRICES_AT_ONCE = 2**20
COPIES = 8  # by about which a scenario with its own price takes more memory
MONTH = 30 / 365  # the expiry that a history of volatility is taken to be of

_SHARES = Model("stock", (), lambda batch, shift: batch)


def groups_of(contracts: pl.DataFrame, failures: Failures) -> Iterator[Group]:
    """All that has not expired or failed."""
    is_stock, expired = (contracts["mark"].eq_missing(mark).to_numpy() for mark in ("spot", "expired"))
    if len(rows := np.flatnonzero(is_stock & ~failures.failed)):
        yield Group(rows, _SHARES, SPOT, Batch({"spot": floats(contracts, "spot")[rows]}))
    yield from option_groups(contracts, ~is_stock & ~expired, failures)


def blocks(group: Group, scenario_count: int) -> Iterator[Group]:
    size = max(PRICES_AT_ONCE // max(scenario_count, 1), 1)
    return (group.take(slice(start, start + size)) for start in range(0, len(group.rows), size))


class _Factor:
    """One kind of move: a row for each name and tenor, and after them those of a name that has none."""

    def __init__(self, moves: pl.DataFrame, kind: str, names: pl.Series, values: Matrix, absent: float) -> None:
        own, self.width = (moves["kind"] == kind).to_numpy(), len(NODES) if kind == "rate" else 1
        known = moves["name"].filter(own).gather_every(self.width).to_list()
        self.moved, places = bool(known), dict(zip(known, range(len(known)), strict=True))
        self.row = names.replace_strict(places, default=len(known), return_dtype=pl.Int64).to_numpy()
        self.values = np.vstack([values[own], np.full((self.width, values.shape[1]), absent)])
        self.lacking = np.isnan(self.values[:: self.width])
        self.values[np.isnan(self.values)] = kind in ("spot", "fx")


class Scenarios:
    """Those of `moves`, or some columns of them, after spot factors that all underlyings share.

    A position that lacks a history is `missing` from the scenarios of that period, and has no change in them.
    """

    def __init__(
        self,
        contracts: pl.DataFrame,
        shared: ArrayLike = (),
        moves: pl.DataFrame | None = None,
        columns: pl.DataFrame | None = None,
        vol_decay: float = 0.0,
        chosen: Rows | slice = slice(None),
    ) -> None:
        if moves is None or columns is None:
            moves, values = pl.DataFrame(schema={"kind": pl.String, "name": pl.String}), np.empty((0, 0))
            self._period, self._own, self._decay = np.empty(0, int), np.empty(0, bool), np.empty(0)
        else:
            values = moves["moves"].to_numpy()[:, chosen]
            self._period, self._own = (columns[name].to_numpy()[chosen] for name in ("period", "own_price"))
            self._decay = vol_decay * columns["historical"].to_numpy()[chosen]  # a named shift is taken as it stands
        underlying, currency = contracts["underlying"], contracts["currency"]
        self._spot, self._vol = (
            _Factor(moves, "spot", underlying, values, np.nan),
            _Factor(moves, "vol", underlying, values, 0),
        )
        self._rate, self._fx = _Factor(moves, "rate", currency, values, 0), _Factor(moves, "fx", currency, values, 1)
        self._shared = np.size(shared)
        first = np.tile(np.append(1, shared), (len(self._spot.values), 1))
        self._spot_moves = spot_moves(np.hstack([first, self._spot.values[:, ~self._own]]), self._spot.row)
        self.missing = self._missing(contracts)

    def _missing(self, contracts: pl.DataFrame) -> NDArray[np.bool_]:
        """For each position and period."""
        _, firsts = np.unique(self._period, return_index=True)
        spot, fx, vol, rate = (one.lacking[:, firsts][one.row] for one in (self._spot, self._fx, self._vol, self._rate))
        timeless = contracts["mark"].is_in(("spot", "payoff")).fill_null(False).to_numpy()
        return np.asarray(spot | fx | (vol | rate) & ~timeless[:, None])

    @property
    def count(self) -> int:
        return len(self._own)

    @property
    def weight(self) -> int:
        return self._shared + self.count + (COPIES - 1) * int(self._own.sum())

    def prices(self, group: Group, accuracy: Accuracy) -> Matrix:
        """Today's, those at the shared factors, and those of the scenarios that only move spots."""
        moves = self._spot_moves._replace(series=self._spot.row[group.rows])
        return group.method.revalue(group.batch, moves, accuracy)

    def changes(self, group: Group, accuracy: Accuracy) -> tuple[Matrix, Matrix, Matrix]:
        """Today's price, and its changes at the shared factors and in the scenarios, in today's units of its currency.

        Each is against a price from the same call, so that no move is exactly no change.
        """
        prices = self.prices(group, accuracy)
        base = prices[:, :1].copy()
        prices -= base
        changes = prices[:, 1 + self._shared :]
        if self._own.any():
            plain, changes = changes, np.empty((len(base), self.count))
            changes[:, ~self._own], changes[:, self._own] = plain, self._own_changes(group, accuracy)
        if self._fx.moved:
            factors = self._fx.values[self._fx.row[group.rows]]
            changes = changes * factors + base * (factors - 1)
        if (missing := self.missing[group.rows]).any():
            changes[missing[:, np.unique(self._period, return_inverse=True)[1]]] = 0
        return base, prices[:, 1 : 1 + self._shared], changes

    def _own_changes(self, group: Group, accuracy: Accuracy) -> Matrix:
        rows, own = group.rows, self._own

        def after_today(moves: Matrix, still: float) -> NDArray[np.float64]:
            return np.column_stack((np.full(len(rows), still), moves)).ravel()

        batch = Batch({name: np.repeat(column, 1 + own.sum()) for name, column in group.batch.columns.items()})
        if "t" in batch.columns:
            t = group.batch["t"]
            share = (MONTH / np.maximum(t, MONTH))[:, None] ** self._decay[own]
            batch = group.model.shift_volatility(
                batch, after_today(share * self._vol.values[:, own][self._vol.row[rows]], 0)
            )
            batch = batch.replace(r=batch["r"] + after_today(self._rate_shifts(rows, t), 0))
        spots = batch["spot"] * after_today(self._spot.values[:, own][self._spot.row[rows]], 1)
        prices = group.method.price(batch.replace(spot=spots), accuracy).reshape(len(rows), -1)
        return np.asarray(prices[:, 1:] - prices[:, :1])

    def _rate_shifts(self, rows: Rows, t: NDArray[np.float64]) -> Matrix:
        curves = self._rate.values[:, self._own].reshape(-1, len(NODES), self._own.sum())
        weights, shifts = tenor_weights(np.array(list(NODES.values())), t), np.empty((len(rows), self._own.sum()))
        for currency in np.unique(self._rate.row[rows]):
            alike = self._rate.row[rows] == currency
            shifts[alike] = np.einsum("it,ts->is", weights[alike], curves[currency])
        return shifts
