"""The life of a job. Every change is guarded by the state it starts from, so several schedulers may share a ledger."""

import datetime as dt
import itertools
import uuid
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import sqlalchemy as sa

from storage.blobs import Blob, Blobs
from storage.database import Database
from storage.rows import load_rows
from storage.schema import RESULT_ROWS, UNFINISHED, jobs, tasks
from storage.work import Work, digest

_KEYS_AT_ONCE = 500


@dataclass(frozen=True)
class Job:
    id: str
    kind: str
    name: str
    state: str
    stage: str | None
    request: dict[str, Any]
    inputs: dict[str, str]
    results: dict[str, list[str]] | None
    version: str
    reuse: bool
    error: str | None
    created_at: dt.datetime
    finished_at: dt.datetime | None
    tasks_total: int  # so far: a stage's tasks are made when the stage before it is done
    tasks_done: int
    tasks_reused: int


def _count(*conditions: sa.ColumnElement[bool]) -> sa.ScalarSelect[int]:
    return sa.select(sa.func.count()).where(tasks.c.job_id == jobs.c.id, *conditions).scalar_subquery()


def _has_task(*states: str) -> sa.Exists:
    return sa.exists().where(tasks.c.job_id == jobs.c.id, tasks.c.state.in_(states))


_COUNTS = {
    "tasks_total": _count(),
    "tasks_done": _count(tasks.c.state == "done"),
    "tasks_reused": _count(tasks.c.state == "done", tasks.c.attempt == 0),
}
_JOBS = sa.select(
    *(_COUNTS[field.name].label(field.name) if field.name in _COUNTS else jobs.c[field.name] for field in fields(Job))
)
_UNFINISHED = jobs.c.state.in_(UNFINISHED)


def _still_at(job: Job) -> sa.Update:
    return jobs.update().where(jobs.c.id == job.id, _UNFINISHED, jobs.c.stage.is_not_distinct_from(job.stage))


class Jobs:
    def __init__(self, database: Database, blobs: Blobs) -> None:
        self.database, self.blobs = database, blobs

    def _select(self, query: sa.Select[Any]) -> list[Job]:
        with self.database.reading() as connection:
            return [Job(**row._mapping) for row in connection.execute(query)]

    def get(self, job_id: str) -> Job | None:
        return next(iter(self._select(_JOBS.where(jobs.c.id == job_id))), None)

    def newest(self, limit: int, offset: int = 0) -> list[Job]:
        return self._select(_JOBS.order_by(jobs.c.created_at.desc(), jobs.c.id).limit(limit).offset(offset))

    def add(self, name: str, request: dict[str, Any], inputs: Mapping[str, Blob], code: str, reuse: bool) -> str:
        """Store a job. With `reuse`, an unfinished one that is the same in every way is taken up instead."""
        hashes = {name: blob.hash for name, blob in sorted(inputs.items())}
        same = {"fingerprint": digest([code, name, request, hashes])}
        with self.database.writing() as connection:
            earlier = connection.scalar(sa.select(jobs.c.id).filter_by(**same).where(_UNFINISHED)) if reuse else None
            if earlier:
                return str(earlier)
            job_id = uuid.uuid4().hex[:16]
            given = {"name": name, "request": request, "inputs": hashes, "version": code, "reuse": reuse, **same}
            new = {"id": job_id, "kind": request["kind"], "state": "queued", "created_at": self.database.now()}
            connection.execute(jobs.insert().values(**new, **given))
            self.blobs.put(connection, job_id, inputs.values())
        return job_id

    def between_stages(self, job_id: str | None = None) -> list[Job]:
        """Bring jobs' states up to date with their tasks, and return those that have none left to do."""
        scope = _UNFINISHED if job_id is None else _UNFINISHED & (jobs.c.id == job_id)
        failures = sa.select(jobs.c.id, tasks.c.stage, tasks.c.part, tasks.c.strikes, tasks.c.error).join(tasks)
        started = scope & (jobs.c.state == "queued") & _has_task("running", "done")
        with self.database.writing() as connection:
            connection.execute(jobs.update().where(started).values(state="running"))
            for failed, stage, part, tries, error in connection.execute(
                failures.where(scope, tasks.c.state == "failed")
            ):
                self._stop(connection, failed, "failed", f"task {part + 1} of {stage} failed {tries} times: {error}")
        return self._select(_JOBS.where(scope, ~_has_task("ready", "running", "failed", "cancelled")))

    def open_stage(self, job: Job, stage: str, works: Sequence[Work], blobs: Iterable[Blob], code: str) -> None:
        """Make the next stage's tasks. Work that this code has done before is born done."""
        keys = [work.key(code) for work in works]
        with self.database.writing() as connection:
            if not connection.execute(_still_at(job).values(stage=stage)).rowcount:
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

    def finish(self, job: Job, results: dict[str, list[str]]) -> None:
        """A job is done exactly when its rows are there to query."""
        frames = {name: self.blobs.table(results[name]) for name in RESULT_ROWS if name in results}
        done = _still_at(job).values(state="done", results=results, finished_at=self.database.now())
        with self.database.writing() as connection:
            if connection.execute(done).rowcount:
                for name, frame in frames.items():
                    load_rows(connection, RESULT_ROWS[name], job.id, frame)

    def stop(self, job_id: str, state: str, error: str | None = None) -> bool:
        with self.database.writing() as connection:
            return self._stop(connection, job_id, state, error)

    def _stop(self, connection: sa.Connection, job_id: str, state: str, error: str | None) -> bool:
        stopped = jobs.update().where(jobs.c.id == job_id, _UNFINISHED)
        if not connection.execute(stopped.values(state=state, error=error, finished_at=self.database.now())).rowcount:
            return False
        left = tasks.update().where(tasks.c.job_id == job_id, tasks.c.state.in_(("ready", "running")))
        connection.execute(left.values(state="cancelled"))
        return True

    def retry(self, job_id: str) -> bool:
        """Take a failed or cancelled job up again, from its finished tasks."""
        again = jobs.update().where(jobs.c.id == job_id, jobs.c.state.in_(("failed", "cancelled")))
        left = tasks.update().where(tasks.c.job_id == job_id, tasks.c.state.in_(("failed", "cancelled")))
        with self.database.writing() as connection:
            if not connection.execute(again.values(state="queued", error=None, finished_at=None)).rowcount:
                return False
            connection.execute(left.values(state="ready", strikes=0, offered_at=None))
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
