"""Remove finished jobs, and the tables that no other job needs."""

import datetime as dt

import sqlalchemy as sa

from storage.clock import now
from storage.database import Database, Lock
from storage.job import UNFINISHED
from storage.schema import RESULT_ROWS, blobs, job_blobs, jobs

_HASHES_AT_ONCE = 500


def _ended(age: dt.timedelta) -> sa.ColumnElement[bool]:
    return jobs.c.state.not_in(UNFINISHED) & (jobs.c.finished_at <= now(-age.total_seconds()))


def older_than(database: Database, age: dt.timedelta) -> list[str]:
    with database.reading() as connection:
        return list(connection.scalars(sa.select(jobs.c.id).where(_ended(age)).order_by(jobs.c.finished_at)))


def remove(database: Database, job_id: str, age: dt.timedelta = dt.timedelta(0)) -> bool:
    """One job in one transaction, with its tasks and rows. False unless it ended at least so long ago."""
    with database.writing() as connection:
        hashes = list(connection.scalars(sa.select(job_blobs.c.hash).where(job_blobs.c.job_id == job_id)))
        kind = connection.scalar(jobs.delete().where(jobs.c.id == job_id, _ended(age)).returning(jobs.c.kind))
        if kind is None:
            return False
        for rows in RESULT_ROWS.get(kind, {}).values():
            connection.execute(rows.delete().where(rows.c.job_id == job_id))
        database.lock(connection, Lock.BLOBS)  # nobody may come to rely on a table while it is being removed
        unneeded = ~sa.exists().where(job_blobs.c.hash == blobs.c.hash)
        for start in range(0, len(hashes), _HASHES_AT_ONCE):
            connection.execute(
                blobs.delete().where(blobs.c.hash.in_(hashes[start : start + _HASHES_AT_ONCE]), unneeded)
            )
    return True
