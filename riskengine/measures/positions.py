"""Each position with its price, its value and its Greeks."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import polars as pl

from riskengine.measures.measure import MONEY, Listed, Listing
from riskengine.portfolio import POSITIONS as HELD
from riskengine.portfolio import TERMS
from riskengine.products import PRODUCTS
from riskengine.tables import NOTES, Table, Tables, distinct, flag, notes, number, sparse, text, with_all

STATUS = text("status", meaning="Whether it was priced", words=("ok", "failed", "expired"))
AMOUNT_COLUMNS = (
    number("value", meaning="What it is worth", unit=MONEY),
    number("delta", meaning="The derivative of the value by the spot", unit="shares"),
    number("gamma", meaning="The derivative of delta by the spot", unit="shares"),
    number("vega", meaning="The gain for 0.01 of volatility", unit=MONEY),
    number("theta", meaning="The gain over one calendar day", unit=MONEY),
    number("rho", meaning="The gain for 0.01 of the interest rate, with the spot and the yield held", unit=MONEY),
)
_HELD = ("book", "underlying", "instrument", "right", "strike", "expiry", "quantity", "multiplier")
_IN_CURRENCIES = (
    text("currency", meaning="The position's currency, if the job has one for its report"),
    number("fx", meaning="What one unit of that is worth in the report's"),
)
POSITIONS = Table(
    "positions",
    "A row for each position, in the order of its file.",
    (
        HELD["id"],
        STATUS,
        text("error", meaning="Why it failed, if it did"),
        text("method", meaning="The method that priced it"),
        number("price", meaning="The price of one unit, in its own currency"),
        *AMOUNT_COLUMNS,
        *(HELD[name] for name in _HELD),
        text("mark", meaning="Where its price comes from, such as mid, smile, extrapolated, model, payoff or spot"),
        text("model", meaning="The model that priced it"),
        number("spot", meaning="Its underlying's price"),
        number("r", meaning="The continuous interest rate to its expiry", unit="as a decimal"),
        number("q", meaning="The continuous yield to its expiry", unit="as a decimal"),
        number("vol", meaning="The volatility that it was priced at, if it has just one", unit="as a decimal"),
        *TERMS,
        *sparse(distinct(column for product in PRODUCTS for column in product.results)),
        *sparse([number("stderr", meaning="The standard error of a simulated price"), *_IN_CURRENCIES]),
    ),
)
ID, BOOK_OF_A_POSITION, UNDERLYING_OF_A_POSITION = (replace(HELD[name], required=False) for name in ("id", *_HELD[:2]))

_OUTSIDE = flag("outside", meaning="Whether its price lies outside its own quote")
_REMARKS = {
    "past expiry, and so worth nothing": pl.col("status") == "expired",
    "beyond the quoted strikes or expiries, and so marked by extrapolation": pl.col("mark") == "extrapolated",
    "marked from the smile, outside their own bid and ask, which could not be used": pl.col("outside"),
}


def beside_results(positions: pl.DataFrame, valued: pl.DataFrame) -> pl.DataFrame:
    """The positions in their order with their results, and with any terms that the market filled in."""
    completed = [name for name in valued.columns if name in positions.columns and name != "id"]
    rows = positions.join(valued, on="id", how="left", maintain_order="left", suffix="_completed")
    rows = rows.with_columns(pl.coalesce(name, f"{name}_completed") for name in completed).drop("^.*_completed$")
    return with_all(rows, [_OUTSIDE, *(column for column in POSITIONS.columns if not column.sparse)])


def remarks_on(rows: pl.DataFrame, conditions: Mapping[str, pl.Expr]) -> Iterator[str]:
    """A warning for each condition that some of the positions meet, which counts them and names the first."""
    for remark, condition in conditions.items():
        if len(ids := rows.select(pl.col("id").filter(condition))["id"]):
            yield f"{len(ids):,} of the positions, first {ids[0]!r}: {remark}"


@dataclass(frozen=True)
class Positions(Listing):
    """Each position's price, value and Greeks, and what it was priced at."""

    tables = (POSITIONS,)

    @staticmethod
    def listed(rows: Listed) -> Tables:
        table = rows.positions if rows.currency else rows.positions.drop(column.name for column in _IN_CURRENCIES)
        return {POSITIONS.name: table, NOTES.name: notes(remarks_on(table, _REMARKS))}
