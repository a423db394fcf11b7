"""One product's positions valued: their rows of results, and their books' gains in every scenario."""

import functools

import numpy as np
import polars as pl

from pricing.batch import NOT_CONVERGED, Greeks
from riskengine.products.product import Changes, Product
from riskengine.revaluation import Revaluation
from riskengine.rows import Floats, Mask, floats, number_columns, places
from riskengine.scenarios.historical import VAR_WINDOW
from riskengine.scenarios.matrix import Scenarios
from riskengine.tables import with_all

AMOUNTS = ("value", *Greeks._fields[1:])
IN_SHARES = ("delta", "gamma")  # the other amounts are money, in the currency of the report
LARGEST_AMOUNT = 1e100  # no sum of such amounts overflows


def sizes(positions: pl.DataFrame, converted: bool = True) -> Floats:
    """How many units each position holds, times what one of its currency is worth if it is `converted`."""
    units = pl.col("quantity") * pl.col("multiplier")
    return floats(positions.select(size=units * pl.col("fx") if converted else units), "size")


class Valuation:
    """A position that fails in any way, even in one scenario, has no numbers and counts in no sum.

    `pnl` has a row for each of `books` and a column for each scenario. `book` has each position's place among them.
    """

    def __init__(self, product: Product, scenarios: Scenarios) -> None:
        self.product, self.scenarios, positions = product, scenarios, product.positions
        self._sizes = sizes(positions)
        self.books, self.book = places(positions["book"])
        self._check()
        revaluation, self.pnl = Revaluation(product, scenarios), np.zeros((len(self.books), len(scenarios)))
        for block in revaluation:
            self._add(block)
        self.is_failed = product.failures.failed
        self.is_ok = ~self.is_failed & ~product.is_expired
        self.is_left_out: Mask = self.is_failed[:, None] | self.is_ok[:, None] & revaluation.is_left_out

    def _check(self) -> None:
        product, failures = self.product, self.product.failures
        figures = np.column_stack([*product.values.greeks, *product.values.amounts.values()])
        is_live = pl.Series(~product.is_expired)
        cause = pl.format("there is no exchange rate for {}: add it under [fx]", "currency")
        failures.add_where(product.positions, pl.col("fx").is_null() & is_live, cause)
        cause = pl.format("a {} needs its multiplier, the units in one contract", "instrument")
        failures.add_where(product.positions, pl.col("multiplier").is_null() & is_live, cause)
        rows = product.live
        largest = np.abs(figures[rows]).max(axis=1)
        failures.add(rows[~np.isfinite(largest)], NOT_CONVERGED)
        with np.errstate(all="ignore"):
            is_too_large = ~(np.maximum(largest, 1) * np.abs(self._sizes[rows]) < LARGEST_AMOUNT)
        failures.add(rows[is_too_large], "the position is too large to add up: check its quantity and multiplier")

    def _add(self, block: Changes) -> None:
        """With einsum, whose order of summation is fixed; a matrix product's depends on the number of threads."""
        is_whole = np.isfinite(block.gains.sum(axis=1))
        self.product.failures.add(block.rows[~is_whole], f"in a scenario, {NOT_CONVERGED}")
        kept = np.flatnonzero(is_whole)
        kept = kept[np.argsort(self.book[block.rows[kept]], kind="stable")]
        books, starts = np.unique(self.book[block.rows[kept]], return_index=True)
        for book, own in zip(books, np.split(kept, starts[1:]), strict=False):
            gains = block.gains if len(own) == len(block.rows) else block.gains[own]
            self.pnl[book] += np.einsum("i,ij->j", self._sizes[block.rows[own]], gains)

    def in_money(self, of_one_unit: Floats) -> Floats:
        """Figures of one unit, a row for each position, as amounts in the report's currency. They are 0 unless ok."""
        return self._times(of_one_unit, self._sizes)

    def _times(self, of_one_unit: Floats, sizes: Floats) -> Floats:
        return np.asarray((np.where(self.is_ok, of_one_unit.T, 0) * np.where(self.is_ok, sizes, 0)).T)

    @functools.cached_property
    def amounts(self) -> dict[str, Floats]:
        """Each position's value, its Greeks, and any further amounts of its product."""
        values = self.product.values
        (price, *greeks), units = values.greeks, sizes(self.product.positions, converted=False)
        value = np.zeros(len(price)) if self.product.settles_daily else price
        of_one_unit = dict(zip(AMOUNTS, (value, *greeks), strict=True)) | dict(values.amounts)
        return {
            name: self._times(one, units if name in IN_SHARES else self._sizes) for name, one in of_one_unit.items()
        }

    @functools.cached_property
    def rows(self) -> pl.DataFrame:
        """Each position's `id` and its results. `in_var` says whether it counts in VaR."""
        product, values, is_ok = self.product, self.product.values, pl.Series(self.is_ok)
        numbers = {"price": np.where(self.is_ok, values.greeks.price, 0), **self.amounts, **values.figures}
        status = pl.when(is_ok).then(pl.lit("ok")).when(pl.Series(self.is_failed)).then(pl.lit("failed"))
        is_in_var = [name == VAR_WINDOW for name in self.scenarios.windows]
        rows = product.positions.select(
            "id",
            "currency",
            *number_columns(numbers, self.is_failed),
            *(pl.when(is_ok).then(column).alias(column.name) for column in (*values.marks, product.positions["fx"])),
            *product.completed_terms,
            status=status.otherwise(pl.lit("expired")),
            error=product.failures.column(),
            in_var=self.is_ok & ~self.is_left_out[:, is_in_var].any(axis=1),
        )
        return with_all(rows, product.results)
