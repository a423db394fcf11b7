"""One job: its progress until it is done, and then its report and its tables."""

import functools
from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response

from closebell import report
from closebell.dashboard.pages import POLICY, page
from closebell.dashboard.tables import Choices, view
from closebell.results import Results
from scheduler.api.jobs import Parts, TheJob, TheLedger
from scheduler.plans import PLANS
from storage import activity
from storage.job import Job
from storage.ledger import Ledger

MOST_TASKS = 50
_REPORT_POLICY = f"{POLICY}; style-src-attr 'unsafe-inline'"  # the report's cells carry their depth of colour

router = APIRouter()


def results_of(ledger: Ledger, job: Job | None) -> Results:
    if job is None or job.results is None:
        raise HTTPException(409, "this job has no results")
    return Results(job, {name: ledger.blobs.table(parts) for name, parts in job.results.items()})


@functools.lru_cache(64)
def _report(ledger: Ledger, job_id: str) -> str:
    """Results never change, and a report is small whatever its job."""
    return report.render(results_of(ledger, ledger.jobs.get(job_id)), standalone=False)


@functools.lru_cache(2000)
def _is_empty(ledger: Ledger, parts: tuple[str, ...]) -> bool:
    return ledger.blobs.is_empty(parts)


def _about(ledger: Ledger, job: Job) -> dict[str, Any]:
    """Only the tables that have rows get a tab."""
    parts = {name: tuple((job.results or {}).get(name, ())) for name in PLANS[job.kind].result_names}
    return {"job": job, "tables": [name for name, own in parts.items() if own and not _is_empty(ledger, own)]}


@router.get("/jobs/{job_id}")
def job_page(request: Request, job: TheJob, ledger: TheLedger) -> Response:
    if job.results is not None:
        return page(request, "job_report", policy=_REPORT_POLICY, report=_report(ledger, job.id), **_about(ledger, job))
    stages = activity.stages(ledger.database, job.id)
    troubled = activity.troubled_tasks(ledger.database, MOST_TASKS, job_id=job.id)
    return page(request, "job_progress", stages=stages, troubled=troubled, **_about(ledger, job))


@router.get("/jobs/{job_id}/tables/{table}")
def table_page(request: Request, job: TheJob, table: str, parts: Parts, ledger: TheLedger, asked: Choices) -> Response:
    return page(request, "job_table", table=table, view=view(ledger.blobs.table(parts), asked), **_about(ledger, job))
