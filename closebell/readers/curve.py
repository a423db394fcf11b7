"""Interest rates by tenor: a row for each date with a column for each tenor, or a row for each rate."""

import polars as pl

from closebell.errors import InputError
from closebell.readers.dates import dates
from closebell.readers.layout import Layout, key
from closebell.readers.numbers import as_decimals, from_percent, in_percent, numbers
from closebell.readers.sheet import Column, Sheet, Table, read_sheet
from closebell.readers.source import Readable
from closebell.readers.tenors import basis_of, described, tenor_of
from closebell.readers.words import with_gaps, words
from pricing.rates.pillars import BASES
from riskengine.market.curves import years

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
            *("swap rate (%)", "mid", "mid (%)", "market rate", "quote", "rate percent"),
        ),
        "zero_rate": ("zero", "zero rate (%)"),
        "basis": (),
        "instrument": ("type", "instrument type", "kind"),
        "start": ("start date", "imm date"),
    },
    telling=("date", "rate", "zero_rate"),
    any_name=True,
)
# No Treasury yield has been this high as a decimal, nor any of seven years or more this low in percent.
_PERCENT_THRESHOLD = 0.25
_LONG_TENOR_YEARS = 7
_FUTURES_PRICES = (50, 110)


def read_curve(source: Readable) -> Table:
    """date, tenor, rate (a decimal) and basis (one of `BASES`), oldest and then shortest first.

    If any quote has a `start`, as a future does, that follows. A future's rate is 1 less a hundredth of its price.
    """
    sheet = read_sheet(source, _LAYOUT)
    tenors = _tenor_columns(sheet)
    curve = (_by_column(sheet, tenors) if tenors and not sheet["tenor"] else _by_row(sheet)).drop_nulls("rate")
    if curve.is_empty():
        raise InputError("there are no rates in the file", sheet.path)
    return sheet.table(curve.sort("date", *["start"] * ("start" in curve), years(curve["tenor"])))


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
    basis = _bases(sheet, rate_column)
    start = dates(sheet["start"].holding(sheet["start"].cells.set(basis != "future", None)))
    if (is_future := basis == "future").any():
        sheet.require("start").refuse(is_future & start.is_null(), "a future needs the day that it starts, but has {}")
    sheet["start"].warn(~is_future & sheet["start"].cells.is_not_null(), "{} is not used: only a future's start is")
    points = pl.DataFrame({"date": date, "years": years(tenor), "basis": basis, "start": start}).to_struct()
    tenor_column.refuse_repeats(points, "the tenor {} is given twice")
    columns = {"date": date, "tenor": tenor, "rate": _rates(sheet, rate_column, is_future), "basis": basis}
    return sheet.frame(columns | ({"start": start} if is_future.any() else {}))


def _bases(sheet: Sheet, rate_column: Column) -> pl.Series:
    kinds = sheet["instrument"].cells
    named = kinds.replace({kind: basis_of(kind) for kind in kinds.drop_nulls().unique()})
    basis = (words(sheet["basis"]).fill_null(named) if sheet["rate"] else words(sheet["basis"])).fill_null(
        (basis_of(rate_column.headings[0]) or "par") if sheet["rate"] else "zero"
    )
    sheet["basis"].refuse(~basis.is_in(BASES), f"{{}} is none of {', '.join(BASES)}")
    sheet["instrument"].refuse(
        kinds.str.contains(r"(?i)\bfra\b|forward|basis").fill_null(False) & sheet["basis"].cells.is_null(),
        f"{{}} is none of {', '.join(BASES)}",
    )
    if named.count() and not sheet["basis"] and sheet["rate"]:
        sheet["instrument"].warn(named.is_null(), "{} is no deposit, future or swap, so it is taken for a par yield")
    is_zero = basis == "zero"
    (sheet["basis"] or sheet["instrument"]).refuse(
        is_zero != (is_zero[0] or not sheet["rate"]), "{} would mix par and zero rates"
    )
    return basis


def _rates(sheet: Sheet, column: Column, is_future: pl.Series) -> pl.Series:
    quoted = numbers(with_gaps(column), percent=True)
    column.refuse(is_future & ~quoted.is_between(*_FUTURES_PRICES), "{} is not a future's price, such as 94.64")
    if not sheet["date"]:
        column.warn(quoted.is_null(), "there is no rate here, so the curve is built without this row")
    of_futures, rate = from_percent((100 - quoted.set(~is_future, None)).round(12)), quoted.set(is_future, None)
    percent = in_percent(sheet, sheet.places("rate") or sheet.places("zero_rate"))
    doubtful = (rate.abs() >= _PERCENT_THRESHOLD) & ~column.cells.str.contains("%")
    # The prices of futures show how high rates are.
    if percent or (percent is None and doubtful.any() and (of_futures.abs() < _PERCENT_THRESHOLD / 2).sum()):
        rate = as_decimals(column, rate)
    elif percent is None and doubtful.any():
        decimal, advice = from_percent(rate.filter(doubtful))[0], sheet.source.advice("percent", "true", "false")
        column.refuse(doubtful, f"{{}} looks like a percentage; write rates as decimals ({decimal}), or {advice}")
    return rate.fill_null(of_futures)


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
