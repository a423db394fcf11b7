"""Cells that hold a keyword, or a sign that there is no value."""

import unicodedata
from collections.abc import Mapping

import polars as pl

from closebell.readers.sheet import Column

NO_VALUE = ("-", "--", "\N{EN DASH}", "\N{EM DASH}", ".", "n/a", "na", "nan", "null", "none", "nd", "nc")
RIGHTS = {"c": "call", "call": "call", "calls": "call", "p": "put", "put": "put", "puts": "put"}
RIGHTS |= {"ce": "call", "pe": "put", "call option": "call", "put option": "put"}


def words(column: Column, meanings: Mapping[str, str] | None = None) -> pl.Series:
    """Keywords in lower case, each replaced by its meaning if it has one."""

    def meaning(cell: str) -> str | None:
        word = unicodedata.normalize("NFKC", cell).lower().rstrip(".")
        return None if not word or word in NO_VALUE else (meanings or {}).get(word, word)

    if not column.cells.count():
        return column.cells
    spellings = column.cells.drop_nulls().unique()
    return column.cells.replace(spellings, pl.Series([meaning(cell) for cell in spellings], dtype=pl.String))


def currencies(column: Column) -> pl.Series:
    """ISO codes in upper case."""
    # GBp is pence, which upper case would turn into pounds.
    codes = blanked(column.cells).replace({"GBp": "GBX", "$": "USD", "US$": "USD", "€": "EUR", "£": "GBP", "₹": "INR"})
    column.refuse(~codes.str.contains("^[A-Za-z]{3}$"), "{} is not a currency's code such as USD")
    return codes.str.to_uppercase()


def blanked(cells: pl.Series) -> pl.Series:
    """The cells, with null for those that say they have no value."""
    if not cells.count():
        return cells
    return cells.set(cells.str.to_lowercase().is_in(NO_VALUE).fill_null(False), None)


def with_gaps(column: Column) -> Column:
    """In market data a spreadsheet's `#N/A` is a gap. Elsewhere it is a look-up that failed, and is refused."""
    return column.holding(column.cells.set(column.cells.str.starts_with("#N/A").fill_null(False), None))
