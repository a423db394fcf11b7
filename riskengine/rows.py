"""Tables' columns as arrays, groups of their rows, and the reasons why some rows have no result."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

Rows = NDArray[np.int64]  # the places of some rows of a table
Mask = NDArray[np.bool_]
Floats = NDArray[np.float64]


class Failures:
    """The first reason why each row cannot be done."""

    def __init__(self, count: int) -> None:
        self.failed = np.zeros(count, dtype=bool)
        self._reasons: dict[int, str] = {}

    def add(self, rows: Rows, reasons: str | Iterable[str]) -> None:
        """Fail these rows, for one reason or with one for each."""
        each = [reasons] * len(rows) if isinstance(reasons, str) else reasons
        for row, reason in zip(rows.tolist(), each, strict=True):
            self._reasons.setdefault(row, reason)
        self.failed[rows] = True

    def add_where(self, table: pl.DataFrame, condition: pl.Expr, reason: pl.Expr) -> None:
        """Fail the rows of the table that meet the condition."""
        if len(rows := table.select(condition).to_series().arg_true()):
            self.add(rows.to_numpy(), table[rows].with_columns(_reason=reason)["_reason"])

    def column(self) -> pl.Series:
        """Each row's reason, which is empty if it has not failed."""
        reasons = pl.repeat(None, len(self.failed), dtype=pl.String, eager=True)
        return reasons.scatter(list(self._reasons), list(self._reasons.values())) if self._reasons else reasons


def floats(table: pl.DataFrame, name: str) -> Floats:
    """A column as kernels need it: writable, and NaN where the cell or the whole column is empty."""
    return np.array(table[name].to_numpy(), dtype=float) if name in table.columns else np.full(table.height, np.nan)


def texts(table: pl.DataFrame, name: str) -> NDArray[np.object_]:
    """A column of strings and Nones. Rows with the same text share one string, as a surface is long."""
    if name not in table.columns:
        return np.full(table.height, None)
    distinct = table[name].cast(pl.String).unique().drop_nulls().sort()
    found = distinct.search_sorted(table[name].cast(pl.String)).to_numpy().astype(np.int64)
    return np.array([*distinct, None], object)[np.where(table[name].is_null().to_numpy(), -1, found)]


def where(table: pl.DataFrame, condition: pl.Expr) -> Mask:
    """Whether each row meets the condition. One for which that is unknown does not."""
    return table.with_columns(_meets=condition)["_meets"].fill_null(False).to_numpy()


def alike(table: pl.DataFrame, chosen: Mask, *keys: str) -> Iterator[tuple[tuple[Any, ...], Rows]]:
    """Each combination of the keys among the chosen rows, with the rows that have it."""
    groups = table.select(keys).with_row_index("_row").filter(chosen).group_by(keys, maintain_order=True).agg("_row")
    for key, rows in zip(groups.select(keys).rows(), groups["_row"], strict=True):
        yield key, rows.to_numpy().astype(np.int64)


def places(names: pl.Series) -> tuple[pl.Series, Rows]:
    """The names in order and without repeats, and the place of each among them."""
    distinct = names.unique().sort()
    return distinct, distinct.search_sorted(names).to_numpy().astype(np.int64)


def blocks(rows: Rows, width: int, cells: int = 2**20) -> Iterator[Rows]:
    """The rows in stretches, each of which makes a matrix of this width with at most so many cells."""
    size = max(cells // max(width, 1), 1)
    return (rows[start : start + size] for start in range(0, len(rows), size))


def number_columns(columns: Mapping[str, Floats], failed: Mask) -> list[pl.Series]:
    """Arrays as columns that are empty where the row failed, and never hold a negative zero."""
    return [
        pl.Series(name, np.where(failed, np.nan, values + 0.0), nan_to_null=True) for name, values in columns.items()
    ]
