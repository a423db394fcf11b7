"""Spots, rates and model parameters, one row for each underlying."""

from collections.abc import Collection
from pathlib import Path

from closebell.readers.numbers import numbers, positive_numbers
from closebell.readers.sheet import Synonyms, Table, read_sheet
from closebell.readers.words import blanked, words

_COLUMNS: Synonyms = {
    "underlying": ("underlier", "ticker", "symbol"),
    "spot": ("spot price", "underlying price", "price", "close", "last"),
    "r": ("rate", "interest rate", "risk free rate"),
    "q": ("dividend yield", "div yield"),
    "model": (),
    "dividends": ("dividend",),
}


def read_market(path: Path, parameters: Collection[str]) -> Table:
    """underlying, spot, r, q and model, and those of `parameters` that the file has."""
    extra = {name: () for name in parameters if name not in _COLUMNS}
    sheet = read_sheet(path, {**_COLUMNS, **extra})
    underlying = sheet.require("underlying")
    underlying.refuse(underlying.cells.is_null(), "a row needs an underlying, but has {}")
    underlying.refuse_repeats(underlying.cells, "{} has two rows")
    dividends = sheet["dividends"]
    dividends.refuse(
        blanked(dividends.cells).is_not_null(), "cash dividends like {} cannot be priced; give a yield as q"
    )
    sheet.warn_of_misspellings(*sheet.synonyms)
    columns = {
        "underlying": underlying.cells,
        "spot": positive_numbers(sheet["spot"]),
        "r": numbers(sheet["r"], percent=True),
        "q": numbers(sheet["q"], percent=True),
        "model": words(sheet["model"]),
        **{name: numbers(sheet[name], percent=True) for name in sorted(extra, key=sheet.places) if sheet[name]},
    }
    return sheet.table(sheet.frame(columns))
