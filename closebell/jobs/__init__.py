"""From a job file to a request and checked tables. Whatever is refused is refused here, before anything is stored."""

import datetime as dt
from pathlib import Path
from typing import NamedTuple

import polars as pl

from closebell.errors import InputError
from closebell.jobs import calibrate, estimate, risk, scan
from closebell.jobs.jobfile import JobFile, JobSource
from scheduler.limits import TooLarge, check_size
from scheduler.request import Request

__all__ = ["JobSource", "Prepared", "prepare"]

_KINDS = {"risk": risk.prepare, "scan": scan.prepare, "calibrate": calibrate.prepare, "estimate": estimate.prepare}


class Prepared(NamedTuple):
    name: str
    priority: int | None
    request: Request
    tables: dict[str, pl.DataFrame]
    warnings: list[str]
    files: list[Path]  # all that were read


def prepare(source: JobSource, as_of: dt.date | str | None = None, priority: int | None = None) -> Prepared:
    """`as_of` and `priority`, where given, take the place of the job's own."""
    job = JobFile(source, as_of=dt.date.today() if as_of == "today" else as_of, priority=priority)
    request, tables = _KINDS[job.kind(_KINDS)](job)
    try:
        check_size(request, tables)
    except TooLarge as error:
        raise InputError(str(error), job.path) from None
    return Prepared(job.name, job.priority, request, tables, list(dict.fromkeys(job.warnings)), job.files)
