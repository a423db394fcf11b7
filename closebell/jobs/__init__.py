"""From a job file to a request and checked tables. Whatever is refused is refused here, before anything is stored."""

from pathlib import Path
from typing import NamedTuple

import polars as pl

from closebell.jobs import risk, scan
from closebell.jobs.jobfile import JobFile, JobSource
from scheduler.requests import Request
from workers.rows import notes

__all__ = ["JobSource", "Prepared", "prepare"]

_KINDS = {"risk": risk.prepare, "scan": scan.prepare}


class Prepared(NamedTuple):
    name: str
    request: Request
    tables: dict[str, pl.DataFrame]
    files: list[Path]  # all that were read


def prepare(source: JobSource) -> Prepared:
    job = JobFile(source)
    request, tables = _KINDS[job.kind(_KINDS)](job)
    return Prepared(job.name, request, tables | {"notes": notes(dict.fromkeys(job.warnings))}, job.files)
