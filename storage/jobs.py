"""The life of a job. Every change is guarded by the state it starts from, so several schedulers may share a ledger."""

import itertools
import uuid
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from typing import Any

import sqlalchemy as sa

from storage.arrow import Blob
from storage.blobs import Blobs
from storage.clock import now
from storage.database import Database
from storage.job import UNFINISHED, Job, Terms
from storage.rows import load_rows
from storage.schema import RESULT_ROWS, jobs, tasks
from storage.work import Work, digest

_KEYS_AT_ONCE = 500


class KeyReused(Exception):
    """An idempotency key came with another job than the first time."""


def _count(*conditions: sa.ColumnElement[bool]) -> sa.ScalarSelect[int]:
    return sa.select(sa.func.count()).where(tasks.c.job_id == jobs.c.id, *conditions).scalar_subquery()


def _has_task(*states: str) -> sa.ColumnElement[bool]:
    """Ordered as the index is, so that it is one probe of that: a plain EXISTS may scan the finished tasks."""
    firsts = (
        sa.select(tasks.c.part).filter_by(job_id=jobs.c.id, state=state).order_by(tasks.c.part) for state in states
    )
    return sa.or_(*(first.limit(1).scalar_subquery().is_not(None) for first in firsts))


_COUNTS = {
    "tasks_total": _count(),
    "tasks_done": _count(tasks.c.state == "done"),
    "tasks_reused": _count(tasks.c.state == "done", tasks.c.attempt == 0),
}
_JOBS = sa.select(
    *(_COUNTS[field.name].label(field.name) if field.name in _COUNTS else jobs.c[field.name] for field in fields(Job))
)
_UNFINISHED = jobs.c.state.in_(UNFINISHED)


def _scope(job_id: str | None) -> sa.ColumnElement[bool]:
    return _UNFINISHED if job_id is None else _UNFINISHED & (jobs.c.id == job_id)


def _still_at(job: Job) -> sa.Update:
    """It passes over a job that another scheduler is moving on, which for a large one takes a while."""
    unchanged = _scope(job.id) & jobs.c.stage.is_not_distinct_from(job.stage) & (jobs.c.version == job.version)
    free = sa.select(jobs.c.id).where(unchanged).with_for_update(skip_locked=True, key_share=True).correlate(None)
    return jobs.update().where(jobs.c.id.in_(free), unchanged).values(planned_at=now())


class Jobs:
    def __init__(self, database: Database, blobs: Blobs) -> None:
        self.database, self.blobs = database, blobs

    def _select(self, query: sa.Select[Any]) -> list[Job]:
        with self.database.reading() as connection:
            return [Job(**row._mapping) for row in connection.execute(query)]

    def get(self, job_id: str) -> Job | None:
        well_formed = job_id.isascii() and job_id.isalnum()
        return next(iter(self._select(_JOBS.where(jobs.c.id == job_id))), None) if well_formed else None

    def newest(
        self, limit: int, offset: int = 0, state: str | None = None, kind: str = "", text: str = ""
    ) -> list[Job]:
        """`text` is looked for in the name, the owner and the id."""
        order = jobs.c.created_at.desc(), jobs.c.id
        page = sa.select(jobs.c.id).where(sa.true() if state is None else jobs.c.state == state).order_by(*order)
        if kind:
            page = page.where(jobs.c.kind == kind)
        if text:
            page = page.where(sa.or_(*(key.icontains(text, autoescape=True) for key in jobs.c["name", "owner", "id"])))
        return self._select(_JOBS.where(jobs.c.id.in_(page.limit(limit).offset(offset))).order_by(*order))

    def unfinished_count(self) -> int:
        with self.database.reading() as connection:
            return connection.execute(sa.select(sa.func.count()).where(_UNFINISHED)).scalar_one()

    def has_key(self, owner: str, idempotency_key: str) -> bool:
        with self.database.reading() as connection:
            return bool(connection.scalar(sa.select(jobs.c.id).filter_by(owner=owner, idempotency_key=idempotency_key)))

    def add(self, request: dict[str, Any], inputs: Mapping[str, Blob], terms: Terms, code: str) -> str:
        """Store a job, unless its terms lead to one that is there already."""
        hashes = {name: blob.hash for name, blob in sorted(inputs.items())}
        same = {"fingerprint": digest([terms.name, request, hashes]), "owner": terms.owner}
        new = {"id": uuid.uuid4().hex[:16], "kind": request["kind"], "state": "queued", "version": code, **same}
        new |= {name: getattr(terms, name) for name in ("name", "reuse", "idempotency_key")}
        new |= {} if terms.priority is None else {"priority": terms.priority}
        with self.database.writing() as connection:
            known = sa.select(jobs.c.id).filter_by(owner=terms.owner, idempotency_key=terms.idempotency_key)
            resume = terms.resume and not (terms.idempotency_key and connection.scalar(known))
            if resume and (begun := connection.scalar(sa.select(jobs.c.id).filter_by(**same).where(_UNFINISHED))):
                if terms.priority is not None:
                    connection.execute(jobs.update().where(jobs.c.id == begun).values(priority=terms.priority))
                return str(begun)
            insert = self.database.insert_new(jobs).values(request=request, inputs=hashes, created_at=now(), **new)
            if job_id := connection.scalar(insert.returning(jobs.c.id)):
                self.blobs.put(connection, job_id, inputs.values())
                self.database.announce(connection)
            elif not (
                job_id := connection.scalar(
                    sa.select(jobs.c.id).filter_by(idempotency_key=terms.idempotency_key, **same)
                )
            ):
                raise KeyReused(f"the idempotency key {terms.idempotency_key!r} was used for a different job")
        return str(job_id)

    def follow_tasks(self, job_id: str | None = None) -> list[tuple[str, str]]:
        """Bring jobs' states up to date with their tasks. Returns the id and the reason of each that thereby fails."""
        started = sa.select(jobs.c.id).where(_scope(job_id), jobs.c.state == "queued", _has_task("running", "done"))
        broken = sa.select(jobs.c.id).where(_scope(job_id), _has_task("failed"))
        reasons = []
        with self.database.writing() as connection:
            running = jobs.update().where(jobs.c.id.in_(started.with_for_update(skip_locked=True, key_share=True)))
            connection.execute(running.values(state="running"))
            for failed in connection.scalars(broken).all():
                task = connection.execute(
                    tasks.select().filter_by(job_id=failed, state="failed").order_by(tasks.c.part)
                ).first()
                if task is not None:
                    tries = f" {task.strikes} times" if task.strikes > 1 else ""
                    reason = f"task {task.part + 1} of {task.stage} failed{tries}: {task.error}"
                    reasons += [(failed, reason)] * self._stop(connection, failed, "failed", reason)
        return reasons

    def between_stages(self, code: str, job_id: str | None = None) -> list[Job]:
        """The jobs of this code that have no task left to do, the most urgent first."""
        idle = _JOBS.where(
            _scope(job_id), jobs.c.version == code, ~_has_task("ready", "running", "failed", "cancelled")
        )
        return self._select(idle.order_by(jobs.c.priority.desc(), jobs.c.created_at))

    def take_over(self, code: str, idle_seconds: float, job_id: str | None = None) -> list[str]:
        """Start again, under this code, the jobs of other code that nobody has worked on for so long.

        So an upgrade loses no job, and no result is a mixture of two versions.
        """
        since, planned = now(-idle_seconds), sa.func.coalesce(jobs.c.planned_at, jobs.c.created_at)
        lately = sa.exists().where(
            tasks.c.job_id == jobs.c.id, (tasks.c.lease_until > since) | (tasks.c.finished_at > since)
        )
        foreign = sa.select(jobs.c.id).where(_scope(job_id), jobs.c.version != code, planned <= since)
        with self.database.writing() as connection:
            taken = []
            for other in connection.scalars(foreign.with_for_update(skip_locked=True, key_share=True)).all():
                again = jobs.update().where(jobs.c.id == other, ~lately).values(planned_at=now())
                if connection.execute(again.values(version=code, stage=None, state="queued", error=None)).rowcount:
                    connection.execute(tasks.delete().where(tasks.c.job_id == other))
                    taken.append(other)
        return taken

    def open_stage(self, job: Job, stage: str, works: Sequence[Work], blobs: Iterable[Blob]) -> None:
        """Make the next stage's tasks. Work that the job's code has done before is born done."""
        keys = [work.key(job.version) for work in works]
        with self.database.writing() as connection:
            if not connection.execute(_still_at(job).values(stage=stage, error=None)).rowcount:
                return
            self.blobs.put(connection, job.id, blobs)
            known = _known_outputs(connection, keys) if job.reuse else {}
            self.blobs.keep(connection, job.id, itertools.chain(*(outputs.values() for outputs in known.values())))
            common = {"job_id": job.id, "stage": stage, "attempt": 0, "strikes": 0}
            rows = [
                {**common, "part": part, "work": work._asdict(), "outputs": known.get(key)}
                | ({"state": "done", "key": key} if key in known else {"state": "ready", "key": None})
                for part, (work, key) in enumerate(zip(works, keys, strict=True))
            ]
            if rows:
                connection.execute(tasks.insert(), rows)
            self.database.announce(connection)

    def finish(self, job: Job, results: dict[str, list[str]]) -> None:
        """A job is done exactly when its rows are there to query."""
        rows = RESULT_ROWS.get(job.kind, {})
        frames = {name: self.blobs.table(results[name]) for name in rows if name in results}
        done = _still_at(job).values(state="done", results=results, error=None, finished_at=now())
        with self.database.writing() as connection:
            if connection.execute(done).rowcount:
                for name, frame in frames.items():
                    load_rows(connection, rows[name], job.id, frame)

    def fail(self, job: Job, error: str) -> None:
        """Unless it has moved on since it was read, which may be the very cause of the error."""
        with self.database.writing() as connection:
            if connection.execute(_still_at(job)).rowcount:
                self._stop(connection, job.id, "failed", error)

    def stop(self, job_id: str, state: str, error: str | None = None) -> bool:
        with self.database.writing() as connection:
            return self._stop(connection, job_id, state, error)

    def _stop(self, connection: sa.Connection, job_id: str, state: str, error: str | None) -> bool:
        stopped = jobs.update().where(_scope(job_id))
        if not connection.execute(stopped.values(state=state, error=error, finished_at=now())).rowcount:
            return False
        left = tasks.update().where(tasks.c.job_id == job_id, tasks.c.state.in_(("ready", "running")))
        connection.execute(left.values(state="cancelled", offered_at=None, lease_until=None))
        return True

    def retry(self, job_id: str) -> bool:
        """Take a failed or cancelled job up again, from its finished tasks."""
        again = jobs.update().where(jobs.c.id == job_id, jobs.c.state.in_(("failed", "cancelled")))
        left = tasks.update().where(tasks.c.job_id == job_id, tasks.c.state.in_(("failed", "cancelled")))
        with self.database.writing() as connection:
            if not connection.execute(again.values(state="queued", error=None, finished_at=None)).rowcount:
                return False
            connection.execute(left.values(state="ready", strikes=0))
            self.database.announce(connection)
        return True


def _known_outputs(connection: sa.Connection, keys: Sequence[str]) -> dict[str, dict[str, str]]:
    known: dict[str, dict[str, str]] = {}
    for start in range(0, len(keys), _KEYS_AT_ONCE):
        some = tasks.c.key.in_(keys[start : start + _KEYS_AT_ONCE])
        one_of_each = sa.select(sa.func.max(tasks.c.id)).where(some).group_by(tasks.c.key)
        known |= dict(
            connection.execute(sa.select(tasks.c.key, tasks.c.outputs).where(tasks.c.id.in_(one_of_each))).all()
        )
    return known
