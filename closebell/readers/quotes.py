"""Option chains: a row for each option, or Cboe's table with a call and a put in each row."""

import re
from dataclasses import replace
from pathlib import Path

import polars as pl

from closebell.errors import InputError
from closebell.readers.contracts import CONTRACT_COLUMNS, STYLES, read_contracts, require_terms
from closebell.readers.dates import dates
from closebell.readers.numbers import numbers, positive_numbers
from closebell.readers.prices import PRICE_COLUMNS, has_prices, read_prices
from closebell.readers.sheet import LINE, Column, Sheet, Synonyms, Table, read_sheet
from closebell.readers.symbols import listed_styles
from closebell.readers.words import with_gaps

_COLUMNS: Synonyms = {
    **CONTRACT_COLUMNS,
    **PRICE_COLUMNS,
    "bid": ("bid price", "best bid"),
    "ask": ("ask price", "best ask", "offer", "best offer"),
    "spot": ("spot price", "underlying price", "underlying last"),
    "date": ("quote date", "as of"),
    "calls": (),
    "puts": (),
}
_TITLE_SPOT = re.compile(r"Last: *(.+)", re.IGNORECASE)
_TITLE_DATE = re.compile(r"Date: *(.+)", re.IGNORECASE)


def read_quotes(path: Path) -> Table:
    """underlying, root, instrument, expiry, strike, right, bid, ask, spot and date of every option in the file.

    A file with times in place of expiries has the columns of `read_prices`.
    """
    sheet = read_sheet(path, _COLUMNS)
    if has_prices(sheet):
        return sheet.table(read_prices(sheet))
    if sheet["calls"] and sheet["puts"]:
        return sheet.table(_cboe_options(sheet))
    sheet.warn_of_misspellings("underlying", "symbol", "instrument", "spot", "date")
    return sheet.table(_options(sheet))


def _options(sheet: Sheet, month_first: bool = False) -> pl.DataFrame:
    bid, ask = sheet.require("bid"), sheet.require("ask")
    contracts = read_contracts(sheet, month_first)
    require_terms(sheet, contracts, pl.repeat(True, contracts.height, eager=True))
    underlying, instrument = contracts["underlying"], contracts["instrument"]
    if underlying.is_not_null().any():
        (sheet["underlying"] or sheet["symbol"]).refuse(
            underlying.is_null(), "an option needs an underlying, but has {}"
        )
    cause = "{} is neither european nor american"
    (sheet["instrument"] or sheet["type"]).refuse(~instrument.is_in(("option", *STYLES)), cause)
    columns = {
        "underlying": underlying,
        "root": contracts["root"],
        "instrument": listed_styles(contracts["root"]).zip_with(instrument == "option", instrument),
        **{name: contracts[name] for name in ("expiry", "strike", "right")},
        "bid": numbers(with_gaps(bid)),
        "ask": numbers(with_gaps(ask)),
        "spot": positive_numbers(sheet["spot"]),
        "date": dates(sheet["date"], month_first),
    }
    return sheet.frame(columns)


def _cboe_options(sheet: Sheet) -> pl.DataFrame:
    if len(sheet.places("bid")) != 2 or len(sheet.places("ask")) != 2:
        raise sheet.header_error("a table of calls and puts needs a 'Bid' and an 'Ask' column for each")
    sides = sorted(("calls", "puts"), key=sheet.places)
    options = pl.concat(_cboe_side(sheet, side, order) for order, side in enumerate(sides)).sort(LINE, "right")
    if options.is_empty():
        raise InputError("there are no options in the table", sheet.path)
    if spot := _from_title(sheet, _TITLE_SPOT):
        # An adjusted contract does not deliver the share whose price is in the title.
        standard = ~pl.col("root").str.contains(r"\d$").fill_null(False)
        options = options.with_columns(spot=pl.when(standard).then(pl.lit(positive_numbers(spot)[0], pl.Float64)))
    if date := _from_title(sheet, _TITLE_DATE):
        options = options.with_columns(date=pl.lit(dates(date, month_first=True)[0], pl.Date))
    return options


def _cboe_side(sheet: Sheet, side: str, order: int) -> pl.DataFrame:
    """The calls or the puts, read as a plain chain by hiding the other side's prices."""
    hidden = [sheet.places(price)[1 - order] for price in ("bid", "ask")]
    headings = ["" if place in hidden else heading for place, heading in enumerate(sheet.headings)]
    half = replace(sheet, headings=headings, synonyms={**sheet.synonyms, "symbol": (side,)})
    half = half.keeping(
        half[side].cells.is_not_null() | half["bid"].cells.is_not_null() | half["ask"].cells.is_not_null()
    )
    options = _options(half, month_first=True)
    half[side].refuse(options["right"] + "s" != side, f"{{}} does not belong among the {side}")
    return options


def _from_title(sheet: Sheet, label: re.Pattern[str]) -> Column | None:
    """The labelled value above the table, as a column of one cell."""
    for title in sheet.head.titles:
        for cell in title.filled:
            if found := label.fullmatch(cell):
                cells = pl.Series([found[1]])
                return Column(
                    replace(sheet, lines=pl.Series([title.line]), columns=[cells]), [cell.split(":")[0]], cells
                )
    return None
