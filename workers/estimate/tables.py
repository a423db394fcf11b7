"""The results of an estimate job, and the tables that its tasks hand on."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from pricing.estimation.parameters import Values
from riskengine.tables import Column, Table, count, date, flag, number, sparse, text

_NUMBERS = pl.List(pl.Float64)
_NUMBER = count("fit", meaning="The fit's number, counted from 1 within the job")
_FIT = (_NUMBER, text("series", meaning="The name of the series; empty if it has none"))
_RMSE_BP = number("rmse_bp", unit="bp", meaning="The root mean square error of the rates, at each day's filtered state")

FITS = Table(
    "fits",
    "A row for each series, window and point of the grid. The file also has each parameter and its `_se` as columns.",
    (
        *_FIT,
        date("first_date", meaning="The first day of the window"),
        date("last_date", meaning="The last day of the window"),
        count("observations", meaning="How many days have an observation"),
        text("model", meaning="The model that is estimated"),
        text("filter", meaning="The filter that gives its likelihood"),
        text("method", meaning="How the parameters were found: the job's key `fit`"),
        text("status", words=("ok", "failed"), meaning="Whether there is a fit"),
        text("error", meaning="Why it failed"),
        number("loglik", meaning="The log-likelihood at the estimate, with all constants, so comparable across models"),
        number("loglik_se", meaning="The Monte Carlo error of the log-likelihood"),
        flag("best", meaning="Whether it has the highest likelihood of the grid's points, for its series and window"),
        flag("converged", meaning="Whether the search ended on a summit, or the chains mixed and gave enough draws"),
        text("message", meaning="All that a warning says of the fit"),
        count("collapses", meaning="How many days had under 1% of the particles effective"),
        number("objective", meaning="What the search maximised"),
        count("starts_agreeing", meaning="How many starts ended within 1 of the best"),
        number("acceptance", meaning="The share of the chains' proposals that were accepted after the warm-up"),
        *sparse([_RMSE_BP]),
    ),
)
_PARAMETER = (
    text("name", meaning="The parameter's name"),
    number("value", meaning="Its estimate; with chains, the posterior's mean"),
    number("se", meaning="Its standard error, or posterior sd; empty if it is held, on a bound or not determined"),
    number("q025", meaning="The lower end of its 95% interval"),
    number("q975", meaning="The upper end of its 95% interval"),
    flag("held", meaning="Whether it is held, and not fitted"),
    flag("on_bound", meaning="Whether it is on a bound"),
    number("rhat", meaning="The chains' R-hat, which is near 1 once they have mixed"),
    number("ess", meaning="The chains' effective number of draws"),
)
PARAMETERS = Table("parameters", "A row for each parameter of each fit.", (*_FIT, *_PARAMETER))
SMOOTHED = Table(
    "smoothed",
    "Each day's hidden state, given all the days.",
    (
        _NUMBER,
        text("series", meaning="The name of the series; for rates, a factor, `short_rate`, `variance` or a tenor"),
        date("date", meaning="The day"),
        number("mean", meaning="The mean of the state behind the next return; for rates, of the day's own state"),
        number("sd", meaning="The standard deviation of that state"),
        number("q05", meaning="Its 5% quantile"),
        number("q50", meaning="Its median"),
        number("q95", meaning="Its 95% quantile"),
        number("vol", meaning="The median, as a volatility by the year"),
        number("vol_q05", meaning="The 5% quantile, as a volatility by the year"),
        number("vol_q95", meaning="The 95% quantile, as a volatility by the year"),
    ),
)
STATES = Table(
    "states",
    "Each day's hidden state, given the days up to it, at the best point of a grid.",
    (
        *SMOOTHED.columns,
        number("ess", meaning="The effective number of particles"),
        number("own_mean", meaning="The mean of the state behind this day's own return"),
        number("own_sd", meaning="The standard deviation of the state behind this day's own return"),
        number("observed", meaning="The day's return, or a tenor's rate"),
        number("predicted_mean", meaning="The mean of its forecast from the day before"),
        number("predicted_sd", meaning="The standard deviation of that forecast"),
        number("residual", meaning="The normal score of the observation in that forecast; empty on a missing day"),
        number("log_density", meaning="The log density of the observation in that forecast; empty on a missing day"),
    ),
)
DRAWS = Table(
    "draws",
    "A row for each iteration of each chain. The file also has a column for each parameter.",
    (
        *_FIT,
        count("chain", meaning="The chain's number, counted from 1"),
        count("iteration", meaning="The iteration's number, counted from 1"),
        flag("warmup", meaning="Whether it belongs to the warm-up, which the estimates leave out"),
        flag("accepted", meaning="Whether its proposal was accepted"),
        number("log_posterior", meaning="The log of the posterior density, up to a constant"),
    ),
)
TENORS = Table(
    "tenors",
    "How closely a model of rates follows each tenor. An error is a rate less the model's at that day's state.",
    (
        _NUMBER,
        text("tenor", meaning="The tenor, like 5Y"),
        text("basis", meaning="How its rate is quoted"),
        count("observations", meaning="How many days have its rate"),
        _RMSE_BP,
        number("mean_bp", unit="bp", meaning="The mean error"),
        number("max_bp", unit="bp", meaning="The largest error, of either sign"),
        number("forecast_rmse_bp", unit="bp", meaning="The root mean square error of forecasts from the day before"),
        number("noise_bp", unit="bp", meaning="The standard deviation of the noise that the model gives its rate"),
    ),
)

# The rest pass between tasks. ESTIMATES and CLOUDS must keep their form, as a job that resumes reads an older job's.

SUMMITS = Table(
    "summits",
    "Where the climb from each start ended.",
    (
        _NUMBER,
        Column("point", _NUMBERS, "The free parameters, in the coordinates of the search"),
        number("height", meaning="What the search maximises, at that point"),
        flag("settled", meaning="Whether the climb ended before it ran out of iterations"),
    ),
)
BY_PARAMETER = [column.name for column in _PARAMETER]
ESTIMATES = Table(
    "estimates",
    "The parameters of each fit, as lists with an entry for each.",
    (
        *_FIT,
        *(FITS[name] for name in ("method", "error", "message", "converged", "objective", "starts_agreeing")),
        FITS["acceptance"],
        *(replace(column, dtype=pl.List(column.dtype)) for column in _PARAMETER),
        Column("mode", _NUMBERS, "The summit, in the coordinates of the search"),
        Column("covariance", _NUMBERS, "The covariance of those coordinates, row after row"),
    ),
)
_PASS = (
    _NUMBER,
    count("part", meaning="Which replicate of the filter it is, counted from 0"),
    count("days", meaning="How many days it has filtered"),
    number("loglik", meaning="The log-likelihood of those days"),
    Column("collapsed", pl.List(pl.Date), "The days on which its particles collapsed"),
)
CLOUDS = Table(
    "clouds",
    "Each filter after so many days, to go on from: in a further task, or in a job that resumes.",
    (*_PASS, Column("end", _NUMBERS, "The filter's particles or moments after its last day")),
)
LIKELIHOODS = Table(
    "likelihoods",
    "What each replicate of the filter found at the estimates.",
    (
        *_PASS,
        FITS["first_date"],
        FITS["last_date"],
        count("window", meaning="The row after the window's last, which tells the windows of a series apart"),
        FITS["observations"],
        FITS["error"],
    ),
)
RATE_LIKELIHOODS = replace(LIKELIHOODS, columns=(*LIKELIHOODS.columns, _RMSE_BP))


def row(schema: pl.Schema, **cells: Any) -> pl.DataFrame:
    """A table of one row, in which a cell that is not given is empty."""
    return pl.DataFrame([pl.Series(name, [_cell(cells.get(name))], kind) for name, kind in schema.items()])


def _cell(value: Any) -> Any:
    return pl.Series(value) if isinstance(value, np.ndarray) else value


def by_parameter(names: list[str], **columns: dict[str, Any]) -> dict[str, list[Any]]:
    """Empty for a parameter that a column lacks, or has no finite number for."""
    lists = {column: [columns.get(column, {}).get(name) for name in names] for column in BY_PARAMETER}
    finite = {column: [x if x is not None and math.isfinite(x) else None for x in xs] for column, xs in lists.items()}
    return finite | {"name": list(names)}


def values_of(estimates: pl.DataFrame) -> Values:
    return dict(zip(estimates["name"][0], estimates["value"][0], strict=True))


def names_in(fits: pl.DataFrame) -> list[str]:
    """Of the parameters, each of which has a column for its error."""
    return [name for name in fits.columns if f"{name}_se" in fits and name != "loglik"]
