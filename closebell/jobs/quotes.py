"""The day's quotes on the underlyings that are held."""

import datetime as dt
from collections.abc import Sequence

import polars as pl

from closebell.errors import InputError, located
from closebell.jobs.jobfile import JobFile
from closebell.jobs.market import named_as_held
from closebell.readers import LINE, Source, Table, listed_style, read_quotes
from closebell.readers.quotes import CONTRACT, OLDEST_QUOTES
from pricing.catalogue import INSTRUMENTS
from riskengine.market.tables import QUOTES

LATEST_QUOTES = dt.timedelta(3)  # a table fetched over the weekend bears that date, and Friday's close

CHAIN = pl.Schema([*QUOTES.schema.items(), ("spot", pl.Float64()), ("date", pl.Date())])


def held_quotes(job: JobFile, names: Sequence[str], positions: pl.DataFrame, as_of: dt.date) -> pl.DataFrame:
    """One quote for each contract, in an order that does not depend on the files'."""
    chains = [pl.DataFrame(schema=CHAIN)]
    for name in names:
        table = job.read(read_quotes, name)
        if "forward" in table.frame.columns:
            raise InputError("a risk job needs quotes with an expiry, a bid and an ask", table.path)
        quotes = _named(table, positions).join(positions, on="underlying", how="semi", maintain_order="left")
        if quotes.is_empty():
            job.warnings.append(located("none of its underlyings is held, so it is not used", table.path))
        for (underlying,), own in quotes.group_by("underlying", maintain_order=True):
            own = of_the_day(job, table, own, as_of).with_columns(pl.col("root").fill_null(underlying))
            chains.append(_styled(job, table, own, positions.filter(underlying=underlying)).select(CHAIN.names()))
    return _tightest(job, nearest_day(pl.concat(chains), as_of))


def latest_day(files: Sequence[Table]) -> dt.date | None:
    return max((day for file in files for day in file.frame["date"].drop_nulls().unique()), default=None)


def nearest_day(quotes: pl.DataFrame, as_of: dt.date) -> pl.DataFrame:
    """Two days' quotes never mix."""
    distance = (pl.col("date").fill_null(as_of) - as_of).abs()
    return quotes.filter(distance == distance.min().over("underlying")).drop("date")


def _named(table: Table, positions: pl.DataFrame) -> pl.DataFrame:
    if table.frame["underlying"].is_not_null().any():
        return named_as_held(table, positions["underlying"]).frame
    held = positions.filter(pl.col("instrument").is_in((*INSTRUMENTS, "option")))["underlying"].unique()
    if len(held) > 1:
        advice = Source(table.path).advice("underlying", f'"{held.min()!s}"')
        cause = f"options are held on {len(held)} underlyings, so the quotes need a column 'underlying'; or {advice}"
        raise InputError(cause, table.path)
    return table.frame.with_columns(underlying=pl.lit(held.first(), pl.String))


def of_the_day(job: JobFile, table: Table, quotes: pl.DataFrame, as_of: dt.date) -> pl.DataFrame:
    if "time" in quotes:
        job.warnings.append(located("contracts are quoted several times a day; the last of each is used", table.path))
        time = pl.col("time").fill_null(dt.time.min)
        quotes = quotes.filter(time == time.max().over(*CONTRACT, "date"))
    days = quotes["date"].drop_nulls().unique().to_list()
    if not days:
        if table.last_trade and not as_of - LATEST_QUOTES <= table.last_trade <= as_of:
            cause = f"the latest trade is of {table.last_trade}, so these may not be the quotes of {as_of}"
            job.warnings.append(located(cause, table.path))
        return quotes
    day = max((day for day in days if day <= as_of), default=min(days))
    used = quotes.filter(pl.col("date").fill_null(day) == day)
    cause = f"the quotes on {quotes['underlying'][0]} are of {day}, but as_of is {as_of}"
    if not as_of - OLDEST_QUOTES <= day <= as_of + LATEST_QUOTES:
        raise InputError(cause, table.path, used[LINE][0])
    if day != as_of:
        job.warnings.append(located(cause, table.path))
    # In a file of many days contracts repeat. In one snapshot, an earlier stamp is that of a quote left standing.
    stale = quotes.filter(pl.col("date") < day, pl.col("expiry") >= as_of)
    if stale.height and not quotes.select(CONTRACT).is_duplicated().any():
        cause = f"{stale.height:,} of the quotes are stale, being stamped before {day}, and are left out"
        job.warnings.append(located(cause, table.path, stale[LINE][0]))
    return used


def _styled(job: JobFile, table: Table, quotes: pl.DataFrame, positions: pl.DataFrame) -> pl.DataFrame:
    """Quotes that state no exercise style have that of a known index, or else that of the options held."""
    if quotes["instrument"].is_not_null().all():
        return quotes
    underlying, held = quotes["underlying"][0], set(positions["instrument"].unique()) & {"european", "american"}
    style = "european" if held == {"european"} else listed_style(underlying)
    if held != {style} and (held or style == "american"):
        cause = f"the quotes on {underlying} are taken as {style}; if they are not, add a column 'instrument'"
        job.warnings.append(located(cause, table.path))
    return quotes.with_columns(pl.col("instrument").fill_null(style))


def _tightest(job: JobFile, quotes: pl.DataFrame) -> pl.DataFrame:
    bid, ask = pl.col("bid"), pl.col("ask")
    spread = pl.when((bid > 0) & (ask >= bid)).then(ask - bid)
    single = quotes.sort(*CONTRACT, spread, bid, nulls_last=True).unique(CONTRACT, keep="first", maintain_order=True)
    if repeats := quotes.height - single.height:
        job.warnings.append(f"{repeats:,} of the quotes repeat a contract; the tightest of each is used")
    return single
