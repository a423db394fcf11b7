"""The points of a scan."""

from collections.abc import Collection

import polars as pl

from closebell.readers.layout import Layout
from closebell.readers.numbers import numbers, parameter
from closebell.readers.sheet import LINE, Sheet, Table, read_sheet
from closebell.readers.source import Readable
from closebell.readers.words import RIGHTS, blanked, words
from pricing.catalogue import PARAMETERS
from pricing.inputs import WORDS
from pricing.rates.catalogue import RATE_PARAMETERS
from pricing.rates.instruments import QUOTED, RIGHT_WORDS
from pricing.schedules import ALL_SCHEDULES

_KEYWORDS = ("model", "instrument", "right", "method", *WORDS)
_NEVER_PERCENT = ("spot", "strike", "t", "maturity", "tenor")
# Such as sigma1 and sigma11, which look like many a heading that is meant to be neither.
_NUMBERED = {name for name in RATE_PARAMETERS if name[-1].isdigit() and name not in PARAMETERS}


def _strikes(sheet: Sheet) -> pl.Series:
    """One that is a rate may be written as 4%."""
    column, is_a_rate = sheet["strike"], words(sheet["instrument"]).is_in(("swap", *QUOTED)).fill_null(False)
    values = numbers(column, percent=True)
    column.refuse(column.cells.str.contains("%") & ~is_a_rate, "{} is a percentage, where a plain number is needed")
    return values


def read_points(source: Readable, numeric: Collection[str]) -> Table:
    """Every column in the file's order: `numeric` ones as numbers, keywords in lower case, the rest as text."""
    sheet = read_sheet(source, Layout("points", dict.fromkeys((*_KEYWORDS, *ALL_SCHEDULES, *numeric), ())))
    sheet.warn_of_misspellings(*(name for name in sheet.layout.synonyms if name not in _NUMBERED))
    known = {place: name for name in sheet.layout.synonyms for place in sheet.places(name)}
    columns: dict[str, pl.Series] = {}
    for place, heading in enumerate(sheet.headings):
        column = sheet.at([place])
        if not heading and column.cells.is_null().all():
            continue
        name = known.get(place, heading or f"column_{place + 1}")
        if name in columns or name == LINE:
            raise sheet.header_error("this name is already taken; rename the column", heading)
        if name.startswith("^") and name.endswith("$"):  # polars takes such a name for a pattern
            raise sheet.header_error("a name cannot both start with ^ and end with $; rename the column", heading)
        if name == "strike" and name in numeric and len(sheet.places(name)) == 1:
            columns[name] = _strikes(sheet)
        elif name in numeric:
            is_plain = name in _NEVER_PERCENT or len(sheet.places(name)) > 1  # a repeat is refused in its turn
            columns[name] = numbers(column, name not in _NEVER_PERCENT) if is_plain else parameter(sheet, name)
        elif name in _KEYWORDS:
            columns[name] = words(column, RIGHTS | RIGHT_WORDS if name == "right" else None)
        else:
            columns[name] = blanked(column.cells) if name in ALL_SCHEDULES else column.cells
    if "right" in columns and "instrument" in columns:
        is_doubtful = columns["instrument"].is_in(("swap", "swaption")) & (words(sheet["right"]) == "p")
        sheet["right"].refuse(
            is_doubtful.fill_null(False), "{} could be payer or put, which are opposites: write it out"
        )
    return sheet.table(sheet.frame(columns))
