"""Positions in rates may take a model, or a flat rate, from their underlying's row of the market file."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import polars as pl

from closebell.errors import InputError, located
from closebell.jobs.jobfile import JobFile
from closebell.jobs.risk.keys import MarketKeys
from closebell.readers import LINE, Table
from pricing.catalogue import MODELS
from pricing.errors import some_of
from pricing.rates.catalogue import RATE_MODELS
from riskengine.market.curves import flat_quotes, model_quotes
from riskengine.market.snapshot import Market
from riskengine.market.tables import CURVE_QUOTES
from riskengine.sections import NEEDS_CURRENCY, KeyFault
from riskengine.tables import Tables
from scheduler.curves import checked_model

LARGEST_RATE = 1.0


def check_currencies(job: JobFile, keys: MarketKeys, held: pl.DataFrame, of: Mapping[str, set[str]]) -> None:
    """Here a currency also chooses the curve. `of` has those that are stated for each underlying."""
    stated = {name: of.get(name, set()) for name in held["underlying"].unique().sort()}
    if not keys.currency and len(codes := set[str]().union(*stated.values())) > 1:
        raise job.error(f"there are rates in {some_of(codes)}, each with its own curve; {NEEDS_CURRENCY}", "curve")
    if len(keys.curve) > 1 and (unstated := [name for name, codes in stated.items() if not codes]):
        job.warnings.append(
            f"the positions on {some_of(unstated)} state no currency, so they take the curve of {keys.currency}"
        )


def with_models_and_curves(
    job: JobFile, keys: MarketKeys, file: Table | None, needs: pl.DataFrame, tables: Tables
) -> tuple[MarketKeys, Tables]:
    """The keys with the file's models of rates, and the tables with a curve for each currency that has none."""
    names = keys.market_of(tables).with_currencies(needs.filter("curve").select("underlying").unique()).drop("fx")
    keys = keys.model_copy(update={"rate_model": keys.rate_model | _models(job, keys, file, names)})
    market = keys.market_of(tables)
    quotes = pl.concat([CURVE_QUOTES.conformed(market[CURVE_QUOTES]), *_other_curves(job, market, file, names)])
    if quotes.is_empty() and needs["curve"].all():
        raise job.error("bonds, swaps and their options need a curve", "curve")
    return keys, tables | ({CURVE_QUOTES.name: quotes} if quotes.height else {})


def _rows(file: Table | None, names: pl.DataFrame, column: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """One for each currency, of those that have this column filled."""
    if file is None:
        return
    rows = file.frame.drop("currency", strict=False).drop_nulls(column).join(names, on="underlying")
    for (code,), own in rows.sort(LINE).group_by("currency", maintain_order=True):
        if own.drop("underlying", LINE).n_unique() > 1:
            cause = f"this differs from the row of {own['underlying'][0]}, but a currency has one curve and one model"
            raise InputError(cause, file.path, own[LINE][1], column)
        yield code, own.row(0, named=True)


def _models(job: JobFile, keys: MarketKeys, file: Table | None, names: pl.DataFrame) -> dict[str, dict[str, Any]]:
    found, given = {}, {code or keys.currency or "" for code in keys.rate_model}
    of_a_stock = pl.col("model").is_in(list(MODELS)).fill_null(False)  # a bond may bear the name of its issuer
    file = file and replace(file, frame=file.frame.filter(~of_a_stock))
    for code, row in _rows(file, names, "model"):
        assert file
        if code in given:
            job.warnings.append(located("the job has a rate_model, so this is not used", file.path, row[LINE], "model"))
            continue
        wanted = ["model", *(RATE_MODELS[row["model"]].names if row["model"] in RATE_MODELS else ())]
        try:
            found[code] = checked_model({name: row[name] for name in wanted if row.get(name) is not None})
        except KeyFault as fault:
            raise InputError(str(fault), file.path, row[LINE], fault.key) from None
    return found


def _other_curves(job: JobFile, market: Market, file: Table | None, names: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """A currency with no curve gets that of its model, or else a flat one."""
    flat = dict(_rows(file, names, "r"))
    for code in sorted(set(names["currency"]) - set(market[CURVE_QUOTES]["currency"])):
        if (given := market.rate_model(code)) and not RATE_MODELS[given.name].takes_curve:
            quotes = model_quotes(RATE_MODELS[given.name], given.parameters, market.as_of)
        elif code in flat:
            quotes = flat_quotes(flat[code]["r"])
        else:
            continue
        if not (largest := quotes["rate"].abs().to_numpy().max()) < LARGEST_RATE:
            raise job.error(f"its rates reach {largest:.0%}; 5% is written 0.05", "market" if file else "rate_model")
        yield quotes.with_columns(currency=pl.lit(code))
