"""Full revaluation of positions, a block at a time so that memory stays small."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from pricing.batch import Accuracy, Batch, spot_moves
from pricing.kernels.jit import Matrix
from pricing.methods.spot import SPOT
from pricing.models.model import Model
from workers.rows import Failures, Group, floats, option_groups

PRICES_AT_ONCE = 2**20

_SHARES = Model("stock", (), lambda batch, shift: batch)


def groups_of(contracts: pl.DataFrame, failures: Failures) -> Iterator[Group]:
    """All that has not expired or failed."""
    is_stock, expired = (contracts["mark"].eq_missing(mark).to_numpy() for mark in ("spot", "expired"))
    if len(rows := np.flatnonzero(is_stock & ~failures.failed)):
        yield Group(rows, _SHARES, SPOT, Batch({"spot": floats(contracts, "spot")[rows]}))
    yield from option_groups(contracts, ~is_stock & ~expired, failures)


def blocks(group: Group, scenario_count: int) -> Iterator[Group]:
    size = max(PRICES_AT_ONCE // scenario_count, 1)
    return (group.take(slice(start, start + size)) for start in range(0, len(group.rows), size))


class Moves:
    """Each underlying's factors on its spot: first 1, then those that all share, then those of its own history.

    An underlying with no history does not move in those, and `has_history` says so.
    """

    def __init__(self, contracts: pl.DataFrame, shared: ArrayLike, returns: pl.DataFrame | None) -> None:
        names = [] if returns is None else returns["underlying"].to_list()
        history = np.empty((0, 0)) if returns is None else returns["factors"].to_numpy()
        history = np.vstack([history, np.ones(history.shape[1])])
        places = dict(zip(names, range(len(names)), strict=True))
        series = contracts["underlying"].replace_strict(places, default=len(names), return_dtype=pl.Int64)
        self._moves = spot_moves(np.hstack([np.tile(np.append(1, shared), (len(history), 1)), history]), series)
        self.shared, self.days = slice(1, 1 + np.size(shared)), history.shape[1]
        self.has_history: NDArray[np.bool_] = self._moves.series < len(names)

    def prices(self, group: Group, accuracy: Accuracy) -> Matrix:
        return group.method.revalue(group.batch, self._moves._replace(series=self._moves.series[group.rows]), accuracy)
