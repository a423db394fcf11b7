"""The panel of rates of an estimate job."""

import datetime as dt
from collections.abc import Iterator

import numpy as np
import polars as pl

from closebell.errors import InputError, located
from closebell.jobs.estimate.keys import EstimateFile
from closebell.jobs.jobfile import JobFile
from closebell.readers import LINE, read_curve
from closebell.readers.tenors import tenor_of
from pricing.errors import unknown
from pricing.estimation.rates.panel import shortfall, steps
from scheduler.estimate.rates import panel_fault, row_fault, tenors_of
from scheduler.estimate.request import EstimateRequest
from scheduler.estimate.runs import spacing_fault

LEAP = 0.02  # a move from one date to the next that is perhaps a slip


def read_panel(job: JobFile, keys: EstimateFile, request: EstimateRequest) -> pl.DataFrame:
    for key in sorted(keys.model_fields_set & {"series", "missing"}):
        raise job.error("this is for closes: of rates, `tenors` chooses, and any may be missing", key)
    if not keys.history or any(name or not file.strip() for name, file in keys.history):
        raise job.error("needs a file of rates, or a list of files that make one panel", "history")
    rates = _chosen(job, keys, pl.concat(_read(job, file) for _, file in keys.history))
    if fault := row_fault(rates):
        raise InputError(fault[1], rates["file"][fault[0]], rates[LINE][fault[0]])
    dates, settled = rates["date"].unique().sort(), request.settled()
    is_fit, count = settled.fit != "none", rates["tenor"].n_unique()
    cause = panel_fault(request, rates) or shortfall(len(dates), count, settled.factors or 0, is_fit)
    if cause := cause or spacing_fault(request, dates):
        raise InputError(cause, rates["file"][0])
    if request.rolling and request.rolling.window >= len(dates):
        raise job.error(f"the history has only {len(dates) - 1:,} steps", "rolling", "window")
    if request.rolling and (cause := shortfall(request.rolling.window + 1, count, 0, is_fit)):
        raise job.error(cause, "rolling", "window")
    job.warnings += _remarks(request, rates, dates)
    return rates.select("date", "tenor", "basis", "rate")


def _read(job: JobFile, file: str) -> pl.DataFrame:
    table = job.read(read_curve, file)
    if table.frame["date"].has_nulls():
        raise InputError("a history of rates needs a date on each row", table.path)
    if "start" in table.frame and (dated := table.frame.drop_nulls("start")).height:
        raise InputError("a history of rates takes no futures and no start dates", table.path, dated[LINE][0])
    return table.frame.select("date", "tenor", "basis", "rate", LINE, file=pl.lit(str(table.path)))


def _chosen(job: JobFile, keys: EstimateFile, rates: pl.DataFrame) -> pl.DataFrame:
    known = tenors_of(rates)
    wanted = [tenor_of(tenor) or tenor for tenor in keys.tenors or known]
    for tenor in (tenor for tenor in wanted if tenor not in known):
        raise job.error(unknown("tenor", tenor, known), "tenors")
    within = pl.col("date").is_between(keys.start or dt.date.min, keys.end or dt.date.max)
    if (chosen := rates.filter(pl.col("tenor").is_in(wanted), within)).is_empty():
        cause = f"no rate is left, of a history from {rates['date'].min()!s} to {rates['date'].max()!s}"
        raise job.error(cause, "start" if keys.start else "end")
    if empty := [tenor for tenor in wanted if tenor not in chosen["tenor"]]:
        job.warnings.append(f"these tenors have no rates on the job's days, and are left out: {', '.join(empty)}")
    return chosen.sort("date", maintain_order=True)


def _remarks(request: EstimateRequest, rates: pl.DataFrame, dates: pl.Series) -> Iterator[str]:
    spans = np.diff(steps(dates.to_physical().to_numpy(), 1 / request.periods_per_year))
    if gaps := int((spans > 1).sum()):
        cause = f"the factors move on through gaps; the longest of {gaps:,} is the {spans.max():,} steps"
        yield located(f"{cause} to {dates[int(spans.argmax()) + 1]}", rates["file"][0])
    moves = rates.with_columns(move=pl.col("rate").diff().over("tenor").abs()).filter(pl.col("move") > LEAP)
    for leap in moves.sort("move", descending=True, maintain_order=True).head(1).rows(named=True):
        cause = f"the {leap['tenor']} rate moves by {1e4 * leap['move']:,.0f} basis points on {leap['date']}"
        yield located(f"{cause}; if that is a slip, it will spoil the fit", leap["file"], leap[LINE])
