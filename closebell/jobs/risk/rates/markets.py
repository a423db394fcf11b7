"""Positions in rates may take a model, or a flat rate, from their underlying's row of the market file."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from closebell.errors import InputError, located
from closebell.jobs.jobfile import JobFile
from closebell.readers import LINE, Table
from pricing.catalogue import MODELS
from pricing.rates.catalogue import RATE_MODELS
from pricing.rates.dates import as_dates, maturity, years_from
from riskengine.market.curves import CURVE_QUOTES
from riskengine.sections import KeyFault
from riskengine.tables import Tables
from scheduler.curves import checked_model
from scheduler.risk.request import Close
from workers.risk.currencies import HOME, curves_by_currency
from workers.risk.moves import NODES

LARGEST_RATE = 1.0
_MONTHS = (*range(1, 24), *range(24, 241, 3), *range(246, 721, 6))  # at which a model's own curve is taken


def _rows(market: Table | None, names: pl.DataFrame, column: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """One for each currency, of those that have this column filled."""
    if market is None:
        return
    rows = market.frame.drop("currency", strict=False).drop_nulls(column).join(names.drop("fx"), on="underlying")
    for (code,), own in rows.sort(LINE).group_by("currency", maintain_order=True):
        if own.drop("underlying", LINE).n_unique() > 1:
            cause = f"this differs from the row of {own['underlying'][0]}, but a currency has one curve and one model"
            raise InputError(cause, market.path, own[LINE][1], column)
        yield code, own.row(0, named=True)


def models(job: JobFile, close: Close, market: Table | None, names: pl.DataFrame) -> dict[str, dict[str, Any]]:
    """`names` has each underlying of the positions in rates, with its currency."""
    found = {}
    of_a_stock = pl.col("model").is_in(list(MODELS)).fill_null(False)  # a bond may bear the name of its issuer
    market = market and replace(market, frame=market.frame.filter(~of_a_stock))
    for code, row in _rows(market, names, "model"):
        assert market
        if close.of_currency(close.rate_model, code):
            job.warnings.append(
                located("the job has a rate_model, so this is not used", market.path, row[LINE], "model")
            )
            continue
        wanted = ["model", *(RATE_MODELS[row["model"]].names if row["model"] in RATE_MODELS else ())]
        try:
            found[code] = checked_model({name: row[name] for name in wanted if row.get(name) is not None})
        except KeyFault as fault:
            raise InputError(str(fault), market.path, row[LINE], fault.key) from None
    return found


def curves(job: JobFile, close: Close, market: Table | None, names: pl.DataFrame, tables: Tables) -> Tables:
    """A currency with no curve gets that of its model, or else a flat one."""
    known, flat = curves_by_currency(tables.get("curve_quotes")), dict(_rows(market, names, "r"))
    for code in sorted(set(names["currency"]) - known.keys()):
        given = close.of_currency(close.rate_model, code) or {}
        if given and "fit" not in given and not (model := RATE_MODELS[given["model"]]).takes_curve:
            tenors = [f"{count}M" for count in _MONTHS]
            t = years_from(close.as_of, as_dates([maturity(close.as_of, tenor) for tenor in tenors]))
            with np.errstate(all="ignore"):
                rates = -np.log(model.discount(given, t)) / t
        elif code in flat:
            tenors, rates = list(NODES), np.full(len(NODES), flat[code]["r"])
        else:
            continue
        if not (np.abs(rates) < LARGEST_RATE).all():
            raise job.error(
                f"its rates reach {np.abs(rates).max():.0%}; 5% is written 0.05", "market" if market else "rate_model"
            )
        known[code] = pl.DataFrame({"tenor": tenors, "rate": rates, "basis": "zero", "start": None}, CURVE_QUOTES)
    if not known and tables["positions"].height == tables["positions"].join(names, on="underlying", how="semi").height:
        raise job.error("bonds, swaps and their options need a curve", "curve")
    if set(known) <= {HOME}:
        return {"curve_quotes": known[HOME]} if known else {}
    return {"curve_quotes": pl.concat(own.with_columns(currency=pl.lit(code)) for code, own in known.items())}
