"""The factors of the HJM models, from a history of curves."""

import datetime as dt

import numpy as np
import polars as pl
from pydantic import Field

from closebell.errors import InputError, located
from closebell.jobs.jobfile import FileName, JobFile
from closebell.readers import LINE, Table, read_curve
from pricing.blas import one_blas_thread
from pricing.errors import PricingError
from pricing.kernels.jit import Matrix, Vector
from pricing.market.curve import YEAR
from pricing.rates.bootstrap import BadQuote
from pricing.rates.components import principal_components
from pricing.schedules import MOST_FACTORS, written
from riskengine.market.curves import bootstrap_of, years
from riskengine.sections import Section
from scheduler.curves import CurveSettings
from scheduler.scan.request import Factors


class FactorKeys(Section):
    history: FileName
    count: int = Field(default=3, ge=1, le=MOST_FACTORS)
    years: float = Field(default=3, gt=0, le=100)


def factors(
    job: JobFile, keys: FactorKeys, models: list[str], as_of: dt.date | None, settings: CurveSettings
) -> dict[str, Factors]:
    file = job.read(read_curve, keys.history)
    with one_blas_thread():
        history = _zero_rates(file, _weekly(job, file, keys.years, as_of), settings)
        try:
            found = {model: principal_components(model, *history, keys.count) for model in models}
        except PricingError as error:
            raise InputError(str(error), file.path) from None
    return {model: Factors(loadings=written(own.loadings), shares=own.shares.tolist()) for model, own in found.items()}


def _weekly(job: JobFile, file: Table, span: float, as_of: dt.date | None) -> pl.DataFrame:
    """The last whole curve of each week, since daily changes are mostly the rounding of quotes."""
    date, quotes = pl.col("date"), file.frame.filter(pl.col("basis") != "future")
    quotes = quotes.filter(date <= (as_of or dt.date.max))
    if quotes.is_empty():
        raise InputError("factors need curves on many dates" + f", up to {as_of}" * bool(as_of), file.path)
    quotes = quotes.filter(date > date.max() - dt.timedelta(span * YEAR))
    is_usual = pl.len().over("tenor") > date.n_unique() / 2
    if rare := quotes.filter(~is_usual)["tenor"].unique(maintain_order=True).to_list():
        job.warnings.append(located(f"the factors leave out {', '.join(rare)}, which most days lack", file.path))
    quotes = quotes.filter(is_usual).filter(pl.len().over("date") == pl.col("tenor").n_unique())
    if quotes.is_empty():
        raise InputError("no day has all the usual tenors", file.path)
    return quotes.filter(date == date.max().over(date.dt.truncate("1w"))).with_columns(start=None)


def _zero_rates(file: Table, quotes: pl.DataFrame, settings: CurveSettings) -> tuple[Vector, Vector, Matrix]:
    """The dates and the tenors, both in years, and the rates."""
    tenors, days, rates = np.unique(years(quotes["tenor"]).to_numpy()), [], []
    for (day,), own in quotes.group_by("date", maintain_order=True):
        try:
            rates.append(-bootstrap_of(own, day, settings.settled()).curve().log_discount(tenors) / tenors)
        except BadQuote as fault:
            raise InputError(f"no curve can be built for {day}: {fault}", file.path, own[LINE][fault.place]) from None
        days.append(day.toordinal())
    return np.array(days) / YEAR, tenors, np.array(rates)
