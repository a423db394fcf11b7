"""The tables of one close: what is held, and the markets that price it."""

from typing import Any, NamedTuple

import polars as pl

from closebell.jobs.curve import PLAIN, built_curve
from closebell.jobs.jobfile import JobFile
from closebell.jobs.market import held_markets, market_file, named_as_held
from closebell.jobs.quotes import held_quotes
from closebell.jobs.risk import currencies, rates
from closebell.jobs.risk.dividends import with_dividends
from closebell.jobs.risk.keys import RiskFile, files_by_currency
from closebell.readers import LINE, read_positions
from pricing.catalogue import INSTRUMENTS
from riskengine.market.curves import zero_rates
from riskengine.tables import Tables
from workers.risk.rates.desk import IN_RATES


class Day(NamedTuple):
    """One close's tables, and what its histories need of them."""

    tables: Tables
    live: pl.DataFrame  # the positions that have not expired
    options: pl.DataFrame  # those of them that have time left
    in_rates: pl.DataFrame  # the bonds, swaps and their options, which are in neither
    fx_closes: pl.DataFrame
    rate_model: dict[str, dict[str, Any]]  # from the job, or else the market file


def read_day(job: JobFile, keys: RiskFile) -> Day:
    positions = job.read(read_positions, keys.positions).frame
    in_rates = positions.filter(IN_RATES)
    is_option, expiry = pl.col("instrument").is_in(INSTRUMENTS), pl.col("expiry")
    live = positions.filter((pl.col("instrument") == "stock") | (is_option & (expiry >= keys.as_of)))
    options = live.filter(is_option & (expiry > keys.as_of))
    if not (keys.market or keys.quotes) and (live.height or in_rates.is_empty()):
        raise job.error("the job needs a market file, or quotes", "market")
    tables = {"positions": positions.drop(LINE, "currency", "dividends", strict=False)}
    tables |= _curves(job, keys, with_quotes=bool(in_rates.height))

    quotes = held_quotes(job, keys.quotes, live, keys.as_of)
    if market := market_file(job, keys.market, with_rates=bool(in_rates.height)):
        market = named_as_held(market, positions["underlying"])
    held = held_markets(job, market, live, options, quotes, bool(keys.curve), keys.allow_large_values)
    tables["market"] = with_dividends(job, held, live, keys.dividends, keys.as_of)
    if not (needed := quotes.filter(pl.col("underlying").is_in(options["underlying"].implode()))).is_empty():
        tables["quotes"] = needed.drop("spot")

    markets = [market.frame.join(positions, on="underlying", how="semi")] if market else []
    of = currencies.stated(keys.currencies, positions, *markets)
    fx_closes = currencies.fx_closes(job, keys.fx_history, keys.currency)
    if (foreign := currencies.foreign(job, keys.currency, of, keys.fx, fx_closes, keys.as_of)) is not None:
        tables["currencies"] = foreign

    models = dict(keys.rate_model)
    if in_rates.height:
        rates.check_currencies(job, keys, in_rates, of)
        models, tables = rates.completed(job, keys, market, in_rates, tables)
    return Day(tables, live, options, in_rates, fx_closes, models)


def _curves(job: JobFile, keys: RiskFile, with_quotes: bool) -> Tables:
    """Options need only zero rates. Positions in rates need the quotes, to move them."""
    parts: dict[str, list[pl.DataFrame]] = {"curve": [], "curve_quotes": []}
    for code, name in files_by_currency(job, keys, "curve").items():
        quotes, curve = built_curve(job, name, keys.as_of, keys.of_currency(keys.conventions, code) or PLAIN)
        named = {} if set(keys.curve) == {""} else {"currency": pl.lit(code)}
        parts["curve"].append(zero_rates(curve).with_columns(**named))
        if with_quotes:
            parts["curve_quotes"].append(quotes.with_columns(**named))
    return {name: pl.concat(tables) for name, tables in parts.items() if tables}
