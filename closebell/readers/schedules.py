"""Cells that hold a whole schedule, and files of cash dividends."""

import polars as pl

from closebell.readers.dates import dates
from closebell.readers.layout import Layout
from closebell.readers.names import in_one_case
from closebell.readers.numbers import numbers
from closebell.readers.sheet import Column, Table, read_sheet
from closebell.readers.source import Readable
from closebell.readers.words import blanked
from pricing.schedules import eve_of, in_years, read

_EXAMPLES = {"dividends": "2024-05-10:0.25|2024-08-09:0.25", "dates": "2024-06-21|2024-09-20"}
_DIVIDENDS = Layout(
    "dividends",
    {
        "underlying": ("underlier", "ticker", "symbol"),
        "ex_date": ("ex dividend date", "ex div date", "ex/eff date", "ex"),
        "date": (),  # only if there is no other, as it may be that of the payment
        "amount": ("dividend", "dividends", "cash amount", "dividend amount", "dividend per share", "cash", "div"),
    },
    needs=(("ex_date", "date"), ("amount",)),
)


def schedules(name: str, column: Column) -> pl.Series:
    """The texts, checked. Their times are years, or dates."""
    cells = blanked(column.cells)
    for text in cells.unique(maintain_order=True).drop_nulls():
        try:
            read(name, in_years(text, eve_of(text)))
        except ValueError as error:
            example = f", as in {_EXAMPLES[name]}" if name in _EXAMPLES else ""
            column.refuse(cells == text, f"{error}{example}".replace("{}", "{ }"))
    return cells


def read_dividends(source: Readable) -> Table:
    """underlying, date and amount. The date is the first on which the share trades without the dividend."""
    sheet = read_sheet(source, _DIVIDENDS)
    underlying, day, amount = sheet.require("underlying"), sheet.require("ex_date", "date"), sheet.require("amount")
    columns = {"underlying": in_one_case(underlying), "date": dates(day), "amount": numbers(amount)}
    for column, values in zip((underlying, day, amount), columns.values(), strict=True):
        column.refuse(values.is_null(), "a dividend needs its underlying, date and amount, but has {}")
    amount.refuse(columns["amount"] < 0, "{} is negative")
    amount.refuse_repeats(pl.DataFrame(columns).to_struct(), "the dividend {} is listed twice")
    return sheet.table(sheet.frame(columns))
