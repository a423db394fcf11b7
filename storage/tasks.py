"""The life of a task: ready, running under a lease, then done or back to ready. Each step is one guarded statement."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import sqlalchemy as sa

from storage.blobs import Blob, Blobs
from storage.database import Database
from storage.schema import tasks
from storage.work import Work

MOST_STRIKES = 3


class Claim(NamedTuple):
    task_id: int
    attempt: int
    job_id: str
    work: Work


def _held(claim: Claim) -> sa.ColumnElement[bool]:
    """False once the lease has gone to another worker, so that one presumed dead cannot overwrite its successor."""
    return (tasks.c.id == claim.task_id) & (tasks.c.attempt == claim.attempt) & (tasks.c.state == "running")


def _of_job(job_id: str | None) -> sa.ColumnElement[bool]:
    return sa.true() if job_id is None else tasks.c.job_id == job_id


def _struck(error: Any) -> dict[str, Any]:
    state = sa.case((tasks.c.strikes + 1 >= MOST_STRIKES, "failed"), else_="ready")
    return {"state": state, "strikes": tasks.c.strikes + 1, "error": error, "offered_at": None, "lease_until": None}


class Tasks:
    def __init__(self, database: Database, blobs: Blobs) -> None:
        self.database, self.blobs = database, blobs

    def _update(self, where: sa.ColumnElement[bool], **values: Any) -> int:
        with self.database.writing() as connection:
            return connection.execute(tasks.update().where(where).values(values)).rowcount

    def offer(self, depth: int, patience: float, job_id: str | None = None) -> list[int]:
        """The tasks to send so that `depth` are on their way. One that nobody claims in time is offered again."""
        ready = (tasks.c.state == "ready") & _of_job(job_id)
        on_its_way = tasks.c.offered_at.is_not(None) & (tasks.c.offered_at > self.database.now(-patience))
        with self.database.writing() as connection:
            room = depth - connection.execute(sa.select(sa.func.count()).where(ready, on_its_way)).scalar_one()
            waiting = sa.select(tasks.c.id).where(ready, ~on_its_way).order_by(tasks.c.id).limit(max(room, 0))
            if chosen := list(connection.scalars(waiting.with_for_update(skip_locked=True))):
                connection.execute(tasks.update().where(tasks.c.id.in_(chosen)).values(offered_at=self.database.now()))
        return chosen

    def claim(self, task_id: int, worker: str, lease: float) -> Claim | None:
        """None if the task is not ready, as when its message came twice."""
        now = self.database.now
        taken = tasks.update().where(tasks.c.id == task_id, tasks.c.state == "ready")
        taken = taken.values(
            state="running", attempt=tasks.c.attempt + 1, worker=worker, started_at=now(), lease_until=now(lease)
        )
        with self.database.writing() as connection:
            row = connection.execute(taken.returning(tasks.c.attempt, tasks.c.job_id, tasks.c.work)).first()
        return None if row is None else Claim(task_id, row.attempt, row.job_id, Work(**row.work))

    def renew(self, claim: Claim, lease: float) -> bool:
        return bool(self._update(_held(claim), lease_until=self.database.now(lease)))

    def commit(self, claim: Claim, outputs: Mapping[str, Blob], code: str) -> bool:
        """Store the outputs and finish the task in one transaction, or do neither if the claim is lost."""
        done = tasks.update().where(_held(claim))
        done = done.values(
            state="done",
            key=claim.work.key(code),
            outputs={name: blob.hash for name, blob in outputs.items()},
            error=None,
            lease_until=None,
            finished_at=self.database.now(),
        )
        with self.database.writing() as connection:
            if not connection.execute(done).rowcount:
                return False
            self.blobs.put(connection, claim.job_id, outputs.values())
        return True

    def strike(self, claim: Claim, error: str) -> None:
        self._update(_held(claim), **_struck(error))

    def expire_leases(self, job_id: str | None = None) -> int:
        expired = (tasks.c.state == "running") & (tasks.c.lease_until < self.database.now()) & _of_job(job_id)
        return self._update(expired, **_struck("its worker " + tasks.c.worker + " died or stopped answering"))

    def workers(self, job_id: str) -> list[str]:
        running = sa.select(tasks.c.worker).where(tasks.c.state == "running", _of_job(job_id)).distinct()
        with self.database.reading() as connection:
            return list(connection.scalars(running))

    def release(self, job_id: str, workers: Collection[str]) -> None:
        """Take back, with no strike, what these workers hold, and forget the job's offers."""
        held = (tasks.c.state == "running") & tasks.c.worker.in_(workers)
        self._update(_of_job(job_id) & (held | (tasks.c.state == "ready")), state="ready", offered_at=None)

    def finished(self, job_id: str, stage: str) -> list[tuple[Work, dict[str, str]]]:
        """Each task of a finished stage with its outputs, in the order of the split."""
        found = sa.select(tasks.c.work, tasks.c.outputs).where(_of_job(job_id), tasks.c.stage == stage)
        with self.database.reading() as connection:
            return [(Work(**work), outputs) for work, outputs in connection.execute(found.order_by(tasks.c.part))]
