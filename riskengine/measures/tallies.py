"""Partial results that merge: sums over some positions, by book and by any further keys.

In a tally, the columns of numbers are sums and the others are keys. Tallies merge by adding the rows that agree in
their keys. That is always done in the order of the slices, so a sum does not depend on who made its parts or when.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from riskengine.market.snapshot import Market
from riskengine.portfolio import ALL
from riskengine.rows import Rows
from riskengine.scenarios.matrix import Scenarios
from riskengine.tables import Tables
from riskengine.valuation import Valuation


class Tally(NamedTuple):
    """A name, and what gives the rows to add up for one product's positions. They have a column `book`."""

    name: str
    of: Callable[[Valuation], pl.DataFrame]


def summed(rows: pl.DataFrame) -> pl.DataFrame:
    """One row for each combination of the keys, in the order in which they first appear."""
    keys = [name for name, dtype in rows.schema.items() if not (dtype.is_numeric() or dtype.is_nested())]
    groups = rows.select(keys).unique(maintain_order=True)
    if groups.height == rows.height:
        return rows
    labelled = rows.select(keys).join(groups.with_row_index(), keys, "left", nulls_equal=True, maintain_order="left")
    group = labelled["index"].to_numpy().astype(np.int64)
    return groups.with_columns(_sums(column, group) for column in rows.drop(keys)).select(rows.columns)


def _sums(column: pl.Series, group: Rows) -> pl.Series:
    """Through NumPy, which adds in the rows' order: polars's order depends on the number of threads."""
    if not column.dtype.is_nested():
        return pl.Series(column.name, np.bincount(group, column.to_numpy()))
    order = np.argsort(group, kind="stable")
    starts = np.flatnonzero(np.diff(group[order], prepend=-1))
    return pl.Series(column.name, np.add.reduceat(column.to_numpy()[order], starts))


def with_total(sums: pl.DataFrame, key: str) -> pl.DataFrame:
    """The sums, and those over all the values of a key, under an empty one. Rows with an empty key count only there."""
    return pl.concat([summed(sums.with_columns(pl.lit(ALL).alias(key))), sums.filter(pl.col(key) != ALL)])


@dataclass(frozen=True, eq=False)
class Sums:
    """The tallies of a whole portfolio, what they are of, and the `tables` that measures have made of them so far."""

    tallies: Tables
    market: Market
    scenarios: Scenarios
    tables: Tables = field(default_factory=dict)
    _by_book: Tables = field(default_factory=dict)

    def __getitem__(self, tally: Tally) -> pl.DataFrame:
        """One tally, merged: for the whole portfolio first, and then for each book in order."""
        if tally.name not in self._by_book:
            by_book = with_total(summed(self.tallies[tally.name]), "book")
            self._by_book[tally.name] = by_book.sort("book", maintain_order=True)
        return self._by_book[tally.name]
