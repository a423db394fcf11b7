"""Interest rates by tenor: the US Treasury's par curve, and plain lists of par yields or zero rates."""

import re
from pathlib import Path

import polars as pl

from closebell.errors import InputError, located
from closebell.readers.dates import dates
from closebell.readers.numbers import from_percent, numbers
from closebell.readers.sheet import Sheet, Synonyms, Table, read_sheet
from closebell.readers.words import with_gaps, words

_COLUMNS: Synonyms = {
    "date": ("as of",),
    "tenor": ("term", "maturity"),
    "rate": ("par rate", "par yield", "yield"),
    "zero_rate": ("zero",),
    "basis": (),
}
_TENOR = re.compile(r"(\d+(?:\.\d+)?)[-_ ]*(d|days?|w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?)", re.IGNORECASE)
_UNITS_PER_YEAR = {"D": 365.0, "W": 365 / 7, "M": 12.0, "Y": 1.0}
# No Treasury yield has been this high as a decimal, nor any of seven years or more this low in percent.
_PERCENT_THRESHOLD = 0.25
_LONG_TENOR_YEARS = 7


def read_curve(path: Path) -> Table:
    """date, tenor, rate (a decimal) and basis (`par` or `zero`), oldest and then shortest first."""
    sheet = read_sheet(path, _COLUMNS)
    tenors = {place: tenor for place, heading in enumerate(sheet.headings) if (tenor := _tenor(heading))}
    curve = (_by_column(sheet, tenors) if tenors and not sheet["tenor"] else _by_row(sheet)).drop_nulls("rate")
    if curve.is_empty():
        raise InputError("there are no rates in the file", path)
    return sheet.table(curve.sort("date", _years(curve["tenor"])))


def _by_row(sheet: Sheet) -> pl.DataFrame:
    tenor_column, rate_column = sheet.require("tenor"), sheet.require("rate", "zero_rate")
    if sheet["rate"] and sheet["zero_rate"]:
        raise sheet.header_error("there are both par and zero rates; keep one column", sheet["zero_rate"].headings[0])
    sheet.warn_of_misspellings("date", "basis")
    date = _dates(sheet, month_first=False)
    tenor = tenor_column.cells.replace({cell: _tenor(cell) for cell in tenor_column.cells.drop_nulls().unique()})
    tenor_column.refuse(tenor.is_null(), "{} is not a tenor such as 24D, 1W, 3M or 10Y")
    points = pl.DataFrame({"date": date, "years": _years(tenor)}).to_struct()
    tenor_column.refuse_repeats(points, "the tenor {} is given twice")

    rate = numbers(with_gaps(rate_column), percent=True)
    doubtful = (rate.abs() >= _PERCENT_THRESHOLD) & ~rate_column.cells.str.contains("%")
    if doubtful.any():
        decimal = from_percent(rate.filter(doubtful))[0]
        rate_column.refuse(
            doubtful, f"{{}} looks like a percentage; write rates as decimals ({decimal}) or add a % sign"
        )

    basis = words(sheet["basis"]).fill_null("par" if sheet["rate"] else "zero")
    sheet["basis"].refuse(~basis.is_in(("par", "zero")), "{} is neither par nor zero")
    sheet["basis"].refuse(basis != (basis[0] if sheet["rate"] else "zero"), "{} would mix par and zero rates")
    return sheet.frame({"date": date, "tenor": tenor, "rate": rate, "basis": basis})


def _by_column(sheet: Sheet, tenors: dict[int, str]) -> pl.DataFrame:
    """The Treasury's layout: a row for each date, and par yields in percent."""
    names = pl.Series(list(tenors.values()))
    for place, is_new in zip(tenors, _years(names).is_first_distinct(), strict=True):
        if not is_new:
            raise sheet.header_error("this tenor has two columns; keep one", sheet.headings[place])
    for place, heading in enumerate(sheet.headings):
        if place not in tenors and heading[:1].isdigit():
            cause = "this is not a tenor such as '3 Mo' or '10 Yr', so the column is not used"
            sheet.warnings.append(located(cause, sheet.path, sheet.head.header.line, heading))
    date = _dates(sheet, month_first=True)
    if len(date) > 1:
        sheet.require("date").refuse(date.is_null(), "a row needs a date, but has {}")
        sheet["date"].refuse_repeats(date, "the date {} is given twice")

    column = with_gaps(sheet.at(list(tenors)))
    has_sign = column.cells.str.contains("%").fill_null(False)
    quoted = numbers(column, percent=True)
    tenor = names.gather(pl.int_range(len(quoted), eager=True) // len(date))
    if not has_sign.any() and (quoted.abs() < _PERCENT_THRESHOLD).all():
        cause = "{} looks like a decimal, but this layout is in percent; add % signs, or use the columns tenor,rate"
        column.refuse(quoted.is_not_null() & (_years(tenor) >= _LONG_TENOR_YEARS), cause)
        column.warn(quoted.is_not_null(), "{} is read as a percentage, as this layout has it")
    columns = {
        "date": pl.concat([date] * len(tenors)),
        "tenor": tenor,
        "rate": quoted.zip_with(has_sign, from_percent(quoted)),
        "basis": pl.repeat("par", len(quoted), eager=True),
    }
    return sheet.frame(columns)


def _dates(sheet: Sheet, month_first: bool) -> pl.Series:
    date = dates(sheet["date"], month_first)
    if date.is_not_null().any():
        sheet["date"].refuse(date.is_null(), "a row needs a date, but has {}")
    return date


def _tenor(text: str) -> str | None:
    found = _TENOR.fullmatch(text)
    return f"{float(found[1]):g}{found[2][0].upper()}" if found and float(found[1]) > 0 else None


def _years(tenors: pl.Series) -> pl.Series:
    """Only to order tenors, and to see that 12M is 1Y."""
    return tenors.str.head(-1).cast(pl.Float64) / tenors.str.tail(1).replace_strict(
        _UNITS_PER_YEAR, return_dtype=pl.Float64
    )
