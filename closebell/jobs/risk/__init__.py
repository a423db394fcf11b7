"""The tables of a risk job: those of its close, of the one before it, and of its histories."""

import re
from collections.abc import Iterator
from typing import Any

import polars as pl

from closebell.formats import dated
from closebell.jobs.jobfile import JobFile
from closebell.jobs.risk.day import Day, read_day
from closebell.jobs.risk.keys import RiskFile
from closebell.jobs.risk.moves import check_histories, read_moves
from riskengine.sections import KeyFault
from riskengine.tables import Tables
from scheduler.risk.request import Close, RiskRequest, Var
from scheduler.stage import PREVIOUS
from workers.risk.currencies import curves_by_currency, with_currencies

_JOB_ID = re.compile("[0-9a-f]{16}")


def prepare(job: JobFile) -> tuple[RiskRequest, Tables]:
    keys = job.checked(RiskFile)
    if keys.previous_close:
        raise job.error("this is for the HTTP API: give previous, as a job file or a job's id", "previous_close")
    day, has_history = read_day(job, keys), bool(keys.history or keys.rate_history)
    check_histories(job, keys, day)
    own: dict[str, Any] = {"var": keys.var or (Var() if has_history else None), "rate_model": day.rate_model}
    tables = day.tables
    if keys.previous and not _JOB_ID.fullmatch(keys.previous):
        close, earlier = _previous(job, dated(keys.previous, keys.as_of))
        own |= {"previous": None, "previous_close": close}
        tables |= {PREVIOUS + name: table for name, table in earlier.items()}
    request = RiskRequest.model_validate(keys.model_dump(include=set(RiskRequest.model_fields)) | own)
    try:
        request.check_limits()
    except KeyFault as fault:
        raise job.error(str(fault), fault.key) from None
    if has_history:
        tables |= read_moves(job, keys, request, day)
    job.warnings += [*_likely_percentages(request), *_idle_curves(request, day)]
    return request, tables


def _previous(job: JobFile, name: str) -> tuple[Close, Tables]:
    """Its warnings were given on its own day."""
    earlier = job.other(name)
    earlier.kind(["risk"])
    keys = earlier.checked(RiskFile)
    day = read_day(earlier, keys)
    job.files += earlier.files
    given = keys.model_dump(include=set(Close.model_fields))
    return Close.model_validate(given | {"rate_model": day.rate_model}), day.tables


def _idle_curves(request: RiskRequest, day: Day) -> Iterator[str]:
    """A curve that serves no option, while some have none, was probably meant for those."""
    held = pl.concat(rows.select("underlying").unique() for rows in (day.options, day.in_rates))
    options = with_currencies(held, day.tables.get("currencies"))
    given, needed = curves_by_currency(day.tables.get("curve")).keys(), set(options["currency"])
    if given - needed and needed - given:
        idle, lacking = (min(codes) or request.currency for codes in (given - needed, needed - given))
        yield f'the curve is for {idle} and serves no option; one for {lacking} is curve = {{ {lacking} = "FILE" }}'


def _likely_percentages(request: RiskRequest) -> Iterator[str]:
    shifts = {f"the {kind} shift": values for kind, values in request.stress or ()}
    for name, test in request.stress_tests.items():
        shifts |= {f"in {name!r}, the {kind} shift": getattr(test, kind).values() for kind in ("spot", "vol", "fx")}
    for subject, values in shifts.items():
        if abs(largest := max(values, key=abs, default=0)) >= 1:
            yield f"{subject} {largest:g} is {largest:.0%}; {largest:g}% is written {largest / 100:g}"
