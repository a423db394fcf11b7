"""The quotes of a calibrate job on rates: those of its curve, and its caps, floors and swaptions."""

import datetime as dt

import polars as pl

from closebell.errors import InputError
from closebell.jobs.curve import curve_quotes, of_the_day
from closebell.jobs.jobfile import JobFile
from closebell.readers import Table, read_curve
from closebell.readers.rate_options import read_rate_options
from pricing.rates.bootstrap import BadQuote
from pricing.rates.constructions import in_two_steps
from pricing.rates.pillars import Quote
from scheduler.calibrate.request import CalibrateRequest
from scheduler.curves import CurveSettings
from scheduler.sections import KeyFault
from workers.calibrate.tables import RATE_OPTIONS
from workers.rows import Tables

THE_BOOKS_CHOICE = {"last_deposit": "3M", "futures": 8}


def rate_tables(job: JobFile, keys: CalibrateRequest, curve: str, options: list[str]) -> tuple[dt.date, Tables]:
    rates, files = job.read(read_curve, curve), [job.read(read_rate_options, name) for name in dict.fromkeys(options)]
    as_of = keys.as_of or _latest_day(job, files, rates)
    if keys.construction == "two_step":
        tables = {"curve_quotes": _for_two_steps(job, curve, rates, as_of, keys.curve_settings)}
    else:
        tables = {"curve_quotes": curve_quotes(job, curve, as_of, keys.curve_settings)}
    if files:
        tables["rate_options"] = pl.concat(of_the_day(job, file, as_of, "quote") for file in files).select(
            list(RATE_OPTIONS)
        )
    try:
        keys.check_tables(keys.models or [], keys.objective, tables)
    except KeyFault as fault:
        raise job.error(str(fault), fault.key) from None
    return as_of, tables


def _latest_day(job: JobFile, options: list[Table], rates: Table) -> dt.date:
    for files in (options, [rates]):
        if days := [day for file in files for day in file.frame["date"].drop_nulls().unique()]:
            latest: dt.date = max(days)
            return latest
    raise job.error("the curve has no date, so the job needs this key, like as_of = 2024-03-15", "as_of")


def _for_two_steps(job: JobFile, name: str, file: Table, as_of: dt.date, settings: CurveSettings) -> pl.DataFrame:
    """Every swap is kept: one that ends within the futures is still a knot of the spline of par rates."""
    if "future" in file.frame["basis"] and settings.futures != 0:
        unsaid = {key: value for key, value in THE_BOOKS_CHOICE.items() if getattr(settings, key) is None}
        settings = settings.model_copy(update=unsaid)
    short, long = (
        curve_quotes(job, name, as_of, one) for one in (settings, settings.model_copy(update={"futures": 0}))
    )
    quotes = pl.concat([short.filter(pl.col("basis") != "swap"), long.filter(basis="swap")])
    try:
        in_two_steps(as_of, [Quote(*row) for row in quotes.select(Quote._fields).rows()], settings.settled())
    except BadQuote as fault:
        raise InputError(f"no curve can be built: {fault}", file.path) from None
    return quotes
