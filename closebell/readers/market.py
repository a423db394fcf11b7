"""Spots, rates and model parameters, one row for each underlying."""

from collections.abc import Collection

import polars as pl

from closebell.readers.days import AS_OF_HEADINGS, of_one_day
from closebell.readers.layout import Layout, Synonyms
from closebell.readers.numbers import parameter, positive_numbers
from closebell.readers.schedules import schedules
from closebell.readers.sheet import Sheet, Table, read_sheet
from closebell.readers.source import Readable
from closebell.readers.symbols import INDEX_ROOTS
from closebell.readers.words import currencies, words
from pricing.schedules import OF_A_MARKET


def _or_in_percent(*headings: str) -> tuple[str, ...]:
    return *headings, *(f"{heading} (%)" for heading in headings)


_SIGMA = _or_in_percent("sigma", "volatility", "implied volatility", "implied vol", "iv", "vol")
_COLUMNS: Synonyms = {
    "underlying": ("underlier", "ticker", "symbol"),
    "spot": ("spot price", "underlying price", "price", "close", "last", "last price", "close price"),
    "r": _or_in_percent("r", "rate", "interest rate", "risk free rate"),
    "q": _or_in_percent("q", "dividend yield", "div yield"),
    "as_of": (*AS_OF_HEADINGS, "date"),
    "model": (),
    "currency": ("ccy",),
    **dict.fromkeys(OF_A_MARKET, ()),
    "dividends": ("dividend",),
}


def read_market(source: Readable, parameters: Collection[str]) -> Table:
    """underlying, spot, r, q and model, and the parameters, schedules and currency that the file has."""
    extra = {name: _SIGMA if name == "sigma" else () for name in parameters if name not in _COLUMNS}
    layout = Layout("market", {**_COLUMNS, **extra}, telling=("r", "q", "model", "sigma"))
    sheet = of_one_day(read_sheet(source, layout), "underlying")
    underlying = sheet.require("underlying")
    underlying.refuse(underlying.cells.is_null(), "a row needs an underlying, but has {}")
    underlying.refuse_repeats(underlying.cells, "{} has two rows")
    sheet.warn_of_misspellings(*sheet.layout.synonyms)
    columns = {
        "underlying": _underlyings(sheet),
        "spot": positive_numbers(sheet["spot"]),
        "r": parameter(sheet, "r"),
        "q": parameter(sheet, "q"),
        "model": words(sheet["model"]),
        **{name: parameter(sheet, name) for name in sorted(extra, key=sheet.places) if sheet[name]},
        **{name: schedules(name, sheet[name]) for name in OF_A_MARKET if sheet[name]},
    }
    if sheet["currency"]:
        columns["currency"] = currencies(sheet["currency"])
    return sheet.table(sheet.frame(columns))


def _underlyings(sheet: Sheet) -> pl.Series:
    """As in positions, SPXW stands for SPX."""
    column = sheet["underlying"]
    indices = column.cells.replace(INDEX_ROOTS)
    is_spare = (
        indices.is_duplicated()
        & (indices != column.cells)
        & (indices.is_in(column.cells.implode()) | ~indices.is_first_distinct())
    )
    column.warn(is_spare, "options under the root {} take the market of their index, so this row is not used")
    return column.cells.zip_with(is_spare, indices)
