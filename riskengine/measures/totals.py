"""Values and Greeks added up by book and underlying, by expiry, and by tenor."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from pricing.market.curve import YEAR
from riskengine.market.curves import TENORS
from riskengine.measures.measure import BOOK, MISSING, MONEY, Sum
from riskengine.measures.positions import AMOUNT_COLUMNS
from riskengine.measures.tallies import Sums, Tally, with_total
from riskengine.rows import floats
from riskengine.tables import Table, Tables, count, number, text
from riskengine.valuation import AMOUNTS, Valuation

# The most days to expiry in each.
BUCKETS = {"1W": 7, "1M": 31, "3M": 92, "6M": 183, "1Y": 366, "2Y": 731, "5Y": 1827, "longer": np.inf}

UNDERLYING = text("underlying", meaning="The underlying. An empty one stands for all of them")
CURRENCY = text("currency", meaning="The currency. An empty one stands for all of them")
TOTALS = Table(
    "totals",
    "A row for each book and underlying.",
    (
        BOOK,
        UNDERLYING,
        count("positions", meaning="How many positions there are"),
        MISSING,
        *AMOUNT_COLUMNS,
        number("delta_cash", meaning="Delta times spot, which can be added up across underlyings", unit=MONEY),
    ),
)
VEGA_BUCKETS = Table(
    "vega_buckets",
    "A row for each book, underlying and bucket of expiries.",
    (
        BOOK,
        UNDERLYING,
        text("bucket", meaning="The time within which the options expire", words=tuple(BUCKETS)),
        TOTALS["vega"],
        MISSING,
    ),
)
RHO_TENORS = Table(
    "rho_tenors",
    "A row for each book, currency and tenor.",
    (
        BOOK,
        CURRENCY,
        text("tenor", meaning="The tenor", words=tuple(TENORS)),
        replace(TOTALS["rho"], meaning="Its part of rho. An option's is shared between the tenors around its expiry"),
        MISSING,
    ),
)


def counted_rows(valuation: Valuation, *keys: str) -> pl.DataFrame:
    """Each position's book and these keys, with 1 under `missing` if it failed and under `priced` if it is ok."""
    counts = {"missing": valuation.is_failed, "priced": valuation.is_ok}
    return valuation.product.positions.select(
        "book", *keys, **{name: one.astype(float) for name, one in counts.items()}
    )


def _totals(valuation: Valuation) -> pl.DataFrame:
    amounts = {name: valuation.amounts[name] for name in AMOUNTS}
    cash = valuation.in_money(valuation.product.values.greeks.delta * np.nan_to_num(floats(valuation.rows, "spot")))
    return counted_rows(valuation, "underlying").with_columns(**amounts, delta_cash=cash, positions=1.0)


def _vegas(valuation: Valuation) -> pl.DataFrame:
    product, vega = valuation.product, valuation.amounts["vega"]
    bucket = np.searchsorted(list(BUCKETS.values()), np.rint(product.years_to_expiry * YEAR))
    by_bucket = {name: np.where(bucket == place, vega, 0) for place, name in enumerate(BUCKETS)}
    return counted_rows(valuation, "underlying").with_columns(**by_bucket).filter(product.has_time_left)


def _rhos(valuation: Valuation) -> pl.DataFrame:
    by_tenor = dict(zip(TENORS, valuation.in_money(valuation.product.rho_by_tenor).T, strict=True))
    return counted_rows(valuation, "currency").with_columns(**by_tenor).filter(valuation.product.has_time_left)


@dataclass(frozen=True)
class Totals(Sum):
    """The value and the Greeks of each book and underlying."""

    tables = (TOTALS,)
    tallies = (Tally("by_underlying", _totals),)

    def added_up(self, sums: Sums) -> Tables:
        table = with_total(sums[self.tallies[0]], "underlying").sort("book", "underlying")
        is_known = (pl.col("priced") > 0) | (pl.col("missing") == 0)
        return {TOTALS.name: table.with_columns(pl.when(is_known).then(pl.col(*AMOUNTS, "delta_cash")))}


@dataclass(frozen=True)
class Buckets(Sum):
    """Vega by the time to expiry, and rho by tenor."""

    tables = (VEGA_BUCKETS, RHO_TENORS)
    tallies = (Tally("by_expiry", _vegas), Tally("by_tenor", _rhos))

    def added_up(self, sums: Sums) -> Tables:
        return {
            table.name: _by_time(sums[tally], table) for table, tally in zip(self.tables, self.tallies, strict=True)
        }


def _by_time(sums: pl.DataFrame, table: Table) -> pl.DataFrame:
    """From a column for each time to a row for each."""
    book, key, time, amount, missing = table.schema.names()
    times = list(table[time].words)
    wide = with_total(sums, key).with_columns(pl.when(pl.col("priced") > 0).then(pl.col(times)))
    rows = wide.unpivot(times, index=(book, key, missing), variable_name=time, value_name=amount)
    return rows.sort(book, key, maintain_order=True)
