"""The tables of a risk job."""

from typing import Annotated, Any

import polars as pl
from pydantic import BeforeValidator, Field

from closebell.jobs.curve import zero_curve
from closebell.jobs.history import historical_moves
from closebell.jobs.jobfile import FileKeys, FileName, JobFile
from closebell.jobs.market import held_markets
from closebell.jobs.quotes import held_quotes
from closebell.readers import LINE, read_positions
from pricing.catalogue import INSTRUMENTS
from scheduler.requests import RiskRequest, Var
from scheduler.sections import as_list


def _by_underlying(given: Any) -> Any:
    if isinstance(given, list) or (isinstance(given, dict) and any(isinstance(name, dict) for name in given.values())):
        raise ValueError('give one file, or a table like { SPX = "spx.csv", "BRK.B" = "brk.csv" }')
    return given if isinstance(given, dict) else {"": given}


class RiskFile(RiskRequest, FileKeys):
    positions: FileName
    market: FileName | None = None
    quotes: Annotated[list[FileName], BeforeValidator(as_list)] = Field(default_factory=list)
    curve: FileName | None = None
    history: Annotated[dict[str, FileName], BeforeValidator(_by_underlying)] = Field(default_factory=dict)


def prepare(job: JobFile) -> tuple[RiskRequest, dict[str, pl.DataFrame]]:
    keys = job.checked(RiskFile)
    if not keys.market and not keys.quotes:
        raise job.error("the job needs a market file, or quotes", "market")
    if keys.var and not keys.history:
        raise job.error("VaR needs a history of closes: add the key 'history'", "var")
    var = keys.var or (Var() if keys.history else None)
    request = RiskRequest.model_validate(keys.model_dump(include=set(RiskRequest.model_fields)) | {"var": var})

    positions = job.read(read_positions, keys.positions)
    is_option, expiry = pl.col("instrument").is_in(INSTRUMENTS), pl.col("expiry")
    live = positions.frame.filter((pl.col("instrument") == "stock") | (is_option & (expiry >= keys.as_of)))
    options = live.filter(is_option & (expiry > keys.as_of))
    tables = {"positions": positions.frame.drop(LINE, "currency", strict=False)}
    if keys.curve:
        tables["curve"] = zero_curve(job, keys.curve, keys.as_of)
    quotes = held_quotes(job, keys.quotes, live, keys.as_of)
    tables["market"] = held_markets(job, keys.market, live, options, quotes, "curve" in tables, keys.allow_large_values)
    if not (needed := quotes.filter(pl.col("underlying").is_in(options["underlying"].implode()))).is_empty():
        tables["quotes"] = needed.drop("spot")
    if var:
        priced = live.join(tables["market"].drop_nulls("spot"), on="underlying", how="semi")
        everyone, held = (rows["underlying"].unique().sort().to_list() for rows in (positions.frame, priced))
        tables |= historical_moves(job, keys.history, everyone, held or everyone, keys.as_of, var.window)
    for name, shifts in keys.stress or ():
        if (largest := max(shifts, key=abs)) and abs(largest) >= 1:
            job.warnings.append(
                f"the {name} shift {largest:g} is {largest:.0%}; {largest:g}% is written {largest / 100:g}"
            )
    return request, tables
