"""European prices that come with their own times, forwards and discount factors."""

import polars as pl

from closebell.readers.layout import Synonyms
from closebell.readers.numbers import numbers, positive_numbers
from closebell.readers.sheet import Column, Sheet
from closebell.readers.words import RIGHTS, with_gaps, words

PRICE_COLUMNS: Synonyms = {
    "t": ("time to expiry", "years"),
    "price": ("mid", "premium"),
    "forward": ("forward price", "fwd"),
    "discount": ("discount factor", "df"),
}
LONGEST = 100  # years
DISCOUNTS = 1e-6, 3.0
LEVELS = 1e-12, 1e15


def has_prices(sheet: Sheet) -> bool:
    return bool(sheet["t"]) and not any(map(sheet.places, ("expiry", "symbol", "calls")))


def read_prices(sheet: Sheet) -> pl.DataFrame:
    """underlying, t, strike, right, price, bid, ask, spot, forward and discount."""
    if not (sheet["bid"] and sheet["ask"]):
        sheet.require("price")
    right_column, underlying = sheet.require("right", "type"), sheet["underlying"]
    right = words(right_column, RIGHTS)
    right_column.refuse(~right.is_in(("call", "put")).fill_null(False), "{} is neither call nor put")
    if underlying.cells.is_not_null().any():
        underlying.refuse(underlying.cells.is_null(), "an option needs an underlying, but has {}")
    for style in (sheet["instrument"], sheet["style"]):
        style.refuse(~words(style).is_in(("european", "e")), "prices on given forwards must be of Europeans, not {}")
    columns = {
        "underlying": underlying.cells,
        "t": _within(sheet.require("t"), -LONGEST, LONGEST, "a time in years"),
        "strike": _within(sheet.require("strike"), *LEVELS, "a strike"),
        "right": right,
        **{name: numbers(with_gaps(sheet[name])) for name in ("price", "bid", "ask")},
        "spot": positive_numbers(sheet["spot"]),
        "forward": _within(sheet.require("forward"), *LEVELS, "a forward"),
        "discount": _within(sheet.require("discount"), *DISCOUNTS, "a discount factor, like 0.98"),
    }
    return sheet.frame(columns)


def _within(column: Column, low: float, high: float, what: str) -> pl.Series:
    values = numbers(column)
    column.refuse(~values.is_between(low, high).fill_null(False), f"{{}} cannot be {what}")
    return values
