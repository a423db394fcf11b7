"""The quotes of a calibrate job on options: chains, or prices with their own forwards."""

import datetime as dt
from dataclasses import replace

import polars as pl

from closebell.errors import InputError, located
from closebell.jobs.calibrate.keys import CalibrateFile
from closebell.jobs.curve import zero_curve
from closebell.jobs.jobfile import JobFile
from closebell.jobs.market import held_markets, market_file, named_as_held
from closebell.jobs.quotes import CHAIN, latest_day, nearest_day, of_the_day
from closebell.readers import LINE, Source, Table, listed_style, read_quotes
from pricing.errors import unknown
from riskengine.tables import Tables


def chain_tables(job: JobFile, keys: CalibrateFile) -> tuple[dt.date | None, Tables]:
    if keys.rate_options:
        raise job.error("is for models of rates, such as hull_white", "rate_options")
    if not keys.quotes:
        raise job.error("the job needs this key", "quotes")
    market = market_file(job, keys.market)
    files = _chosen(job, keys, [_named(market, job.read(read_quotes, name)) for name in dict.fromkeys(keys.quotes)])
    chains, priced = ([file for file in files if ("forward" in file.frame.columns) == own] for own in (False, True))
    tables, as_of = {}, keys.as_of
    if priced:
        tables["prices"] = pl.concat(_prices(keys, file) for file in priced)
    if chains:
        if not (as_of := as_of or latest_day(chains)):
            example = chains[0].last_trade or "2024-03-15"
            raise job.error(f"the quotes have no date, so the job needs this key, like as_of = {example}", "as_of")
        tables |= _chains(job, keys, chains, market, as_of)
    elif keys.market or keys.curve:
        job.warnings.append("the quotes have their own forwards and discount factors, so market and curve are not used")
    if priced and chains and (both := set(tables["prices"]["underlying"]) & set(tables["quotes"]["underlying"])):
        raise job.error(f"{min(both) or 'the underlying'} has both a chain and prices on forwards: keep one", "quotes")
    return as_of, tables


def _named(market: Table | None, file: Table) -> Table:
    """Quotes that name no underlying are on that of the market file, if it has just one."""
    if file.frame["underlying"].is_not_null().any():
        return file
    names = market.frame["underlying"].to_list() if market else [""]
    if len(names) > 1:
        cause = "the market has several underlyings, so the quotes need a column 'underlying'; or "
        raise InputError(cause + Source(file.path).advice("underlying", f'"{names[0]}"'), file.path)
    return replace(file, frame=file.frame.with_columns(underlying=pl.lit(names[0])))


def _chosen(job: JobFile, keys: CalibrateFile, files: list[Table]) -> list[Table]:
    names = sorted({name for file in files for name in file.frame["underlying"].unique()})
    for name in (name for name in keys.underlyings or () if name not in names):
        raise job.error(unknown("underlying", name, names), "underlyings")
    wanted = [
        replace(file, frame=file.frame.filter(pl.col("underlying").is_in(keys.underlyings or names))) for file in files
    ]
    return [file for file in wanted if file.frame.height]


def _prices(keys: CalibrateFile, file: Table) -> pl.DataFrame:
    lacking = file.frame.filter(pl.col("bid").is_null() | pl.col("ask").is_null(), pl.col("price") > 0)
    if keys.weights == "spread" and lacking.height:
        raise InputError('weights = "spread" needs a bid and an ask for each price', file.path, lacking[LINE][0], "bid")
    return file.frame.drop(LINE)


def _chains(job: JobFile, keys: CalibrateFile, files: list[Table], market: Table | None, as_of: dt.date) -> Tables:
    parts = []
    for file in files:
        for (underlying,), own in file.frame.group_by("underlying", maintain_order=True):
            own = of_the_day(job, file, own, as_of).with_columns(pl.col("root").fill_null(underlying))
            parts.append(_styled(job, file, own).select(CHAIN.names()))
    quotes, tables = nearest_day(pl.concat(parts), as_of), {}
    if keys.curve:
        tables["curve"] = zero_curve(job, keys.curve, as_of, keys.conventions)
    if not keys.market:
        quotes = _with_spots_from_parity(quotes, as_of)
    names = quotes.select("underlying").unique()
    market = market and named_as_held(market, names["underlying"])
    markets = held_markets(job, market, names, names, names, quotes, bool(keys.curve), keys.allow_large_values)
    return tables | {"quotes": quotes.drop("spot"), "market": markets.select("underlying", "spot", "r", "q")}


def _styled(job: JobFile, file: Table, quotes: pl.DataFrame) -> pl.DataFrame:
    underlying = quotes["underlying"][0]
    style = listed_style(underlying) if underlying else "european"
    if quotes["instrument"].has_nulls() and (style == "american" or not underlying):
        cause = f"the quotes are taken as {style}; if they are not, add a column 'instrument'"
        job.warnings.append(located(cause, file.path))
    return quotes.with_columns(pl.col("instrument").fill_null(style))


def _with_spots_from_parity(quotes: pl.DataFrame, as_of: dt.date) -> pl.DataFrame:
    """Europeans are priced from their forwards, so for them any spot near the first forward will do."""
    live = quotes.filter(pl.col("expiry") > as_of, pl.col("bid") > 0, pl.col("ask") > 0, instrument="european")
    live = live.with_columns(mid=(pl.col("bid") + pl.col("ask")) / 2)
    pairs = live.filter(right="call").join(live.filter(right="put"), on=("underlying", "root", "expiry", "strike"))
    gap = pl.col("mid") - pl.col("mid_right")
    spots = pairs.group_by("underlying").agg(
        implied=(pl.col("strike") + gap).sort_by("expiry", gap.abs(), "strike").first()
    )
    spot = pl.when(pl.col("spot").count().over("underlying") == 0).then("implied").otherwise("spot")
    return (
        quotes.join(spots, on="underlying", how="left", maintain_order="left").with_columns(spot=spot).drop("implied")
    )
