"""Interest rates by tenor: a row for each date with a column for each tenor, or a row for each rate."""

import polars as pl

from closebell.errors import InputError
from closebell.readers.dates import dates
from closebell.readers.layout import Layout, key
from closebell.readers.numbers import as_decimals, from_percent, in_percent, numbers
from closebell.readers.sheet import Sheet, Table, read_sheet
from closebell.readers.source import Readable
from closebell.readers.tenors import BASES, basis_of, described, tenor_of, years
from closebell.readers.words import with_gaps, words

# Headings of tenors that are bare numbers, with their unit.
_COUNTED = {
    heading: unit
    for unit in ("days", "months", "years")
    for heading in (unit, f"tenor ({unit})", f"term ({unit})", f"maturity ({unit})")
}
_LAYOUT = Layout(
    "curve",
    {
        "date": ("as of", "time period", "observation date", "new date", "curve date"),
        "tenor": ("term", "maturity", *_COUNTED),
        "rate": (
            *("par rate", "par yield", "yield", "rate (%)", "yield (%)", "par yield (%)", "par rate (%)", "swap rate"),
            *("swap rate (%)", "mid", "mid (%)", "market rate", "quote"),
        ),
        "zero_rate": ("zero", "zero rate (%)"),
        "basis": (),
        "instrument": ("type", "instrument type"),
    },
    telling=("date", "rate", "zero_rate"),
    any_name=True,
)
# No Treasury yield has been this high as a decimal, nor any of seven years or more this low in percent.
_PERCENT_THRESHOLD = 0.25
_LONG_TENOR_YEARS = 7


def read_curve(source: Readable) -> Table:
    """date, tenor, rate (a decimal) and basis (one of `BASES`), oldest and then shortest first."""
    sheet = read_sheet(source, _LAYOUT)
    tenors = _tenor_columns(sheet)
    curve = (_by_column(sheet, tenors) if tenors and not sheet["tenor"] else _by_row(sheet)).drop_nulls("rate")
    if curve.is_empty():
        raise InputError("there are no rates in the file", sheet.path)
    return sheet.table(curve.sort("date", years(curve["tenor"])))


def _tenor_columns(sheet: Sheet) -> dict[int, tuple[str, str]]:
    """The tenor and basis of each column whose header gives them, or else of those that the user chose."""
    names = {place: [heading, *sheet.notes[place]] for place, heading in enumerate(sheet.headings)}
    if chosen := [name for name in sheet.settings.columns if name not in _LAYOUT.synonyms]:
        for name in (name for name in chosen if not (tenor_of(name) or described(name))):
            raise InputError(f"the setting 'columns': {name!r} is not a tenor such as '3M' or '5Y swap'", sheet.path)
        names = {place: [name, *names[place]] for name in chosen for place in sheet.places(name)}
    found = {}
    for place, texts in names.items():
        quoted = next(filter(None, map(described, texts)), None)
        if tenor := tenor_of(texts[0]):
            found[place] = tenor, quoted[1] if quoted else next(filter(None, map(basis_of, sheet.notes[place])), "par")
        elif quoted:
            found[place] = quoted
    return found


def _by_row(sheet: Sheet) -> pl.DataFrame:
    tenor_column, rate_column = sheet.require("tenor"), sheet.require("rate", "zero_rate")
    if sheet["rate"] and sheet["zero_rate"]:
        raise sheet.header_error("there are both par and zero rates; keep one column", sheet["zero_rate"].headings[0])
    sheet.warn_of_misspellings("date", "basis")
    date = _dates(sheet, month_first=False)
    unit = next((unit for heading, unit in _COUNTED.items() if key(heading) == key(tenor_column.headings[0])), "")
    cells = tenor_column.cells
    tenor = cells.replace({cell: tenor_of(cell) or tenor_of(cell + unit) for cell in cells.drop_nulls().unique()})
    tenor_column.refuse(tenor.is_null(), "{} is not a tenor such as 24D, 1W, 3M or 10Y")
    points = pl.DataFrame({"date": date, "years": years(tenor)}).to_struct()
    tenor_column.refuse_repeats(points, "the tenor {} is given twice")

    rate = numbers(with_gaps(rate_column), percent=True)
    percent = in_percent(sheet, sheet.places("rate") or sheet.places("zero_rate"))
    doubtful = (rate.abs() >= _PERCENT_THRESHOLD) & ~rate_column.cells.str.contains("%")
    if percent:
        rate = as_decimals(rate_column, rate)
    elif percent is None and doubtful.any():
        decimal, advice = from_percent(rate.filter(doubtful))[0], sheet.source.advice("percent", "true", "false")
        rate_column.refuse(doubtful, f"{{}} looks like a percentage; write rates as decimals ({decimal}), or {advice}")

    kinds = sheet["instrument"].cells
    named = kinds.replace({kind: basis_of(kind) for kind in kinds.drop_nulls().unique()})
    basis = (words(sheet["basis"]).fill_null(named) if sheet["rate"] else words(sheet["basis"])).fill_null(
        (basis_of(rate_column.headings[0]) or "par") if sheet["rate"] else "zero"
    )
    sheet["basis"].refuse(~basis.is_in(BASES), f"{{}} is none of {', '.join(BASES)}")
    is_zero = basis == "zero"
    (sheet["basis"] or sheet["instrument"]).refuse(
        is_zero != (is_zero[0] or not sheet["rate"]), "{} would mix par and zero rates"
    )
    return sheet.frame({"date": date, "tenor": tenor, "rate": rate, "basis": basis})


def _by_column(sheet: Sheet, tenors: dict[int, tuple[str, str]]) -> pl.DataFrame:
    """A row for each date, and rates in percent, as the US Treasury and the Federal Reserve publish them."""
    names, bases = map(pl.Series, zip(*tenors.values(), strict=True))
    for place, name, is_new in zip(tenors, names, years(names).is_first_distinct(), strict=True):
        if not is_new:
            advice = sheet.advice_on_column(name, sheet.headings[place])
            cause = f"this tenor has two columns; keep one, or to name those that are wanted, {advice}"
            raise sheet.header_error(cause, sheet.headings[place])
    if (bases == "zero").n_unique() > 1:
        raise sheet.header_error("these columns would mix par and zero rates")
    for place, heading in enumerate(sheet.headings):
        if place not in tenors and heading[:1].isdigit():
            sheet.warn("this is not a tenor such as '3 Mo' or '10 Yr', so the column is not used", heading)
    date = _dates(sheet, month_first=True)
    if len(date) > 1:
        sheet.require("date").refuse(date.is_null(), "a row needs a date, but has {}")
        sheet["date"].refuse_repeats(date, "the date {} is given twice")

    column = with_gaps(sheet.at(list(tenors)))
    has_sign = column.cells.str.contains("%").fill_null(False)
    quoted = numbers(column, percent=True)
    across = pl.int_range(len(quoted), eager=True) // len(date)
    tenor, percent = names.gather(across), in_percent(sheet, list(tenors))
    if percent is None and not has_sign.any() and (quoted.abs() < _PERCENT_THRESHOLD).all():
        advice = sheet.source.advice("percent", "false", "true")
        cause = f"{{}} looks like a decimal, but this layout is in percent; {advice}"
        column.refuse(quoted.is_not_null() & (years(tenor) >= _LONG_TENOR_YEARS), cause)
        column.warn(
            quoted.is_not_null(), f"{{}} is read as a percentage, as this layout has it; if it is not, {advice}"
        )
    columns = {
        "date": pl.concat([date] * len(tenors)),
        "tenor": tenor,
        "rate": quoted if percent is False else as_decimals(column, quoted),
        "basis": bases.gather(across),
    }
    return sheet.frame(columns)


def _dates(sheet: Sheet, month_first: bool) -> pl.Series:
    date = dates(sheet["date"], month_first)
    if date.is_not_null().any():
        sheet["date"].refuse(date.is_null(), "a row needs a date, but has {}")
    return date
