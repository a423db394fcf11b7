"""The points of a scan."""

from collections.abc import Collection

import polars as pl

from closebell.readers.layout import Layout
from closebell.readers.numbers import numbers, parameter
from closebell.readers.sheet import LINE, Table, read_sheet
from closebell.readers.source import Readable
from closebell.readers.words import RIGHTS, blanked, words
from pricing.inputs import WORDS
from pricing.schedules import SCHEDULES

_KEYWORDS = ("model", "instrument", "right", "method", *WORDS)
_NEVER_PERCENT = ("spot", "strike", "t")


def read_points(source: Readable, numeric: Collection[str]) -> Table:
    """Every column in the file's order: `numeric` ones as numbers, keywords in lower case, the rest as text."""
    sheet = read_sheet(source, Layout("points", dict.fromkeys((*_KEYWORDS, *SCHEDULES, *numeric), ())))
    sheet.warn_of_misspellings(*sheet.layout.synonyms)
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
        if name in numeric:
            is_plain = name in _NEVER_PERCENT or len(sheet.places(name)) > 1  # a repeat is refused in its turn
            columns[name] = numbers(column, name not in _NEVER_PERCENT) if is_plain else parameter(sheet, name)
        elif name in _KEYWORDS:
            columns[name] = words(column, RIGHTS if name == "right" else None)
        else:
            columns[name] = blanked(column.cells) if name in SCHEDULES else column.cells
    return sheet.table(sheet.frame(columns))
