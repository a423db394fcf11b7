"""The points of a scan."""

from collections.abc import Collection
from pathlib import Path

import polars as pl

from closebell.readers.numbers import numbers
from closebell.readers.sheet import LINE, Table, read_sheet
from closebell.readers.words import RIGHTS, words

_KEYWORDS = ("model", "instrument", "right", "method", "dividends")
_NEVER_PERCENT = ("spot", "strike", "t")


def read_points(path: Path, numeric: Collection[str]) -> Table:
    """Every column in the file's order: `numeric` ones as numbers, keywords in lower case, the rest as text."""
    sheet = read_sheet(path, dict.fromkeys((*_KEYWORDS, *numeric), ()))
    sheet.warn_of_misspellings(*sheet.synonyms)
    known = {place: name for name in sheet.synonyms for place in sheet.places(name)}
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
        if name in numeric:
            columns[name] = numbers(column, percent=name not in _NEVER_PERCENT)
        elif name in _KEYWORDS:
            columns[name] = words(column, RIGHTS if name == "right" else None)
        else:
            columns[name] = column.cells
    return sheet.table(sheet.frame(columns))
