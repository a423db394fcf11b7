"""Cells as dates, in their common spellings."""

import polars as pl

from closebell.readers.sheet import Column, Sheet
from closebell.readers.words import blanked

_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
)
MONTHS = {
    spelling: str(number)
    for names in _MONTH_NAMES
    for number, name in enumerate(names.split(), 1)
    for spelling in (name, name[:3], name[:4])
    if spelling != "jui"  # June or July
} | {"mrz": "3"}
_WEEKDAY = r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]? +"
_TIME = r"(?:t|[,;]? +(?:at +|@ +)?)\d{1,2}:\d\d.*$|[;t]\d{6}z?$"
_YEAR = r"'?(?<year>\d{4}|\d\d)"
_DAY = r"(?<day>\d\d?)(?:st|nd|rd|th)?"
_SPELLINGS = (
    r"^(?<year>\d{4})[-/. 年년]+(?<month>\d\d?|[a-z]+)[-/. 月월]+(?<day>\d\d?)[.日일]?$",
    r"^(?<year>\d{4})(?<month>\d\d)(?<day>\d\d)(?:[.,]0+)?$",
    rf"^{_DAY}[-/. ]*(?<month>[a-zäéû]+)[-/., ]*{_YEAR}$",
    rf"^(?<month>[a-z]+)[-/. ]*{_DAY}[-/, ']+{_YEAR}$",
)
_SHORT_YEAR_FIRST = r"^(?<year>\d\d)[-/.]?(?<month>\d\d)[-/.]?(?<day>\d\d)$"
# Which of the first two numbers is the month is settled by `_in_order`.
_YEAR_LAST = rf"^(?<month>\d\d?)[-/.](?<day>\d\d?)[-/.]{_YEAR}$"
_FIX = "write dates as YYYY-MM-DD"
_SPREADSHEET_DAY_ZERO = -25_569  # in days since 1970


# Enough of a date to pick it out of a title, or to tell a column of them.
ANY_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}|\d\d?[- ]?[A-Za-z]{3,9}[- ]?\d{2,4}"
    r"|[A-Za-z]{3,9}\.?[- ]\d\d?,?[- ]\d{4}"
)


def dates(column: Column, month_first: bool = False) -> pl.Series:
    """Dates, null where there is none. `month_first` settles 01/02/2024 if no other cell of the table does."""
    values = column.cells.str.to_date("%Y-%m-%d", strict=False)
    if values.null_count() == column.cells.null_count() and column.cells.str.contains(r"^[12]\d{3}-").all():
        return values

    # Expiries repeat, so each spelling is parsed once, as a row of a sheet that keeps the line of its first use.
    firsts = column.cells.is_first_distinct() & column.cells.is_not_null()
    distinct = Column(column.sheet.keeping(firsts), column.headings, column.cells.filter(firsts))
    return column.cells.replace_strict(
        distinct.cells, _parse(distinct, column.sheet, month_first), return_dtype=pl.Date
    )


def _parse(column: Column, whole: Sheet, month_first: bool) -> pl.Series:
    bare = (
        blanked(column.cells).str.normalize("NFKC").str.to_lowercase().str.replace(_TIME, "").str.replace(_WEEKDAY, "")
    )
    bare, order = _from_counts(column, bare), column.sheet.settings.dates
    if order is None:
        cause = f"the year of {{}} may come first or last; {_FIX}, or {_advice(column, 'year_first', 'day_first')}"
        column.refuse(bare.str.contains(r"^\d\d?-\d\d?-\d\d$"), cause)
    if order == "year_first":
        numeric = _parts(bare, _SHORT_YEAR_FIRST)
    else:  # even in an American layout, dots mean that the file was saved again elsewhere
        numeric = _in_order(
            column, whole, _parts(bare, _YEAR_LAST), month_first and not bare.str.contains(r"\d\.\d").any()
        )
    readings = [numeric, *(_parts(bare, pattern) for pattern in _SPELLINGS)]
    year, month, day = (
        pl.select(pl.coalesce(reading[part] for reading in readings)).to_series() for part in ("year", "month", "day")
    )
    short = year.str.len_chars() == 2
    column.warn(short, "{} has a two-digit year, taken to lie between 1969 and 2068")
    year = year.str.replace(r"^(69|[7-9]\d)$", "19${1}").str.replace(r"^(\d\d)$", "20${1}")
    values = (year + "-" + month.replace(MONTHS) + "-" + day).str.to_date("%Y-%m-%d", strict=False)
    plausible = values.dt.year().is_between(1000, 2999).fill_null(False)
    column.refuse(bare.is_not_null() & ~plausible, "{} is not a date; " + _FIX)
    return values


def _from_counts(column: Column, bare: pl.Series) -> pl.Series:
    """With ISO dates in place of spreadsheets' day numbers, and of Unix times in seconds or finer."""
    serial = bare.str.extract(r"^([1-7]\d{4})(?:[.,]\d+)?$").cast(pl.Int64, strict=False)
    column.warn(serial.is_not_null(), "{} is taken for a spreadsheet's day number, counted from 1900")
    seconds = bare.str.extract(r"^(1\d{9}|[3-9]\d{8})(?:\d{3}){0,3}(?:\.\d+)?$").cast(pl.Int64, strict=False)
    days = (serial + _SPREADSHEET_DAY_ZERO).fill_null(seconds // 86_400)
    return days.cast(pl.Date).cast(pl.String).fill_null(bare)


def _advice(column: Column, order: str, other: str) -> str:
    return column.sheet.source.advice("dates", f'"{order}"', f'"{other}"')


def _parts(cells: pl.Series, pattern: str) -> pl.DataFrame:
    return cells.str.extract_groups(pattern).struct.unnest()


def _in_order(column: Column, whole: Sheet, parts: pl.DataFrame, month_first: bool) -> pl.DataFrame:
    if order := column.sheet.settings.dates:
        return parts if order == "month_first" else parts.rename({"month": "day", "day": "month"})
    day_leads, month_leads, either_may = _leads(parts)
    if either_may.any() and not (day_leads | month_leads).any():
        cells = pl.concat(cells.filter(cells.str.contains(r"^\d\d?[-/.]\d\d?[-/.]\d{4}")) for cells in whole.columns)
        days, months, _ = _leads(_parts(cells.unique().str.replace(_TIME, ""), _YEAR_LAST))
        if days.any() != months.any():
            return parts if months.any() else parts.rename({"month": "day", "day": "month"})
    if month_leads.any():
        column.refuse(day_leads, "{} has the day first, but other rows have the month first; " + _FIX)
    elif day_leads.any():
        return parts.rename({"month": "day", "day": "month"})
    elif not month_first:
        cause = f"{{}} may have the day or the month first; {_FIX}, or {_advice(column, 'day_first', 'month_first')}"
        column.refuse(either_may, cause)
    return parts


def _leads(parts: pl.DataFrame) -> tuple[pl.Series, pl.Series, pl.Series]:
    """Where the day must come first, where the month must, and where it matters which does."""
    first, second = (parts[part].cast(pl.Int32, strict=False) for part in ("month", "day"))
    return (first > 12) & (second <= 12), (second > 12) & (first <= 12), (first != second) & (first <= 12)
