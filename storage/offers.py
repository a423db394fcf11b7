"""Which ready tasks to send next: by priority, and then so that owners, and each owner's jobs, get equal shares."""

import random
from collections import Counter
from typing import NamedTuple

import sqlalchemy as sa

from storage.clock import now
from storage.database import Database
from storage.schema import jobs, tasks


class Demand(NamedTuple):
    job_id: str
    priority: int
    owner: str
    waiting: int  # ready tasks that are not on their way, counted no further than there is room
    load: int  # tasks that are running or on their way


def shares(demands: list[Demand], room: int) -> list[str]:
    """A job's id for each place. Ties are drawn by lot, so that no job starves when there are more jobs than places."""
    given: Counter[str] = Counter()
    owners: Counter[str] = Counter()
    for demand in demands:
        owners[demand.owner] += demand.load
    wanting = random.sample(demands, len(demands))
    places: list[str] = []
    while len(places) < room and (wanting := [job for job in wanting if given[job.job_id] < job.waiting]):
        job = min(wanting, key=lambda job: (-job.priority, owners[job.owner], job.load + given[job.job_id]))
        given[job.job_id] += 1
        owners[job.owner] += 1
        places.append(job.job_id)
    return places


def offer(database: Database, spare: int, patience: float, job_id: str | None = None) -> list[int]:
    """The tasks to send so that one is on its way for each that is running, and `spare` more.

    A task that nobody claims within `patience` seconds is no longer on its way, and is offered again.
    """
    scope = sa.true() if job_id is None else tasks.c.job_id == job_id
    with database.writing() as connection:
        stale = sa.select(tasks.c.id).where(tasks.c.offered_at < now(-patience))
        connection.execute(
            tasks.update().where(tasks.c.id.in_(stale.with_for_update(skip_locked=True))).values(offered_at=None)
        )
        running = _counts(connection, scope & (tasks.c.state == "running"))
        on_their_way = _counts(connection, scope & tasks.c.offered_at.is_not(None))
        room = spare + running.total() - on_their_way.total()
        if room <= 0:
            return []
        waiting = sa.select(tasks.c.id).where(tasks.c.state == "ready", tasks.c.offered_at.is_(None))
        first = waiting.where(tasks.c.job_id == jobs.c.id).correlate(jobs).order_by(tasks.c.part).limit(room).subquery()
        asking = sa.select(
            jobs.c.id, jobs.c.priority, jobs.c.owner, sa.select(sa.func.count()).select_from(first).scalar_subquery()
        )
        asking = asking.where(
            jobs.c.state.in_(("queued", "running")), sa.true() if job_id is None else jobs.c.id == job_id
        )
        loads = running + on_their_way
        places = shares([Demand._make((*row, loads[row.id])) for row in connection.execute(asking)], room)
        chosen = {}
        for job, count in Counter(places).items():
            own = waiting.where(tasks.c.job_id == job).order_by(tasks.c.part).limit(count)
            chosen[job] = iter(connection.scalars(own.with_for_update(skip_locked=True)).all())
        task_ids = [task_id for job in places if (task_id := next(chosen[job], None))]
        if task_ids:
            connection.execute(tasks.update().where(tasks.c.id.in_(task_ids)).values(offered_at=now()))
    return task_ids


def _counts(connection: sa.Connection, where: sa.ColumnElement[bool]) -> Counter[str]:
    return Counter(connection.scalars(sa.select(tasks.c.job_id).where(where)))
