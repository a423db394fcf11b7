"""The quotes of a calibrate job on rates: those of its curve, and its caps, floors and swaptions."""

import datetime as dt

import polars as pl

from closebell.errors import InputError
from closebell.jobs.calibrate.keys import CalibrateFile
from closebell.jobs.curve import curve_quotes, of_the_day
from closebell.jobs.jobfile import JobFile
from closebell.jobs.quotes import latest_day
from closebell.readers import Table, read_curve
from closebell.readers.rate_options import read_rate_options
from pricing.rates.bootstrap import BadQuote
from pricing.rates.constructions import in_two_steps
from riskengine.market.curves import as_quotes
from riskengine.sections import KeyFault
from riskengine.tables import Tables
from scheduler.curves import CurveSettings
from workers.calibrate.tables import RATE_OPTIONS

THE_BOOKS_CHOICE = {"last_deposit": "3M", "futures": 8}


def rate_tables(job: JobFile, keys: CalibrateFile) -> tuple[dt.date, Tables]:
    if not keys.models and (keys.quotes or keys.rate_options or not keys.curve):
        raise job.error("the job needs this key", "models")
    for key in (key for key in ("quotes", "market", "underlyings") if getattr(keys, key)):
        raise job.error("is for option chains; models of rates are fitted to curve and rate_options", key)
    if not keys.curve:
        raise job.error("models of rates need this key: a file of deposits, swaps or yields", "curve")
    curve, rates = keys.curve, job.read(read_curve, keys.curve)
    files = [job.read(read_rate_options, name) for name in dict.fromkeys(keys.rate_options or ())]
    if not (as_of := keys.as_of or latest_day(files) or latest_day([rates])):
        raise job.error("the curve has no date, so the job needs this key, like as_of = 2024-03-15", "as_of")
    if keys.construction == "two_step":
        tables = {"curve_quotes": _for_two_steps(job, curve, rates, as_of, keys.curve_settings)}
    else:
        tables = {"curve_quotes": curve_quotes(job, curve, as_of, keys.curve_settings)}
    if files:
        options = pl.concat(of_the_day(job, file, as_of, "quote") for file in files)
        tables["rate_options"] = options.select(RATE_OPTIONS.schema.names())
    try:
        keys.check_tables(keys.models or [], keys.objective, tables)
    except KeyFault as fault:
        raise job.error(str(fault), fault.key) from None
    return as_of, tables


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
        in_two_steps(as_of, as_quotes(quotes), settings.settled())
    except BadQuote as fault:
        raise InputError(f"no curve can be built: {fault}", file.path) from None
    return quotes
