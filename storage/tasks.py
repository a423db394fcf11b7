"""The life of a task: ready, running under a lease, then done or back to ready. Each step is one guarded statement."""

import contextlib
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import sqlalchemy as sa

from storage.arrow import Blob
from storage.blobs import Blobs
from storage.clock import now
from storage.database import Database, Full
from storage.schema import jobs, tasks
from storage.work import Work

MOST_STRIKES = 3


class OtherVersion(Exception):
    """The task belongs to a job of other code than the worker's."""


class Claim(NamedTuple):
    task_id: int
    attempt: int
    job_id: str
    work: Work


# The statements of every task are built once: building one takes longer than running it.
_READY = (tasks.c.id == sa.bindparam("task")) & (tasks.c.state == "ready")
_CLAIM = (
    tasks.update()
    .where(_READY, sa.exists().where(jobs.c.id == tasks.c.job_id, jobs.c.version == sa.bindparam("code")))
    .values(state="running", attempt=tasks.c.attempt + 1, offered_at=None)
    .values(started_at=now(), lease_until=now(sa.bindparam("lease")))
    .returning(tasks.c.attempt, tasks.c.job_id, tasks.c.work)
)
# False once the lease has gone to another worker, so that one presumed dead cannot overwrite its successor.
_HELD = (tasks.c.id == sa.bindparam("task")) & (tasks.c.attempt == sa.bindparam("claim")) & (tasks.c.state == "running")
_COMMIT = tasks.update().where(_HELD).values(state="done", error=None, lease_until=None, finished_at=now())


_LOST = "its worker " + tasks.c.worker + " crashed, was killed or stopped answering"


def _held(claim: Claim) -> dict[str, Any]:
    return {"task": claim.task_id, "claim": claim.attempt}


def _of_job(job_id: str | None) -> sa.ColumnElement[bool]:
    return sa.true() if job_id is None else tasks.c.job_id == job_id


def _struck(error: Any, most: int = MOST_STRIKES) -> dict[str, Any]:
    state = sa.case((tasks.c.strikes + 1 >= most, "failed"), else_="ready")
    return {"state": state, "strikes": tasks.c.strikes + 1, "error": error, "lease_until": None}


class Tasks:
    def __init__(self, database: Database, blobs: Blobs) -> None:
        self.database, self.blobs = database, blobs

    def _update(self, where: sa.ColumnElement[bool], given: Mapping[str, Any] | None = None, **values: Any) -> int:
        with self.database.writing() as connection:
            return connection.execute(tasks.update().where(where).values(values), given).rowcount

    def claim(self, task_id: int, worker: str, lease: float, code: str) -> Claim | None:
        """None if the task is not ready, as when its message came twice."""
        given = {"task": task_id, "worker": worker, "lease": lease, "code": code}
        with self.database.writing() as connection:
            if row := connection.execute(_CLAIM, given).first():
                return Claim(task_id, row.attempt, row.job_id, Work(**row.work))
            job_id = connection.scalar(sa.select(tasks.c.job_id).where(_READY), {"task": task_id})
            other = jobs.update().where(jobs.c.id == job_id, jobs.c.version != code)
            why = "waiting for a worker of version " + jobs.c.version + f"; {worker} is of {code}"
            if job_id is None or not connection.execute(other.values(error=why)).rowcount:
                return None
            connection.execute(tasks.update().where(_READY).values(offered_at=None), {"task": task_id})
            self.database.announce(connection)
        raise OtherVersion(f"job {job_id} is not of this worker's version, {code}")

    def renew(self, claim: Claim, lease: float) -> bool:
        return bool(self._update(_HELD, _held(claim), lease_until=now(lease)))

    def commit(self, claim: Claim, outputs: Mapping[str, Blob], code: str) -> bool:
        """Store the outputs and finish the task in one transaction, or do neither if the claim is lost."""
        done = {"key": claim.work.key(code), "outputs": {name: blob.hash for name, blob in outputs.items()}}
        try:
            with self.database.writing() as connection:
                if not connection.execute(_COMMIT, _held(claim) | done).rowcount:
                    return False
                self.blobs.put(connection, claim.job_id, outputs.values())
                self.database.announce(connection)
        except Full:
            with contextlib.suppress(Full):  # or its lease would end, and count against the task
                self._update(_HELD, _held(claim), state="ready", lease_until=None)
            raise
        return True

    def strike(self, claim: Claim, error: str, final: bool = False) -> None:
        self._update(_HELD, _held(claim), **_struck(error.replace("\0", ""), 1 if final else MOST_STRIKES))

    def expire_leases(self, job_id: str | None = None) -> list[tuple[str, int, str]]:
        """The job, task and worker of each. A row that a frozen worker has locked waits until its session is ended."""
        late = (tasks.c.state == "running") & (tasks.c.lease_until < now()) & _of_job(job_id)
        expired = tasks.update().where(
            tasks.c.id.in_(sa.select(tasks.c.id).where(late).with_for_update(skip_locked=True))
        )
        expired = expired.values(_struck(_LOST))
        with self.database.writing() as connection:
            rows = connection.execute(expired.returning(tasks.c.job_id, tasks.c.id, tasks.c.worker))
            return [(row.job_id, row.id, row.worker) for row in rows]

    def workers(self, job_id: str | None) -> list[str]:
        running = sa.select(tasks.c.worker).where(tasks.c.state == "running", _of_job(job_id)).distinct()
        with self.database.reading() as connection:
            return list(connection.scalars(running))

    def release(self, job_id: str | None, workers: Collection[str], blame: bool = False) -> None:
        """Take back what these workers hold, with a strike if it may be what killed them, and forget the offers."""
        held = _of_job(job_id) & (tasks.c.state == "running") & tasks.c.worker.in_(workers)
        self._update(held, **(_struck(_LOST) if blame else {"state": "ready", "lease_until": None}))
        self._update(_of_job(job_id) & tasks.c.offered_at.is_not(None), offered_at=None)

    def finished(self, job_id: str, stage: str) -> list[tuple[Work, dict[str, str]]]:
        """Each task of a finished stage with its outputs, in the order of the split."""
        found = sa.select(tasks.c.work, tasks.c.outputs).where(_of_job(job_id), tasks.c.stage == stage)
        with self.database.reading() as connection:
            return [(Work(**work), outputs) for work, outputs in connection.execute(found.order_by(tasks.c.part))]
