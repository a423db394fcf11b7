"""The daily moves of the underlyings that are held, on the days that they share."""

import datetime as dt
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from closebell.errors import InputError
from closebell.jobs.jobfile import JobFile
from closebell.jobs.market import some_of
from closebell.readers import Table, read_history

LONGEST_BREAK = dt.timedelta(5)  # a weekend between two holidays
MOST_DAYS_A_RETURN = 2  # on average; trading days are 1.45 days apart
SPLIT = 1.9  # a move by this factor, up or down, is more likely a split than a return


def historical_moves(
    job: JobFile, files: Mapping[str, str], everyone: Sequence[str], held: Sequence[str], as_of: dt.date, window: int
) -> dict[str, pl.DataFrame]:
    """`returns` has the factors of each held underlying whose history will do, and `dates` their days, oldest first.

    `everyone` also has the underlyings whose positions are expired or have no market.
    """
    closes = _closes(job, files, everyone).filter(pl.col("date") <= as_of)
    closes = closes.filter(pl.col("series").is_in(_usable(job, closes, held, as_of, window)))
    counts = closes.group_by("date").len().sort("date")
    names = closes["series"].unique().sort()
    days = counts.filter(pl.col("len") == len(names))["date"].tail(window + 1)
    if len(days) <= window:
        cause = f"the histories share only {len(days):,} days up to {as_of}, and a window of {window:,} needs one more"
        raise job.error(f"{cause} than that", "history")
    shared = closes.filter(pl.col("date").is_in(days.implode())).sort("series", "date")
    levels = shared["close"].to_numpy().reshape(len(names), window + 1)
    with np.errstate(all="ignore"):
        factors = levels[:, 1:] / levels[:, :-1]
    _remark_on_days(job, days, counts["date"], as_of)
    _check_moves(job, names, days[1:], factors)
    return {"returns": pl.DataFrame({"underlying": names, "factors": factors}), "dates": days[1:].to_frame()}


def _closes(job: JobFile, files: Mapping[str, str], held: Sequence[str]) -> pl.DataFrame:
    tables = {name: job.read(read_history, name) for name in dict.fromkeys(files.values())}
    parts = [_series_of(tables[name], underlying, held) for underlying, name in files.items()]
    return pl.concat(parts).select("series", "date", "close")


def _series_of(table: Table, underlying: str, held: Sequence[str]) -> pl.DataFrame:
    """Those that the file names, or the one that the job takes from it for an underlying."""
    closes = table.frame
    if not underlying and closes["series"][0] is None:
        if len(held) > 1:
            example = f'history = {{ "{held[0]}" = "{table.path.name}" }}'
            raise InputError(
                f"{len(held):,} underlyings are held, so say whose closes these are: {example}", table.path
            )
        underlying = held[0]
    if not underlying:
        return closes
    if closes["series"].n_unique() > 1:
        closes = closes.filter(series=underlying)
        if closes.is_empty():
            raise InputError(f"it has several series, and none is called {underlying}", table.path)
    return closes.with_columns(series=pl.lit(underlying))


def _usable(job: JobFile, closes: pl.DataFrame, held: Sequence[str], as_of: dt.date, window: int) -> list[str]:
    """An underlying without a fit history is named and left out, never taken to have stood still."""
    date = pl.col("date")
    series = closes.filter(pl.col("series").is_in(held))
    series = series.group_by("series").agg(count=pl.len(), first=date.tail(window + 1).min(), last=date.max())
    if series.is_empty():
        raise job.error(f"there are no closes up to {as_of} for {some_of(held)}", "history")
    if (most := series.select(pl.col("count").max()).item()) <= window:
        cause = f"a window of {window:,} returns needs {window + 1:,} closes up to {as_of}, but there are {most:,}"
        raise job.error(f"{cause}: give a longer history or a shorter window", "history")
    _leave_out(job, set(held) - set(series["series"]), "has no closes")
    daily = pl.col("last") - pl.col("first") <= LONGEST_BREAK + dt.timedelta(MOST_DAYS_A_RETURN * window)
    tests = {
        f"has fewer than {window + 1:,} closes": pl.col("count") > window,
        "ends earlier than the others": pl.col("last") >= pl.col("last").max() - LONGEST_BREAK,
        "is not daily": daily,
    }
    for fault, passes in tests.items():
        _leave_out(job, set(series.filter(~passes)["series"]), fault)
        series = series.filter(passes)
    if series.is_empty():
        raise job.error(f"the last {window + 1:,} closes are not those of every trading day", "history")
    return series["series"].to_list()


def _leave_out(job: JobFile, names: set[str], fault: str) -> None:
    if names:
        job.warnings.append(f"VaR leaves out the positions on {some_of(names)}, whose history {fault}")


def _remark_on_days(job: JobFile, days: pl.Series, all_days: pl.Series, as_of: dt.date) -> None:
    if as_of - days[-1] > LONGEST_BREAK:
        job.warnings.append(f"the history ends on {days[-1]}, so VaR lacks the days from then to {as_of}")
    if dropped := int((all_days >= days[0]).sum()) - len(days):
        job.warnings.append(f"{dropped:,} of the days are not in every history, so some returns span several days")
    breaks = days.diff()
    if (longest := breaks.arg_max()) and breaks[longest] > LONGEST_BREAK + dt.timedelta(2):
        job.warnings.append(f"the history has a gap: the return of {days[longest]} spans {breaks[longest].days} days")


def _check_moves(job: JobFile, names: pl.Series, days: pl.Series, factors: np.ndarray) -> None:
    with np.errstate(all="ignore"):
        sizes = np.maximum(factors, 1 / factors)
    series, day = map(int, np.unravel_index(sizes.argmax(), sizes.shape))
    move = f"{names[series]} moves by a factor of {factors[series, day]:.3g} on {days[day]}"
    if sizes[series, day] > 1e6:
        raise job.error(f"{move}, which cannot be a return", "history")
    if sizes[series, day] > SPLIT:
        job.warnings.append(f"{move}; if that is a split, give closes that are adjusted for it")
