"""The series of closes, volatilities and rates that a risk job's files of histories hold."""

from collections.abc import Collection, Iterator, Mapping, Sequence

import polars as pl

from closebell.errors import InputError, located
from closebell.jobs.jobfile import JobFile
from closebell.jobs.market import named_as_held
from closebell.readers import Table, read_curve, read_history
from closebell.readers.names import spelled_as
from riskengine.market.curves import years
from riskengine.scenarios.levels import CLOSES, LONGEST_BREAK, rate_levels, volatility_levels
from riskengine.sections import ANY

LIKELY_A_PRICE = 3.0  # 300 points


def closes_of(job: JobFile, key: str, files: Mapping[str, str], held: Sequence[str]) -> pl.DataFrame:
    """series, date and close of these underlyings. The file under "*" serves each that has no other."""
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
    return pl.concat([pl.DataFrame(schema=CLOSES), *(part.select(CLOSES.names()) for part in parts)])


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
    """The levels of these underlyings' volatilities."""
    closes = volatility_levels(closes_of(job, "vol_history", files, held), unit)
    for series, close in closes.filter(pl.col("close") > LIKELY_A_PRICE).top_k(1, by="close")["series", "close"].rows():
        job.warnings.append(f"the volatility of {series} reaches {close:,.0%} in its history: are those prices?")
    return closes


def rates(job: JobFile, files: Mapping[str, str], currencies: Collection[str]) -> Iterator[pl.DataFrame]:
    """The levels of the rates of each of these currencies that has a file."""
    for currency, name in files.items():
        table = job.read(read_curve, name)
        if table.frame["date"].has_nulls():
            raise InputError("a history of rates needs a date for each curve", table.path)
        from_spot = table.frame.filter(pl.col("start").is_null()) if "start" in table.frame else table.frame
        if from_spot.is_empty():
            raise InputError("a history of rates needs rates by tenor, and has only futures", table.path)
        if currency in currencies:
            yield rate_levels(currency, from_spot)


def remark_on_reach(job: JobFile, name: str, days: pl.Series, longest: float) -> None:
    """Warn if on some of these days the file's tenors are far shorter than the longest position."""
    table = job.read(read_curve, name)
    reach = table.frame.with_columns(t=years(table.frame["tenor"])).group_by("date").agg(pl.col("t").max()).sort("date")
    reach = reach.with_columns(pl.col("t").rolling_max_by("date", LONGEST_BREAK))
    for day, t in days.sort().to_frame().join_asof(reach, on="date").filter(pl.col("t") < longest / 2).head(1).rows():
        cause = f"on {day} its longest tenor is {t:.3g} years, whose move is taken for all rates out to {longest:.0f}"
        job.warnings.append(located(cause, table.path))
