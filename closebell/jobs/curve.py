"""The day's curve."""

import datetime as dt

import numpy as np
import polars as pl

from closebell.errors import InputError, located
from closebell.jobs.jobfile import JobFile
from closebell.readers import LINE, Table, read_curve
from pricing.blas import one_blas_thread
from pricing.market.curve import YEAR
from pricing.rates.bootstrap import BadQuote, Bootstrap, DiscountCurve
from riskengine.market.curves import bootstrap_of, years, zero_rates
from riskengine.market.tables import CURVE_QUOTES
from scheduler.curves import CurveSettings

OLDEST_CURVE = dt.timedelta(7)
WILD_FORWARD = 0.05  # from both its neighbours
PLAIN = CurveSettings.model_construct()


def curve_quotes(job: JobFile, name: str, as_of: dt.date, settings: CurveSettings = PLAIN) -> pl.DataFrame:
    """tenor, rate, basis and start of those that are used, which do make a curve."""
    return built_curve(job, name, as_of, settings)[0]


def zero_curve(job: JobFile, name: str, as_of: dt.date, settings: CurveSettings = PLAIN) -> pl.DataFrame:
    return zero_rates(built_curve(job, name, as_of, settings)[1])


def built_curve(job: JobFile, name: str, as_of: dt.date, settings: CurveSettings) -> tuple[pl.DataFrame, DiscountCurve]:
    file = job.read(read_curve, name)
    quotes = of_the_day(job, file, as_of, "curve")
    _remark_on_tenors(job, file, quotes)
    quotes = _chosen(quotes if "start" in quotes else quotes.with_columns(start=None), as_of, settings)
    if quotes.is_empty():
        raise InputError("the conventions leave none of its quotes", file.path)
    try:
        with one_blas_thread():
            bootstrap = bootstrap_of(quotes, as_of, settings.settled())
            curve = bootstrap.curve()
    except BadQuote as fault:
        raise InputError(f"no curve can be built: {fault}", file.path, quotes[LINE][fault.place]) from None
    if (at := _wildest(bootstrap, curve)) is not None:
        cause = f"the forward rate up to the {bootstrap.quotes[at].name} is far from those beside it: check that quote"
        job.warnings.append(located(cause, file.path, quotes[LINE][int(bootstrap.order[at])]))
    return CURVE_QUOTES.conformed(quotes).drop("currency"), curve


def of_the_day(job: JobFile, file: Table, as_of: dt.date, noun: str) -> pl.DataFrame:
    rows = file.frame
    if rows["date"].is_null().all():
        return rows
    day = rows.select(pl.col("date").filter(pl.col("date") <= as_of).max()).item()
    if day is None or as_of - day > OLDEST_CURVE:
        span = f"{rows['date'].min()!s} to {rows['date'].max()!s}"
        raise InputError(f"there is no {noun} for {as_of} or the week before; its dates run from {span}", file.path)
    if day < as_of:
        job.warnings.append(located(f"there is no {noun} for {as_of}, so that of {day} is used", file.path))
    return rows.filter(date=day)


def _remark_on_tenors(job: JobFile, file: Table, quotes: pl.DataFrame) -> None:
    if day := quotes["date"][0]:
        before = file.frame.filter(pl.col("date") < day).filter(pl.col("date") == pl.col("date").max())["tenor"]
        if lacking := [tenor for tenor in before if tenor not in quotes["tenor"]]:
            cause = f"the curve of {day} lacks {', '.join(lacking)}, which the one before it has"
            job.warnings.append(located(cause, file.path, quotes[LINE][0]))


def _chosen(quotes: pl.DataFrame, as_of: dt.date, settings: CurveSettings) -> pl.DataFrame:
    basis, start = pl.col("basis"), pl.col("start").cast(pl.Date)
    quotes = quotes.with_columns(years=years(quotes["tenor"]))
    if settings.last_deposit:
        longest = years(pl.Series([settings.last_deposit]))[0]
        quotes = quotes.filter((basis != "deposit") | (pl.col("years") <= longest))
    if settings.futures is not None:
        is_future, end = basis == "future", (start - as_of).dt.total_days().fill_null(0) / YEAR + pl.col("years")
        quotes = quotes.filter(~is_future | (start.rank("ordinal").over("basis") <= settings.futures))
        quotes = quotes.filter(~basis.is_in(("swap", "ois")) | (end > end.filter(is_future).max().fill_null(0)))
    return quotes


def _wildest(bootstrap: Bootstrap, curve: DiscountCurve) -> int | None:
    """A quote with a slip in it bends the forward rate before its end one way, and that after it the other."""
    steps = np.diff(-np.diff(curve.logs, prepend=0) / np.diff(bootstrap.nodes.t, prepend=0))
    spikes = np.where(steps[:-1] * steps[1:] < 0, np.minimum(np.abs(steps[:-1]), np.abs(steps[1:])), 0)
    return int((spikes > WILD_FORWARD).argmax()) + 1 if (spikes > WILD_FORWARD).any() else None
