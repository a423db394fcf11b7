"""Routes about jobs that have been accepted."""

from typing import Annotated, Any

import pydantic
from fastapi import APIRouter, Depends, HTTPException, Path, Query, Request, Response

from storage import prune
from storage.job import Job, State
from storage.ledger import Ledger
from storage.tokens import Token

ARROW = "application/vnd.apache.arrow.file"

router = APIRouter(prefix="/jobs", tags=["jobs"])


async def _ledger(request: Request) -> Ledger:
    ledger: Ledger = request.app.state.ledger
    return ledger


async def _token(request: Request) -> Token:
    token: Token = request.state.token
    return token


TheLedger = Annotated[Ledger, Depends(_ledger)]
Caller = Annotated[Token, Depends(_token)]
Offset = Annotated[int, Query(ge=0, le=10**9)]


def _job(job_id: str, ledger: TheLedger) -> Job:
    if job := ledger.jobs.get(job_id):
        return job
    raise HTTPException(404, f"there is no job {job_id[:40]!r}")


TheJob = Annotated[Job, Depends(_job)]


def _own_job(job: TheJob, caller: Caller) -> Job:
    if not caller.may_act_as("submitter"):
        raise HTTPException(403, "this token may only read")
    if not caller.may_change(job.owner):
        raise HTTPException(403, f"job {job.id} is not this token's, and only an admin may change another's")
    return job


OwnJob = Annotated[Job, Depends(_own_job)]


def _parts(job: TheJob, table: str) -> list[str]:
    if job.results is None:
        raise HTTPException(409, f"job {job.id} has no results: its state is {job.state}")
    if table not in job.results:
        raise HTTPException(404, f"job {job.id} has these tables: {', '.join(job.results)}")
    return job.results[table]


Parts = Annotated[list[str], Depends(_parts)]


class JobPage(pydantic.BaseModel):
    jobs: list[Job]
    next_offset: int | None


class RowPage(pydantic.BaseModel):
    rows: list[dict[str, Any]]
    next_offset: int | None


@router.get("")
def list_jobs(
    ledger: TheLedger, limit: Annotated[int, Query(ge=1, le=200)] = 20, offset: Offset = 0, state: State | None = None
) -> JobPage:
    """The newest first."""
    found = ledger.jobs.newest(limit + 1, offset, state)
    return JobPage(jobs=found[:limit], next_offset=offset + limit if len(found) > limit else None)


@router.get("/{job_id}")
async def status(job: TheJob) -> Job:
    """With its progress. Once it is done, `results` names its tables, and the SHA-256 of each one's parts."""
    return job


@router.get("/{job_id}/results/{table}")
def result_rows(
    parts: Parts, ledger: TheLedger, limit: Annotated[int, Query(ge=1, le=10_000)] = 1000, offset: Offset = 0
) -> RowPage:
    """Rows of one table as JSON, in the order of its CSV file. The table `notes` holds the warnings."""
    rows: list[dict[str, Any]] = []
    skipped = 0
    for part in parts:
        table = ledger.blobs.table([part])
        rows += table.slice(offset - skipped, limit + 1 - len(rows)).to_dicts()
        skipped = min(skipped + table.height, offset)
        if len(rows) > limit:
            return RowPage(rows=rows[:limit], next_offset=offset + limit)
    return RowPage(rows=rows, next_offset=None)


@router.get("/{job_id}/results/{table}/{part}", response_class=Response, responses={200: {"content": {ARROW: {}}}})
def result_part(parts: Parts, part: Annotated[int, Path(ge=0)], ledger: TheLedger) -> Response:
    """One part of a table, counted from 0, as an Arrow IPC file."""
    if part >= len(parts):
        raise HTTPException(404, f"the last part of this table is number {len(parts) - 1}")
    return Response(ledger.blobs.get(parts[part]), media_type=ARROW)


@router.post("/{job_id}/cancel")
def cancel(job: OwnJob, ledger: TheLedger) -> Job:
    """No more of its tasks start, and the results of those that are running are discarded."""
    ledger.jobs.stop(job.id, "cancelled")
    if (job := _job(job.id, ledger)).state != "cancelled":
        raise HTTPException(409, f"job {job.id} cannot be cancelled: its state is {job.state}")
    return job


@router.post("/{job_id}/retry")
def retry(job: OwnJob, ledger: TheLedger, request: Request) -> Job:
    """Queue a failed or cancelled job again. Its finished tasks are kept."""
    require_room(ledger, request.app.state.limits.unfinished_jobs)
    if not ledger.jobs.retry(job.id):
        raise HTTPException(409, f"job {job.id} cannot be retried: its state is {job.state}")
    return _job(job.id, ledger)


@router.delete("/{job_id}", status_code=204)
def remove(job: TheJob, caller: Caller, ledger: TheLedger) -> None:
    """Remove a finished job and its results for good. For admins."""
    if not caller.may_act_as("admin"):
        raise HTTPException(403, "only an admin may remove a job")
    if not prune.remove(ledger.database, job.id):
        raise HTTPException(409, f"job {job.id} is not finished: cancel it first")


def require_room(ledger: Ledger, most: int) -> None:
    if ledger.jobs.unfinished_count() >= most:
        cause = f"{most:,} jobs are unfinished, which is this service's limit: try later, or cancel some"
        raise HTTPException(429, cause, {"Retry-After": "30"})
