"""How much work the ledger holds, for metrics and for scaling."""

import datetime as dt
from typing import NamedTuple

import sqlalchemy as sa

from storage.database import Database
from storage.job import UNFINISHED
from storage.schema import JOB_STATES, jobs, tasks


class Backlog(NamedTuple):
    jobs: dict[str, int]  # by state
    tasks: dict[str, int]  # ready and running
    busy_workers: int
    oldest_seconds: float  # the age of the oldest unfinished job


def backlog(database: Database) -> Backlog:
    def counts(table: sa.Table, states: tuple[str, ...]) -> dict[str, int]:
        found = sa.select(table.c.state, sa.func.count()).where(table.c.state.in_(states)).group_by(table.c.state)
        return dict.fromkeys(states, 0) | dict(connection.execute(found).all())

    with database.reading() as connection:
        workers = connection.scalar(
            sa.select(sa.func.count(tasks.c.worker.distinct())).where(tasks.c.state == "running")
        )
        oldest = connection.scalar(sa.select(sa.func.min(jobs.c.created_at)).where(jobs.c.state.in_(UNFINISHED)))
        age = (dt.datetime.now(dt.UTC) - oldest).total_seconds() if oldest else 0.0
        return Backlog(counts(jobs, JOB_STATES), counts(tasks, ("ready", "running")), workers or 0, age)
