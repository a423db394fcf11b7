"""The list of jobs, and what can be done to one."""

from typing import Literal

from fastapi import APIRouter, Request, Response

from closebell.dashboard.forgery import GENUINE
from closebell.dashboard.pages import PageNumber, Words, page, redirect
from scheduler.api import jobs as api
from scheduler.plans import PLANS
from storage import activity
from storage.backlog import backlog
from storage.job import State

JOBS_A_PAGE = 25

router = APIRouter()


@router.get("/")
def jobs_page(
    request: Request,
    ledger: api.TheLedger,
    state: Literal[State, ""] = "",
    kind: Words = "",
    search: Words = "",
    number: PageNumber = 1,
) -> Response:
    found = ledger.jobs.newest(JOBS_A_PAGE + 1, (number - 1) * JOBS_A_PAGE, state or None, kind, search.strip())
    paging = {"number": number, "more": len(found) > JOBS_A_PAGE}
    jobs, counts = found[:JOBS_A_PAGE], backlog(ledger.database).jobs
    breaches = activity.breaches(ledger.database, [job.id for job in jobs])
    return page(request, "jobs", jobs=jobs, breaches=breaches, counts=counts, kinds=list(PLANS), paging=paging)


@router.post("/jobs/{job_id}/cancel", dependencies=[GENUINE])
def cancel_from_page(job: api.OwnJob, ledger: api.TheLedger) -> Response:
    return redirect(f"jobs/{api.cancel(job, ledger).id}")


@router.post("/jobs/{job_id}/retry", dependencies=[GENUINE])
def retry_from_page(job: api.OwnJob, ledger: api.TheLedger, request: Request) -> Response:
    return redirect(f"jobs/{api.retry(job, ledger, request).id}")
