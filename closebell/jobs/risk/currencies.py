"""Which underlyings are in another currency than the report, and what those currencies are worth."""

import datetime as dt
import math
from collections.abc import Mapping
from typing import TypeVar

import polars as pl

from closebell.jobs.jobfile import JobFile
from closebell.readers import read_history
from pricing.errors import some_of
from riskengine.sections import NEEDS_CURRENCY

OLDEST_RATE = dt.timedelta(5)

T = TypeVar("T")


def by_currency(job: JobFile, key: str, pairs: Mapping[str, T], home: str | None) -> dict[str, tuple[T, int]]:
    """From pairs like EURUSD or USDJPY: each foreign currency's entry, and the power that makes it a price in ours."""
    found: dict[str, tuple[T, int]] = {}
    for pair, entry in pairs.items():
        if not home:
            raise job.error(NEEDS_CURRENCY, key)
        letters = pair.upper().replace("/", "")
        base, quote = letters[:3], letters[3:]
        if not (len(letters) == 6 and letters.isalpha() and (base == home) != (quote == home)):
            other = "USD" if home == "EUR" else "EUR"
            example = f"{other}{home} for the price of one {other} in {home}"
            raise job.error(f"must be a pair with {home}, like {example}", key, pair)
        if (foreign := quote if base == home else base) in found:
            raise job.error(f"{foreign} is given twice", key, pair)
        found[foreign] = entry, -1 if base == home else 1
    return found


def fx_closes(job: JobFile, files: Mapping[str, str], home: str | None) -> pl.DataFrame:
    """series, date and close: the price of each currency in ours."""
    parts = [pl.DataFrame(schema={"series": pl.String, "date": pl.Date, "close": pl.Float64})]
    for currency, (name, power) in by_currency(job, "fx_history", files, home).items():
        closes = job.read(read_history, name).frame
        if closes["series"].n_unique() > 1:
            pair = currency + str(home) if power > 0 else str(home) + currency
            if (closes := closes.filter(pl.col("series").str.to_uppercase().str.replace("/", "") == pair)).is_empty():
                raise job.error(f"its file has several series, and none is called {pair}", "fx_history")
        parts.append(closes.select(series=pl.lit(currency), date="date", close=pl.col("close") ** float(power)))
    return pl.concat(parts)


def stated(named: Mapping[str, str], *tables: pl.DataFrame) -> dict[str, set[str]]:
    """Each underlying's currencies, from the job's own table or else from those of its files that have the column."""
    found: dict[str, set[str]] = {}
    for table in (table for table in tables if "currency" in table):
        for underlying, currency in table.select("underlying", "currency").drop_nulls().unique().rows():
            found.setdefault(underlying, set()).add(currency)
    return found | {underlying: {currency} for underlying, currency in named.items()}


def foreign(
    job: JobFile,
    home: str | None,
    of: Mapping[str, set[str]],
    rates: Mapping[str, float],
    closes: pl.DataFrame,
    as_of: dt.date,
) -> pl.DataFrame | None:
    """underlying, currency and fx. A rate that is not given is the last close of its history."""
    given = {currency: rate**power for currency, (rate, power) in by_currency(job, "fx", rates, home).items()}
    if not home:
        if len(codes := set[str]().union(*of.values())) > 1:
            job.warnings.append(f"amounts in {some_of(codes)} are added up unconverted: set currency, and give [fx]")
        return None
    for name, codes in sorted(of.items()):
        if len(codes) > 1:
            raise job.error(
                f"{name} is in {' and '.join(sorted(codes))}: say which, or give them two names", "currencies"
            )
    recent = closes.filter(pl.col("date").is_between(as_of - OLDEST_RATE, as_of)).sort("date")
    latest = dict(recent.select("series", "close").rows())
    for currency in sorted(given.keys() & latest.keys()):
        if _disagree(given[currency], latest[currency]):
            cause = f"one {currency} is {given[currency]:g} {home} here, but {latest[currency]:g} in its history"
            raise job.error(f"{cause}: is one of the pairs the wrong way round?", "fx")
    rows = [(name, code, (latest | given).get(code)) for name, (code,) in sorted(of.items()) if code != home]
    schema = {"underlying": pl.String, "currency": pl.String, "fx": pl.Float64}
    return pl.DataFrame(rows, schema, orient="row") if rows else None


def _disagree(rate: float, close: float) -> bool:
    """A pair near parity is near its own inverse too, so a small gap counts if the inverse fits much better."""
    gap, inverse_gap = abs(math.log(rate / close)), abs(math.log(rate * close))
    return gap > math.log(1.25) or gap > max(0.05, 3 * inverse_gap)
