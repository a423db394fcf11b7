"""Daily closes: of one series, of a series in each column, or of several named row by row."""

import re

import polars as pl

from closebell.errors import InputError
from closebell.readers.dates import ANY_DATE, dates
from closebell.readers.layout import Layout, key
from closebell.readers.numbers import positive_numbers
from closebell.readers.sheet import Column, Sheet, Table, read_sheet
from closebell.readers.source import Readable
from closebell.readers.words import with_gaps

_LAYOUT = Layout(
    "history",
    {
        "date": (
            *("observation date", "trade date", "as of", "dates", "datetime", "timestamp", "time period", "datum"),
        ),
        "close": (
            *("close/last", "close price", "closing price", "adj close", "adjusted close", "px last", "last", "price"),
            *("last price", "4. close", "settle", "settlement price", "index value", "obs value", "prc", "schluss"),
            *("schlusskurs", "zuletzt", "dernier", "clôture", "cierre", "último", "zamkniecie"),
        ),
        "underlying": ("symbol", "ticker", "series"),
    },
    aside=r"[\d.:]+ (?:Dividend|Stock Splits?)",
    telling=("date",),
    any_name=True,
)
_BARS = ("open", "high", "low")
_NAMED_CLOSE = re.compile(r"(?i)close[-_. ]+(.+)|(.+?)[-_. ]+close")  # Close_SPY, SPY.Close
_KINDS_OF_CLOSE = re.compile(r"(?i)(.*[-_. ])?(adj|adjusted|prev|previous)\b.*")
_SPLIT_RATIO = 1.2  # no usual dividend moves the close against the adjusted one by as much


def read_history(source: Readable, keep_missing: bool = False) -> Table:
    """series, date and close, by series and then oldest first. A file of one unnamed series has a null series."""
    sheet = read_sheet(source, _LAYOUT)
    date_place = _date_place(sheet)
    date_column = sheet.at([date_place])
    date = dates(date_column)
    date_column.refuse(date.is_null(), "a row needs a date, but has {}")

    if series := _series_columns(sheet, date_place):
        closes = _wide(sheet, series, date_place, date)
    else:
        closes = _long(sheet, date_column, date)
        _warn_of_splits(sheet, closes)
        closes = _without_holidays(sheet, closes)
    closes = closes if keep_missing else closes.drop_nulls("close")
    if not closes["close"].count():
        raise InputError("there are no closes in the file", sheet.path)
    return sheet.table(closes.sort("series", "date"))


def _date_place(sheet: Sheet) -> int:
    if sheet["date"]:
        return sheet.places("date")[0]
    if not sheet.headings[0]:  # a saved dataframe leaves its column of dates unnamed
        return 0
    dated = [at for at, cells in enumerate(sheet.columns) if cells.head(20).str.contains(f"^(?:{ANY_DATE})").all()]
    timed = [at for at, heading in enumerate(sheet.headings) if key(heading) == "time"]  # in seconds since 1970
    if len(dated := [at for at in dated if sheet.columns[at][0]] or timed) != 1:
        sheet.require("date")
    return dated[0]


def _series_columns(sheet: Sheet, date_place: int) -> list[tuple[str, int]]:
    """The name and place of each, if the file has a column for each series."""
    if chosen := [name for name, heading in sheet.settings.columns.items() if heading and name not in _LAYOUT.synonyms]:
        return [(name, place) for name in chosen for place in sheet.places(name)]
    closes = sheet.places("close")
    if len(closes) > 1 and all(sheet.notes[place] for place in closes):  # another row of the header has the tickers
        return [(sheet.notes[place][-1], place) for place in closes]
    # OPEN and LOW are tickers too; only together with HIGH do they mean a day's prices.
    if closes or set(_BARS) <= set(map(key, sheet.headings)):
        return []
    others = [
        (name, at)
        for at, name in enumerate(sheet.headings)
        if at not in (date_place, *sheet.places("underlying")) and not _is_no_series(name, sheet.columns[at])
    ]
    named = [(found[1] or found[2], at) for name, at in others if (found := _NAMED_CLOSE.fullmatch(name))]
    others = [(name, at) for name, at in named if not _KINDS_OF_CLOSE.fullmatch(name)] or others
    if not sheet["underlying"]:
        return others
    return [(sheet.settings.underlying, others[0][1])] if sheet.settings.underlying and len(others) == 1 else []


def _is_no_series(heading: str, cells: pl.Series) -> bool:
    counts_rows = key(heading) in ("", "unnamed0") and cells.str.contains(r"^\d+$").all()  # of a saved dataframe
    return counts_rows or key(heading) == "volume"


def _warn_of_splits(sheet: Sheet, closes: pl.DataFrame) -> None:
    """Where the file has adjusted closes too, they show a split that the plain ones would pass off as a return."""
    places = [at for at, heading in enumerate(sheet.headings) if key(heading) in ("adjclose", "adjustedclose")]
    if len(places) != 1 or places == sheet.places("close") or "close" in sheet.settings.columns:
        return
    ratio = closes["close"] / sheet.columns[places[0]].cast(pl.Float64, strict=False)
    step = pl.col("ratio").log().diff().abs().exp().over("series", order_by="date")
    advice = sheet.advice_on_column("close", sheet.headings[places[0]])
    is_split = closes.with_columns(ratio=ratio).select(step > _SPLIT_RATIO).to_series()
    sheet["close"].warn(is_split, f"{{}} follows a split, which the closes are not adjusted for; {advice}")


def _without_holidays(sheet: Sheet, closes: pl.DataFrame) -> pl.DataFrame:
    """Some vendors fill a day on which the market was shut with the last close, and zeros for the other prices."""
    bars = [cells for heading, cells in zip(sheet.headings, sheet.columns, strict=True) if key(heading) in _BARS]
    zeros = [cells.str.contains(r"^\$?0([.,]0*)?$").fill_null(False) for cells in bars]
    if not zeros or not all(zero.any() for zero in zeros):
        return closes
    repeats = pl.col("close") == pl.col("close").shift().over("series", order_by="date")
    is_shut = closes.select(repeats.fill_null(False) & pl.all_horizontal(zeros)).to_series()
    sheet["close"].warn(is_shut, "{} only repeats the last close on a day with no trading, so its row is left out")
    return closes.filter(~is_shut)


def _long(sheet: Sheet, date_column: Column, date: pl.Series) -> pl.DataFrame:
    series = sheet["underlying"]
    if series.cells.is_not_null().any():
        series.refuse(series.cells.is_null(), "a row needs the name of its series, but has {}")
    days = pl.DataFrame({"series": series.cells, "date": date}).to_struct() if series else date
    date_column.refuse_repeats(days, "the date {} is given twice")
    close = positive_numbers(with_gaps(sheet.require("close")))
    return sheet.frame({"series": series.cells, "date": date, "close": close})


def _wide(sheet: Sheet, columns: list[tuple[str, int]], date_place: int, date: pl.Series) -> pl.DataFrame:
    sheet.at([date_place]).refuse_repeats(date, "the date {} is given twice")
    places: dict[str, int] = {}
    for heading, place in columns:
        if not heading:
            sheet.at([place]).refuse(sheet.columns[place].is_not_null(), "{} is in a column with no name")
        elif places.setdefault(heading, place) != place:
            raise sheet.header_error("there are two columns of this name; keep one", heading)
    for heading, place in list(places.items()):
        if not _has_digits(sheet.columns[place]):
            sheet.warn("the column has no closes, and is left out", heading)
            del places[heading]
    if not places:
        raise InputError("there are no closes in the file", sheet.path)
    close = positive_numbers(with_gaps(sheet.at(list(places.values()))))
    series = pl.Series(list(places)).gather(pl.int_range(len(close), eager=True) // len(date))
    return sheet.frame({"series": series, "date": pl.concat([date] * len(places)), "close": close})


def _has_digits(cells: pl.Series) -> bool:
    return (cells[-1] or "")[:1].isdigit() or cells.str.contains("[0-9]").any()  # one cell usually settles it
