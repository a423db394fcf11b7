"""What the bonds, swaps and options on rates of one close need: curves, models, fixings and volatilities."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

import polars as pl

from closebell.jobs.curve import PLAIN
from closebell.jobs.jobfile import JobFile
from closebell.jobs.market import some_of
from closebell.jobs.risk.keys import RiskFile, files_by_currency
from closebell.jobs.risk.rates import markets
from closebell.jobs.risk.rates.fixings import with_fixings
from closebell.jobs.risk.rates.vols import with_volatilities
from closebell.readers import Table
from pricing.market.curve import YEAR
from riskengine.market.curves import bootstrap_of
from riskengine.tables import Tables
from scheduler.risk.request import NEEDS_CURRENCY
from workers.risk.currencies import curves_by_currency, with_currencies
from workers.risk.rates.desk import IN_RATES, RATE_TERMS, with_rate_terms


def check_currencies(job: JobFile, keys: RiskFile, positions: pl.DataFrame, of: Mapping[str, set[str]]) -> None:
    """Here a currency also chooses the curve. `of` has those that are stated for each underlying."""
    stated = {name: of.get(name, set()) for name in positions["underlying"].unique().sort()}
    if not keys.currency and len(codes := set[str]().union(*stated.values())) > 1:
        raise job.error(f"there are rates in {some_of(codes)}, each with its own curve; {NEEDS_CURRENCY}", "curve")
    if len(keys.curve) > 1 and (unstated := [name for name, codes in stated.items() if not codes]):
        job.warnings.append(
            f"the positions on {some_of(unstated)} state no currency, so they take the curve of {keys.currency}"
        )


def completed(
    job: JobFile, keys: RiskFile, market: Table | None, positions: pl.DataFrame, tables: Tables
) -> tuple[dict[str, dict[str, Any]], Tables]:
    """Each currency's model, and the close's tables with all that these positions need."""
    names = with_currencies(positions.select("underlying").unique(), tables.get("currencies"))
    models = keys.rate_model | markets.models(job, keys, market, names)
    tables = tables | markets.curves(job, keys.model_copy(update={"rate_model": models}), market, names, tables)
    return models, tables | {"positions": _with_fixings_and_volatilities(job, keys, tables)}


def _with_fixings_and_volatilities(job: JobFile, keys: RiskFile, tables: Tables) -> pl.DataFrame:
    """From the files of each position's currency."""
    fixings, vols = (files_by_currency(job, keys, key) for key in ("fixings", "rate_options"))
    filled, curves = with_rate_terms(tables["positions"]), curves_by_currency(tables.get("curve_quotes"))
    held = with_currencies(filled.filter(IN_RATES), tables.get("currencies"))
    for (code,), own in held.filter(pl.col("currency").is_in(list(curves))).group_by("currency", maintain_order=True):
        whose = f" for {code or keys.currency}" if keys.currency else ""
        settings = keys.of_currency(keys.conventions, code)
        if keys.conventions and not settings:
            job.warnings.append(f"there are no conventions{whose}, so it has the plain ones")
        conventions = (settings or PLAIN).settled()
        bootstrap = bootstrap_of(curves[code], keys.as_of, conventions)
        if len(bootstrap.ends) > 1 and longest(own, keys.as_of) > bootstrap.nodes.t[-1] + 1:
            job.warnings.append(
                f"the curve{whose} ends on {bootstrap.ends[-1]}, and is taken as flat for what is paid later"
            )
        if code in fixings:
            own = with_fixings(job, own, fixings[code], keys.as_of, conventions)
        if code in vols:
            own = with_volatilities(job, own, vols[code], keys.as_of, conventions, bootstrap.curve().discount)
        filled = filled.update(own.select("id", *RATE_TERMS), on="id")
    return filled.drop(name for name in RATE_TERMS if not filled[name].count())


def longest(positions: pl.DataFrame, as_of: dt.date) -> float:
    """In years from today."""
    return float(positions.select((pl.col("maturity").max() - as_of).dt.total_days()).item() / YEAR)
