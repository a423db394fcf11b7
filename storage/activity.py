"""What workers are doing and what has gone wrong, for people to look at."""

from collections.abc import Collection
from typing import Any

import sqlalchemy as sa

from storage.clock import now
from storage.database import Database
from storage.job import UNFINISHED
from storage.schema import RESULT_ROWS, jobs, tasks

Rows = list[dict[str, Any]]

_TASKS = sa.select(
    jobs.c.name, *tasks.c["job_id", "stage", "part", "state", "attempt", "worker", "error", "started_at"]
).join_from(tasks, jobs)


def fetch(database: Database, query: sa.Select[*tuple[Any, ...]]) -> Rows:
    with database.reading() as connection:
        return [dict(row) for row in connection.execute(query).mappings()]


def workers(database: Database, seconds: float) -> Rows:
    """Those that hold a task, or finished one in the last so many seconds. The ledger knows of no others."""
    running, done = tasks.c.state == "running", (tasks.c.state == "done") & (tasks.c.finished_at > now(-seconds))
    recent = sa.select(jobs.c.id).where(jobs.c.state.in_(UNFINISHED) | (jobs.c.finished_at > now(-seconds)))
    query = sa.select(
        tasks.c.worker,
        sa.func.count().filter(running).label("running"),
        sa.func.count().filter(done).label("done"),
        sa.func.max(tasks.c.finished_at).label("finished_at"),
    ).where(tasks.c.job_id.in_(recent), tasks.c.worker.is_not(None), running | done)
    return fetch(database, query.group_by(tasks.c.worker).order_by(tasks.c.worker))


def running_tasks(database: Database, limit: int) -> Rows:
    """The longest running first."""
    return fetch(database, _TASKS.where(tasks.c.state == "running").order_by(tasks.c.started_at).limit(limit))


def troubled_tasks(database: Database, limit: int, offset: int = 0, job_id: str | None = None) -> Rows:
    """Those whose last attempt raised an error or lost its worker, the newest first. One that succeeds has none."""
    unsettled = tasks.c.state.in_(("ready", "running", "failed", "cancelled"))
    query = _TASKS.where(unsettled, tasks.c.error.is_not(None), tasks.c.job_id == job_id if job_id else sa.true())
    return fetch(database, query.order_by(tasks.c.id.desc()).limit(limit).offset(offset))


def stages(database: Database, job_id: str) -> Rows:
    """A job's stages so far, with their counts of tasks."""
    counts = (sa.func.count().filter(tasks.c.state == state).label(state) for state in ("done", "running", "failed"))
    query = sa.select(tasks.c.stage, sa.func.count().label("total"), *counts).where(tasks.c.job_id == job_id)
    return fetch(database, query.group_by(tasks.c.stage).order_by(sa.func.min(tasks.c.id)))


def breaches(database: Database, job_ids: Collection[str]) -> dict[str, int]:
    """How many limits are breached, for each of these jobs that has any."""
    limits = RESULT_ROWS["risk"]["limits"].c
    query = sa.select(limits.job_id, sa.func.count().label("count")).group_by(limits.job_id)
    rows = fetch(database, query.where(limits.job_id.in_(job_ids), limits.status == "breach"))
    return {row["job_id"]: row["count"] for row in rows}
