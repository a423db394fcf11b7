"""The rows of one day, in a file that keeps every day's positions or market."""

import datetime as dt

import polars as pl

from closebell.errors import InputError
from closebell.readers.dates import dates
from closebell.readers.sheet import Sheet

AS_OF_HEADINGS = ("as of date", "report date", "business date", "cob date", "valuation date", "snapshot date")


def of_one_day(sheet: Sheet, owner: str) -> Sheet:
    """Each owner's latest rows up to the job's date. Books and underlyings may have been saved on different days."""
    if not (column := sheet["as_of"]):
        return sheet
    try:
        days, as_of = dates(column), sheet.source.as_of
    except InputError:
        if column.cells.drop_nulls().n_unique() > 1:
            raise
        return sheet  # whichever day it is, there is no other to choose
    day = pl.col("day")
    latest = day.filter(day <= (as_of or dt.date.max)).max().fill_null(day.min()).over("owner")
    chosen = pl.DataFrame({"day": days, "owner": sheet[owner].cells}).select(latest).to_series()
    is_used = (days == chosen).fill_null(True)
    if not is_used.all():
        column.refuse(days.is_null() & chosen.is_not_null(), "in a file of several days a row needs a date, not {}")
    if as_of:
        column.warn(is_used & (days != as_of), f"the row is of {{}}, but as_of is {as_of}")
    elif not is_used.all():
        column.warn(~is_used, "the row is of {}, and is left out for those of a later day")
    return sheet.keeping(is_used)
