"""The histories of a risk job's factors as one table of levels: kind, series, t, date and close."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from closebell.errors import InputError, located
from closebell.jobs.jobfile import JobFile
from closebell.jobs.market import named_as_held
from closebell.jobs.risk.history import LONGEST_BREAK
from closebell.readers import Table, read_curve, read_history
from closebell.readers.names import spelled_as
from closebell.readers.tenors import years
from scheduler.risk.request import ANY
from workers.risk.moves import NODES

SURELY_POINTS, SURELY_DECIMALS = 4.0, 2.0  # the median of a volatility's history lies beyond one of these
LIKELY_A_PRICE = 3.0  # 300 points

_CLOSES = pl.Schema({"series": pl.String, "date": pl.Date, "close": pl.Float64})


def levels(kind: str, closes: pl.DataFrame) -> pl.DataFrame:
    t = pl.col("t") if "t" in closes else pl.lit(None, pl.Float64)
    return closes.select(pl.lit(kind).alias("kind"), "series", t.alias("t"), "date", "close")


def closes_of(job: JobFile, key: str, files: Mapping[str, str], held: Sequence[str]) -> pl.DataFrame:
    """The file under "*" serves each underlying that has no other."""
    wanted = pl.Series(held, dtype=pl.String)
    tables = {
        name: named_as_held(job.read(read_history, name), wanted, "series") for name in dict.fromkeys(files.values())
    }
    named = spelled_as(pl.Series(list(files), dtype=pl.String), wanted)
    parts = [
        _series_of(tables[name], key, underlying, held)
        for underlying, name in zip(named, files.values(), strict=True)
        if underlying != ANY
    ]
    if ANY in files:
        others = set(held).difference(*(part["series"] for part in parts))
        parts += [_series_of(tables[files[ANY]], key, name, held) for name in sorted(others)]
    return pl.concat([pl.DataFrame(schema=_CLOSES), *(part.select(_CLOSES.names()) for part in parts)])


def _series_of(table: Table, key: str, underlying: str, held: Sequence[str]) -> pl.DataFrame:
    """Those that the file names, or the one that the job takes from it for an underlying."""
    closes = table.frame
    if not underlying and held and (closes["series"][0] is None or _is_anothers(closes, key, held)):
        if len(held) > 1:
            example = f'{key} = {{ "{held[0]}" = "{table.path.name}" }}'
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


def _is_anothers(closes: pl.DataFrame, key: str, held: Sequence[str]) -> bool:
    """An index of volatility does not bear its underlying's name."""
    return key == "vol_history" and closes["series"].n_unique() == 1 and closes["series"][0] not in held


def volatilities(job: JobFile, files: Mapping[str, str], held: Sequence[str], unit: str | None) -> pl.DataFrame:
    closes = closes_of(job, "vol_history", files, held).with_columns(usual=pl.col("close").median().over("series"))
    unclear = closes.filter(pl.col("usual").is_between(SURELY_DECIMALS, SURELY_POINTS))
    if unit is None and unclear.height:
        cause = f"that of {unclear['series'][0]} is about {unclear['usual'][0]:.3g}, which may be points or a decimal"
        raise job.error(f'{cause}: set vol_unit to "points" or "decimal"', "vol_history")
    in_points = pl.col("usual") > SURELY_POINTS if unit is None else pl.lit(unit == "points")
    closes = closes.with_columns(close=pl.when(in_points).then(pl.col("close") / 100).otherwise("close"))
    for series, close in closes.filter(pl.col("close") > LIKELY_A_PRICE).top_k(1, by="close")["series", "close"].rows():
        job.warnings.append(f"the volatility of {series} reaches {close:,.0%} in its history: are those prices?")
    return levels("vol", closes)


def rates(job: JobFile, files: Mapping[str, str], currencies: Collection[str]) -> pl.DataFrame:
    """Levels at the standard tenors, whose differences are the moves of the rates as they are quoted."""
    parts = [pl.DataFrame(schema=_CLOSES).with_columns(t=pl.lit(None, pl.Float64))]
    for currency, name in files.items():
        table = job.read(read_curve, name)
        if table.frame["date"].has_nulls():
            raise InputError("a history of rates needs a date for each curve", table.path)
        from_spot = table.frame.filter(pl.col("start").is_null()) if "start" in table.frame else table.frame
        if from_spot.is_empty():
            raise InputError("a history of rates needs rates by tenor, and has only futures", table.path)
        if currency in currencies:
            parts.append(_chained(from_spot).with_columns(series=pl.lit(currency)).select(parts[0].columns))
    return levels("rate", pl.concat(parts))


def remark_on_reach(job: JobFile, name: str, days: pl.Series, longest: float) -> None:
    """If on some of these days its tenors are far shorter than the longest position."""
    table = job.read(read_curve, name)
    reach = table.frame.with_columns(t=years(table.frame["tenor"])).group_by("date").agg(pl.col("t").max()).sort("date")
    reach = reach.with_columns(pl.col("t").rolling_max_by("date", LONGEST_BREAK))
    for day, t in days.sort().to_frame().join_asof(reach, on="date").filter(pl.col("t") < longest / 2).head(1).rows():
        cause = f"on {day} its longest tenor is {t:.3g} years, whose move is taken for all rates out to {longest:.0f}"
        job.warnings.append(located(cause, table.path))


def _chained(curves: pl.DataFrame) -> pl.DataFrame:
    """A day's move is of the tenors that both days quote, so that a tenor that comes or goes moves nothing."""
    curves, nodes = curves.with_columns(t=years(curves["tenor"])), list(NODES.values())
    days, tenors = (curves[key].unique().sort() for key in ("date", "t"))
    quoted = np.full((len(days), len(tenors)), np.nan)
    quoted[days.search_sorted(curves["date"]), tenors.search_sorted(curves["t"])] = curves["rate"]
    kept, moves = list[int](), [np.zeros(len(nodes))]
    for row in np.flatnonzero(~_is_half_closed(days, ~np.isnan(quoted))).tolist():
        if kept:
            move = quoted[row] - quoted[kept[-1]]
            if not (both := ~np.isnan(move)).any():
                continue
            moves.append(np.interp(nodes, tenors.to_numpy()[both], move[both]))
        kept.append(row)
    cells = days.gather(kept).to_frame().join(pl.DataFrame({"t": nodes}), how="cross", maintain_order="left_right")
    return cells.with_columns(close=np.cumsum(moves, axis=0).ravel())


def _is_half_closed(days: pl.Series, is_quoted: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """For each day, whether it lacks a tenor that is quoted just before and after, as on one market's holiday."""
    at = days.to_physical().to_numpy()[:, None]
    last = np.maximum.accumulate(np.where(is_quoted, at, -np.inf))
    following = np.minimum.accumulate(np.where(is_quoted, at, np.inf)[::-1])[::-1]
    return np.asarray((~is_quoted & (following - last <= LONGEST_BREAK.days)).any(axis=1))
