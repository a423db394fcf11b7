"""The files of one close: what is held, and the market that it needs."""

from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from closebell.jobs.curve import PLAIN, built_curve
from closebell.jobs.jobfile import JobFile
from closebell.jobs.market import held_markets, market_file, named_as_held
from closebell.jobs.quotes import held_quotes
from closebell.jobs.risk import currencies, rates
from closebell.jobs.risk.dividends import with_dividends
from closebell.jobs.risk.keys import MarketKeys, files_by_currency
from closebell.readers import read_positions, read_quotes, reader_of
from pricing.rates.catalogue import RATE_MODELS
from riskengine.market.curves import zero_rates
from riskengine.market.snapshot import Market
from riskengine.market.tables import CURRENCIES, CURVE_QUOTES, QUOTES, UNDERLYINGS, ZERO_RATES
from riskengine.portfolio import POSITIONS, PRODUCT_OF, PRODUCT_TABLES, STATED, Portfolio
from riskengine.products.product import Needs
from riskengine.tables import Table, Tables

_WITH_OWN_TABLES = [name for name, one in PRODUCT_OF.items() if set(one.market_tables) & set(PRODUCT_TABLES)]


class Day(NamedTuple):
    """The tables of one close's market, and its keys with any model of rates that the market file gave."""

    tables: Tables
    keys: MarketKeys

    @property
    def market(self) -> Market:
        """The market as it is given, before its quotes have been made into smiles."""
        return self.keys.market_of(self.tables)


def read_portfolio(job: JobFile, name: str) -> Portfolio:
    """The positions of a file, beside what it says of their underlyings."""
    rows = job.read(read_positions, name).frame
    states_anything = {"currency", "dividends"} & set(rows.columns)
    return Portfolio(POSITIONS.conformed(rows), STATED.conformed(rows).unique() if states_anything else None)


def read_day(job: JobFile, keys: MarketKeys, portfolio: Portfolio | None) -> Day:
    """As much of the market's files as a portfolio needs; or with none, all that they offer."""
    needs = _offered(job, keys) if portfolio is None else portfolio.needs(keys.as_of)
    stated = STATED.empty() if portfolio is None or portfolio.stated is None else portfolio.stated
    live, carried, options, in_rates = (needs.filter(name) for name in Needs._fields)
    holds_rates = bool(keys.curve if portfolio is None else in_rates.height)
    of_products = dict(_of_products(job, keys, needs))
    tables = {table.name: _complete(table, rows) for table, rows in of_products.items()}
    needs_a_spot = live.filter(~pl.col("instrument").is_in(_WITH_OWN_TABLES)).height
    if not (keys.market or keys.quotes or tables) and (needs_a_spot or not holds_rates):
        raise job.error("the job needs a market file, or quotes", "market")
    tables |= _curves(job, keys, with_quotes=holds_rates)

    quotes = held_quotes(job, keys.quotes, live, keys.as_of)
    if file := market_file(job, keys.market, with_rates=bool(in_rates.height)):
        file = named_as_held(file, needs["underlying"])
    held = held_markets(job, file, live, carried, options, quotes, bool(keys.curve), keys.allow_large_values)
    tables[UNDERLYINGS.name] = with_dividends(job, held, stated, keys.dividends, keys.as_of)
    if (needed := quotes.join(carried, on="underlying", how="semi", maintain_order="left")).height:
        tables[QUOTES.name] = QUOTES.conformed(needed)

    rows = [stated.join(needs, on="underlying", how="semi")]
    rows += [file.frame.join(needs, on="underlying", how="semi")] if file else []
    rows += [own if portfolio is None else own.join(needs, on="underlying", how="semi") for own in of_products.values()]
    of, fx_closes = currencies.stated(keys.currencies, *rows), currencies.fx_closes(job, keys.fx_history, keys.currency)
    if (foreign := currencies.foreign(job, keys.currency, of, keys.fx, fx_closes, keys.as_of)) is not None:
        tables[CURRENCIES.name] = foreign
    if in_rates.height:
        rates.check_currencies(job, keys, in_rates, of)
        keys, tables = rates.with_models_and_curves(job, keys, file, needs, tables)
    return Day(tables | rates.fixings_and_volatilities(job, keys, keys.market_of(tables), portfolio), keys)


def _offered(job: JobFile, keys: MarketKeys) -> pl.DataFrame:
    """The needs of a portfolio that holds options on every underlying in the files, and rates wherever they fit."""
    file = market_file(job, keys.market, with_rates=True)
    rows = [job.read(read_quotes, name).frame.select("underlying") for name in keys.quotes]
    rows += [file.frame.select("underlying", "model") if file else UNDERLYINGS.empty().select("underlying", "model")]
    names = pl.concat(rows, how="diagonal").drop_nulls("underlying").unique().sort("underlying")
    in_rates = pl.col("model").is_in(list(RATE_MODELS)).fill_null(False)
    flags = dict.fromkeys(Needs._fields, ~in_rates) | {"curve": in_rates}
    return names.select("underlying", instrument=pl.lit("option"), **flags)


def _of_products(job: JobFile, keys: MarketKeys, needs: pl.DataFrame) -> Iterator[tuple[Table, pl.DataFrame]]:
    """Each product's table that has a file, with that file's rows. They may state their currency too."""
    for table in PRODUCT_TABLES:
        if name := getattr(keys, table.name):
            yield table, named_as_held(job.read(reader_of(table), name), needs["underlying"]).frame


def _complete(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    """Without the rows that lack a required cell, of which their reader has warned."""
    return table.conformed(rows).drop_nulls([column.name for column in table.columns if column.required])


def _curves(job: JobFile, keys: MarketKeys, with_quotes: bool) -> Tables:
    """Options need only zero rates. Positions in rates need the quotes, to move them."""
    parts: dict[str, list[pl.DataFrame]] = {ZERO_RATES.name: [], CURVE_QUOTES.name: []}
    for code, name in files_by_currency(job, keys, "curve").items():
        quotes, curve = built_curve(job, name, keys.as_of, keys.curve_settings(code) or PLAIN)
        parts[ZERO_RATES.name].append(zero_rates(curve).with_columns(currency=pl.lit(code)))
        if with_quotes:
            parts[CURVE_QUOTES.name].append(quotes.with_columns(currency=pl.lit(code)))
    return {name: pl.concat(tables) for name, tables in parts.items() if tables}


def idle_curves(portfolio: Portfolio, market: Market) -> Iterator[str]:
    """A warning if a curve serves no position while some have none, since it was probably meant for those."""
    if given := set(market[ZERO_RATES]["currency"]):
        held = portfolio.needs(market.as_of).filter(pl.col("forward") | pl.col("curve"))
        needed = set(market.currencies_of(held["underlying"]))
        if given - needed and needed - given:
            idle, lacking = min(given - needed), min(needed - given)
            yield f'the curve is for {idle} and serves no option; one for {lacking} is curve = {{ {lacking} = "FILE" }}'
