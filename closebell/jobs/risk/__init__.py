"""The tables of a risk job: those of its close, of the one before it, and of its histories."""

import re
from typing import Any

from closebell.formats import dated
from closebell.jobs.jobfile import JobFile
from closebell.jobs.risk.day import idle_curves, read_day, read_portfolio
from closebell.jobs.risk.histories import likely_percentages, read_past, var_of
from closebell.jobs.risk.keys import RiskFile
from riskengine.portfolio import POSITIONS
from riskengine.sections import KeyFault
from riskengine.tables import Tables
from scheduler.risk.request import Close, RiskRequest
from scheduler.stage import PREVIOUS

_JOB_ID = re.compile("[0-9a-f]{16}")


def prepare(job: JobFile) -> tuple[RiskRequest, Tables]:
    """A risk job's request and its checked tables."""
    keys = job.checked(RiskFile)
    if keys.previous_close:
        raise job.error("this is for the HTTP API: give previous, as a job file or a job's id", "previous_close")
    portfolio = read_portfolio(job, keys.positions)
    day = read_day(job, keys, portfolio)
    settled: dict[str, Any] = {"var": var_of(keys), "rate_model": day.keys.rate_model}
    tables, market = {POSITIONS.name: portfolio.positions} | day.tables, day.market
    if past := read_past(job, keys, portfolio, market):
        tables |= past.moves.tables() | ({} if past.to_filter is None else {"history": past.to_filter})
    if keys.previous and not _JOB_ID.fullmatch(keys.previous):
        close, earlier = _previous(job, dated(keys.previous, keys.as_of))
        settled |= {"previous": None, "previous_close": close}
        tables |= {PREVIOUS + name: table for name, table in earlier.items()}
    request = RiskRequest.model_validate(keys.model_dump(include=set(RiskRequest.model_fields)) | settled)
    try:
        request.check_limits()
    except KeyFault as fault:
        raise job.error(str(fault), fault.key) from None
    job.warnings += [*likely_percentages(keys), *idle_curves(portfolio, market)]
    return request, tables


def _previous(job: JobFile, name: str) -> tuple[Close, Tables]:
    """Its warnings were given on its own day."""
    earlier = job.other(name)
    earlier.kind(["risk"])
    keys = earlier.checked(RiskFile)
    portfolio = read_portfolio(earlier, keys.positions)
    day = read_day(earlier, keys, portfolio)
    job.files += earlier.files
    given = keys.model_dump(include=set(Close.model_fields)) | {"rate_model": day.keys.rate_model}
    return Close.model_validate(given), {POSITIONS.name: portfolio.positions} | day.tables
