"""The work in hand, and what has failed."""

import functools

import polars as pl
from fastapi import APIRouter, Request, Response

from closebell.dashboard.pages import PageNumber, page
from scheduler.api.jobs import TheLedger
from scheduler.plans import PLANS
from storage import activity
from storage.backlog import backlog
from storage.ledger import Ledger
from workers import settings

RECENT_SECONDS = 3600
MOST_ROWS = 25

router = APIRouter()


@router.get("/workers")
def workers_page(request: Request, ledger: TheLedger) -> Response:
    return page(
        request,
        "workers",
        backend=settings.backend(),
        backlog=backlog(ledger.database),
        workers=activity.workers(ledger.database, RECENT_SECONDS),
        running=activity.running_tasks(ledger.database, MOST_ROWS),
        unfinished=[job for state in ("running", "queued") for job in ledger.jobs.newest(MOST_ROWS, 0, state)],
    )


@router.get("/failures")
def failures_page(request: Request, ledger: TheLedger, number: PageNumber = 1) -> Response:
    window = MOST_ROWS + 1, (number - 1) * MOST_ROWS
    failed, done = (ledger.jobs.newest(*window, state) for state in ("failed", "done"))
    troubled = activity.troubled_tasks(ledger.database, *window)
    lacking = [
        (job, table, causes)
        for job in done[:MOST_ROWS]
        for table in PLANS[job.kind].result_names[:1]
        if job.results and table in job.results  # a curve alone has no fits
        if (causes := _causes(ledger, tuple(job.results[table])))
    ]
    return page(
        request,
        "failures",
        failed=failed[:MOST_ROWS],
        troubled=troubled[:MOST_ROWS],
        lacking=lacking,
        searched=len(done[:MOST_ROWS]),
        paging={"number": number, "more": max(len(failed), len(done), len(troubled)) > MOST_ROWS},
    )


@functools.lru_cache(1000)
def _causes(ledger: Ledger, parts: tuple[str, ...], most: int = 3) -> list[tuple[str, int]]:
    """The commonest causes of a table's failed rows, with their counts, and then all the others as one."""
    each = (pl.read_ipc(ledger.blobs.get(part), columns=["status", "error"]).filter(status="failed") for part in parts)
    counts = pl.concat(each).group_by("error").len().sort("len", "error", descending=[True, False])
    others = [("other causes", int(counts["len"][most:].sum()))] if counts.height > most else []
    return [*counts.head(most).iter_rows(), *others]
