"""Cells as dates, in their common spellings."""

import polars as pl

from closebell.readers.sheet import Column
from closebell.readers.words import blanked

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: str(number)
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_WEEKDAY = r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]? +"
_TIME = r"(?:t|,? +(?:at +|@ +)?)\d{1,2}:\d\d.*$"
_YEAR = r"(?<year>\d{4}|\d\d)"
_DAY = r"(?<day>\d\d?)(?:st|nd|rd|th)?"
_SPELLINGS = (
    r"^(?<year>\d{4})[-/.](?<month>\d\d?|[a-z]+)[-/.](?<day>\d\d?)$",
    r"^(?<year>\d{4})(?<month>\d\d)(?<day>\d\d)$",
    rf"^{_DAY}[-/. ]*(?<month>[a-z]+)[-/., ]*{_YEAR}$",
    rf"^(?<month>[a-z]+)[-/. ]+{_DAY}[-/, ]+{_YEAR}$",
)
# Which of the first two numbers is the month is settled by `_in_order`.
_YEAR_LAST = rf"^(?<month>\d\d?)[-/.](?<day>\d\d?)[-/.]{_YEAR}$"
_FIX = "write dates as YYYY-MM-DD"


def dates(column: Column, month_first: bool = False) -> pl.Series:
    """Dates, null where there is none. `month_first` settles 01/02/2024 if no other cell of the column does."""
    values = column.cells.str.to_date("%Y-%m-%d", strict=False)
    if values.null_count() == column.cells.null_count() and column.cells.str.contains(r"^[12]\d{3}-").all():
        return values

    # Expiries repeat, so each spelling is parsed once, as a row of a sheet that keeps the line of its first use.
    firsts = column.cells.is_first_distinct() & column.cells.is_not_null()
    distinct = Column(column.sheet.keeping(firsts), column.headings, column.cells.filter(firsts))
    return column.cells.replace_strict(distinct.cells, _parse(distinct, month_first), return_dtype=pl.Date)


def _parse(column: Column, month_first: bool) -> pl.Series:
    bare = (
        blanked(column.cells).str.normalize("NFKC").str.to_lowercase().str.replace(_TIME, "").str.replace(_WEEKDAY, "")
    )
    column.refuse(bare.str.contains(r"^\d{5}([.,]\d+)?$"), "{} looks like a spreadsheet's day number; " + _FIX)
    column.refuse(bare.str.contains(r"^\d\d?-\d\d?-\d\d$"), "the year of {} may come first or last; " + _FIX)
    readings = [_in_order(column, _parts(bare, _YEAR_LAST), month_first), *(_parts(bare, p) for p in _SPELLINGS)]
    year, month, day = (
        pl.select(pl.coalesce(reading[part] for reading in readings)).to_series() for part in ("year", "month", "day")
    )
    short = year.str.len_chars() == 2
    column.warn(short, "{} has a two-digit year, taken to lie between 1969 and 2068")
    year = year.str.replace(r"^(69|[7-9]\d)$", "19${1}").str.replace(r"^(\d\d)$", "20${1}")
    values = (year + "-" + month.replace(_MONTHS) + "-" + day).str.to_date("%Y-%m-%d", strict=False)
    plausible = values.dt.year().is_between(1000, 2999).fill_null(False)
    column.refuse(bare.is_not_null() & ~plausible, "{} is not a date; " + _FIX)
    return values


def _parts(cells: pl.Series, pattern: str) -> pl.DataFrame:
    return cells.str.extract_groups(pattern).struct.unnest()


def _in_order(column: Column, parts: pl.DataFrame, month_first: bool) -> pl.DataFrame:
    first, second = (parts[part].cast(pl.Int32, strict=False) for part in ("month", "day"))
    day_leads, month_leads = (first > 12) & (second <= 12), (second > 12) & (first <= 12)
    if month_leads.any():
        column.refuse(day_leads, "{} has the day first, but other rows have the month first; " + _FIX)
    elif day_leads.any():
        return parts.rename({"month": "day", "day": "month"})
    elif not month_first:
        column.refuse((first != second) & (first <= 12), "{} may have the day or the month first; " + _FIX)
    return parts
