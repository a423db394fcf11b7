"""Daily closes: of one series, of a series in each column, or of several named row by row."""

from pathlib import Path

import polars as pl

from closebell.errors import InputError, located
from closebell.readers.dates import dates
from closebell.readers.numbers import positive_numbers
from closebell.readers.rows import key
from closebell.readers.sheet import Column, Sheet, Synonyms, Table, read_sheet
from closebell.readers.words import with_gaps

_COLUMNS: Synonyms = {
    "date": ("observation date", "trade date", "as of", "dates", "datetime", "timestamp"),
    "close": ("close/last", "close price", "closing price", "adj close", "adjusted close", "px last", "last", "price"),
    "series": ("underlying", "symbol", "ticker"),
}


def read_history(path: Path, keep_missing: bool = False) -> Table:
    """series, date and close, by series and then oldest first. A file of one unnamed series has a null series."""
    sheet = read_sheet(path, _COLUMNS)
    # A saved dataframe leaves its column of dates unnamed.
    date_places = sheet.places("date") or ([] if sheet.headings[0] else [0])
    date_column = sheet.at(date_places) if len(date_places) == 1 else sheet.require("date")
    date = dates(date_column)
    date_column.refuse(date.is_null(), "a row needs a date, but has {}")

    keys = {key(heading) for heading in sheet.headings}
    # OPEN and LOW are tickers too; only together with HIGH do they mean a day's prices.
    if sheet["close"] or sheet["series"] or {"open", "high", "low"} <= keys:
        closes = _long(sheet, date_column, date)
    else:
        closes = _wide(sheet, date_places[0], date)
    closes = closes if keep_missing else closes.drop_nulls("close")
    if not closes["close"].count():
        raise InputError("there are no closes in the file", path)
    return sheet.table(closes.sort("series", "date"))


def _long(sheet: Sheet, date_column: Column, date: pl.Series) -> pl.DataFrame:
    series = sheet["series"]
    if series.cells.is_not_null().any():
        series.refuse(series.cells.is_null(), "a row needs the name of its series, but has {}")
    days = pl.DataFrame({"series": series.cells, "date": date}).to_struct() if series else date
    date_column.refuse_repeats(days, "the date {} is given twice")
    close = positive_numbers(with_gaps(sheet.require("close")))
    return sheet.frame({"series": series.cells, "date": date, "close": close})


def _wide(sheet: Sheet, date_place: int, date: pl.Series) -> pl.DataFrame:
    sheet.at([date_place]).refuse_repeats(date, "the date {} is given twice")
    places: dict[str, int] = {}
    for place, heading in enumerate(sheet.headings):
        if place == date_place:
            continue
        if not heading:
            sheet.at([place]).refuse(sheet.columns[place].is_not_null(), "{} is in a column with no name")
        elif places.setdefault(heading, place) != place:
            raise sheet.header_error("there are two columns of this name; keep one", heading)
    for heading, place in list(places.items()):
        if not _has_digits(sheet.columns[place]):
            cause = "the column has no closes, and is left out"
            sheet.warnings.append(located(cause, sheet.path, sheet.head.header.line, heading))
            del places[heading]
    if not places:
        raise InputError("there are no closes in the file", sheet.path)
    close = positive_numbers(with_gaps(sheet.at(list(places.values()))))
    series = pl.Series(list(places)).gather(pl.int_range(len(close), eager=True) // len(date))
    return sheet.frame({"series": series, "date": pl.concat([date] * len(places)), "close": close})


def _has_digits(cells: pl.Series) -> bool:
    return (cells[-1] or "")[:1].isdigit() or cells.str.contains("[0-9]").any()  # one cell usually settles it
