"""The closes of an estimate job."""

import datetime as dt
from collections.abc import Iterator

import numpy as np
import polars as pl

from closebell.errors import InputError, located
from closebell.jobs.estimate.keys import EstimateFile
from closebell.jobs.jobfile import JobFile
from closebell.readers import LINE, Table, read_history
from pricing.errors import unknown
from pricing.estimation.series import LONGEST_SPAN, shortfall
from riskengine.rows import floats
from riskengine.scenarios.history import SPLIT
from scheduler.estimate.request import EstimateRequest
from scheduler.estimate.runs import LEAST_CLOSE, spacing_fault, trimmed

LONGEST_BREAK = 7  # days between two rows of a daily history, beyond which it has a gap
FEW_RETURNS = 500  # for a fit
MANY_ZEROS = 0.05  # as a share of the returns
MOST_REMARKS = 20


def read_closes(job: JobFile, keys: EstimateFile, request: EstimateRequest) -> pl.DataFrame:
    if keys.tenors is not None:
        raise job.error("this is for the models of rates: of closes, `series` chooses", "tenors")
    history = _chosen(job, keys, _read(job, keys))
    series = history.partition_by("series", maintain_order=True)
    fitting = request.resume is None and request.settled().fit != "none"
    _check_enough(job, request, series, fitting)
    remarks = [remark for closes in series for remark in _remarks(request, closes, fitting)]
    job.warnings += remarks[:MOST_REMARKS]
    if len(remarks) > MOST_REMARKS:
        job.warnings.append(f"and {len(remarks) - MOST_REMARKS:,} more such remarks on the histories")
    return history.select("series", "date", "close")


def _read(job: JobFile, keys: EstimateFile) -> pl.DataFrame:
    if not keys.history or not all(file.strip() for _, file in keys.history):
        raise job.error("needs the name of a file", "history")
    files = dict.fromkeys(file for _, file in keys.history)
    tables = {file: job.read(read_history, file, keys.missing == "skip") for file in files}
    parts = [_named(tables[file], name, len(keys.history) > 1) for name, file in keys.history]
    names = [name for part in parts for name in part["series"].unique()]
    if twice := [name for name in names if names.count(name) > 1] if len(parts) > 1 else []:
        raise job.error(f'two files have a series called {twice[0]!r}: name them, like {{ A = "a.csv" }}', "history")
    return pl.concat(parts)


def _named(table: Table, name: str, several: bool) -> pl.DataFrame:
    closes = table.frame.with_columns(file=pl.lit(str(table.path)))
    if (extreme := closes.filter(~pl.col("close").is_between(LEAST_CLOSE, 1 / LEAST_CLOSE))).height:
        raise InputError(f"{extreme['close'][0]:g} cannot be a price", table.path, extreme[LINE][0], "close")
    if name and closes["series"].n_unique() > 1 and (closes := closes.filter(series=name)).is_empty():
        raise InputError(f"it has several series, and none is called {name}", table.path)
    unnamed = table.path.stem if several else ""
    return closes.with_columns(series=pl.lit(name) if name else pl.col("series").fill_null(unnamed))


def _chosen(job: JobFile, keys: EstimateFile, closes: pl.DataFrame) -> pl.DataFrame:
    names = closes["series"].unique(maintain_order=True).to_list()
    for name in (name for name in keys.series or () if name not in names):
        raise job.error(unknown("series", name, names) if any(names) else "the file has one series, unnamed", "series")
    date, close = pl.col("date"), pl.col("close")
    weekday = date.dt.weekday()
    closed = (weekday > 5) & (close.count().over("series", weekday) == 0)  # a blank weekend is no missing day
    wanted = closes.filter(pl.col("series").is_in(keys.series or names), ~closed)
    history = trimmed(wanted.filter(date.is_between(keys.start or dt.date.min, keys.end or dt.date.max)))
    if history.is_empty():
        cause = f"no close is left, of a history from {closes['date'].min()!s} to {closes['date'].max()!s}"
        raise job.error(cause, "start" if keys.start else "end" if keys.end else "history")
    if empty := sorted(set(keys.series or names) - set(history["series"])):
        job.warnings.append(f"these series have no closes on the job's days, and are left out: {', '.join(empty)}")
    return history


def _check_enough(job: JobFile, request: EstimateRequest, series: list[pl.DataFrame], fitting: bool) -> None:
    """A series that will not do fails alone, unless there is no other."""
    faults = [shortfall(floats(closes, "close"), fitting) for closes in series]
    if all(faults):
        raise InputError(str(faults[0]), series[0]["file"][0])
    if request.rolling and request.rolling.window >= (longest := max(closes.height for closes in series)):
        raise job.error(f"the history has only {longest - 1:,} returns", "rolling", "window")
    if request.rolling and (fault := shortfall(np.arange(1.0, request.rolling.window + 2) ** 2, fitting)):
        raise job.error(fault, "rolling", "window")


def _remarks(request: EstimateRequest, closes: pl.DataFrame, fitting: bool) -> Iterator[str]:
    name, dates, known = closes["series"][0], closes["date"], closes.with_row_index().drop_nulls("close")
    if known.height < 2:
        return

    def about(cause: str, row: int | None = None) -> str:
        return located(f"{name}: {cause}" if name else cause, closes["file"][0], row)

    breaks = dates.diff().dt.total_days().drop_nulls().to_numpy()
    if fault := spacing_fault(request, dates):
        raise InputError(fault, closes["file"][0])
    unstated = request.resume is None and "periods_per_year" not in request.model_fields_set
    if unstated and breaks.mean() < 1.1 and len(breaks) > 30:
        yield about("there are closes on all days of the week, yet a year is taken as 252: set periods_per_year")
    if len(gaps := np.flatnonzero(breaks > max(LONGEST_BREAK, 3 * np.median(breaks)))):
        day = int(breaks.argmax()) + 1
        cause = f"gaps count as one step each; the longest of {len(gaps):,} is the {breaks.max()} days to {dates[day]}"
        yield about(cause, closes[LINE][day])
    if missing := closes.height - known.height:
        yield about(f"{missing:,} days have no close: the state moves on through them, and the next return spans them")
    if (spans := np.diff(known["index"].to_numpy())).max() > LONGEST_SPAN:
        yield about(
            f"a return over more than {LONGEST_SPAN} steps is left out, as on {known['date'][int(spans.argmax()) + 1]}"
        )
    moves = np.diff(np.log(known["close"].to_numpy()))
    if abs(moves[day := int(np.abs(moves).argmax())]) > np.log(SPLIT):
        cause = f"the close moves by a factor of {np.exp(moves[day]):.3g} on {known['date'][day + 1]}"
        yield about(f"{cause}; if that is a split, give closes that are adjusted for it", known[LINE][day + 1])
    if (zeros := int((moves == 0).sum())) > MANY_ZEROS * len(moves):
        yield about(
            f"{zeros:,} of {len(moves):,} returns are zero, which the models take for calm, not for stale prices"
        )
    if fitting and (count := min(len(moves), request.rolling.window if request.rolling else len(moves))) < FEW_RETURNS:
        yield about(f"{count:,} returns are few for a fit, so its standard errors are rough")
