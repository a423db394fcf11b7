"""Each underlying's cash dividends, from whichever of a job's files lists them."""

import datetime as dt
from typing import cast

import polars as pl

from closebell.errors import InputError, located
from closebell.jobs.jobfile import JobFile
from closebell.jobs.market import named_as_held
from closebell.readers import LINE, read_dividends
from pricing.errors import some_of
from pricing.schedules import Schedule, in_years, read

LARGE_DIVIDEND = 0.2  # of the spot


def _listed(job: JobFile, name: str, held: pl.Series, as_of: dt.date) -> pl.DataFrame:
    table = named_as_held(job.read(read_dividends, name), held)
    own = table.frame.filter(pl.col("underlying").is_in(held.implode())).sort("date", LINE)
    if (coming := own.filter(pl.col("date") > as_of)).is_empty():
        job.warnings.append(located(f"no dividend of a held underlying comes after {as_of}", table.path))
    return coming.group_by("underlying").agg(dividends=pl.format("{}:{}", "date", "amount").str.join("|"))


def with_dividends(
    job: JobFile, markets: pl.DataFrame, stated: pl.DataFrame, name: str | None, as_of: dt.date
) -> pl.DataFrame:
    """The underlyings' rows with their dividends: their own, those `stated` by live positions, or those of a file."""
    stated = stated.filter((pl.col("expiry") >= as_of).fill_null(True))
    sources = [table.select("underlying", "dividends") for table in (markets, stated)]
    if name:
        sources.append(_listed(job, name, markets["underlying"], as_of))
    given = pl.concat(sources).drop_nulls().unique()
    if len(twice := given.filter(pl.col("underlying").is_duplicated())["underlying"].unique()):
        raise InputError(f"{some_of(twice)} has dividends that differ between rows or files: give them once", job.path)
    markets = markets.update(given, on="underlying")
    paying = markets.drop_nulls(["dividends", "spot"])
    for underlying, spot, text in paying.select("underlying", "spot", "dividends").rows():
        dividends = cast(Schedule, read("dividends", in_years(text, as_of)))
        if (largest := max(dividends.values * (dividends.times > 0))) > LARGE_DIVIDEND * spot:
            job.warnings.append(f"{underlying} pays {largest:g} on a spot of {spot:g}: is that in the same unit?")
    if len(both := paying.filter(pl.col("q") > 0)["underlying"]):
        job.warnings.append(f"the yield q of {some_of(both)} comes on top of the cash dividends")
    return markets
