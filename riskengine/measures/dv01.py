"""What each book gains if one quote of a curve rises by a basis point, and the curve is built anew."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from riskengine.market.tables import CURVE_QUOTES
from riskengine.measures.measure import BOOK, MISSING, MONEY, Sum
from riskengine.measures.tallies import Sums, Tally, summed
from riskengine.measures.totals import counted_rows
from riskengine.tables import Table, Tables, date, number, text
from riskengine.valuation import Valuation

DV01 = Table(
    "dv01",
    "A row for each book and quote of a curve, if rates are held.",
    (
        BOOK,
        text("currency", meaning="The curve's currency"),
        *(replace(CURVE_QUOTES[name], required=False) for name in ("tenor", "rate", "basis", "start")),
        date("end", meaning="The day when what is quoted ends"),
        number("dv01", meaning="The gain if this quote rises by a basis point", unit=MONEY),
        MISSING,
    ),
)
_TALLY = pl.Schema(
    {"book": pl.String, "currency": pl.String, "missing": pl.Float64, "priced": pl.Float64}
    | {"end": pl.Date, "dv01": pl.Float64}
)


def _by_quote(valuation: Valuation) -> pl.DataFrame:
    product = valuation.product
    if product.currency not in product.market.bootstraps or not product.has_time_left.any():
        return pl.DataFrame(schema=_TALLY)
    rows = counted_rows(valuation, "currency").with_columns(dv01=valuation.in_money(product.dv01_by_quote))
    by_book = summed(rows.filter(product.has_time_left))
    ends = pl.DataFrame({"end": product.market.bootstraps[product.currency].ends})
    cells = by_book.drop("dv01").join(ends, how="cross", maintain_order="left_right")
    return cells.with_columns(dv01=np.ravel(by_book["dv01"].to_numpy()))


@dataclass(frozen=True)
class Dv01(Sum):
    """Each book's gain for a basis point of each quote. Positions on a spot count by their rho."""

    tables = (DV01,)
    tallies = (Tally("by_quote", _by_quote),)

    def added_up(self, sums: Sums) -> Tables:
        market, cells = sums.market, sums[self.tallies[0]]
        quotes = [
            market[CURVE_QUOTES].filter(currency=currency)[bootstrap.order].with_columns(end=bootstrap.ends)
            for currency, bootstrap in market.bootstraps.items()
        ]
        if not quotes:
            return {}
        table = cells.join(pl.concat(quotes), on=("currency", "end"))
        table = table.sort("book", pl.col("currency") != market.currency, "currency", "end")
        return {DV01.name: table.with_columns(pl.when(pl.col("priced") > 0).then("dv01"))}
