"""Tables in the ledger, each stored once under its hash."""

import hashlib
import threading
from collections.abc import Iterable, Sequence

import polars as pl
import sqlalchemy as sa

from storage.arrow import Blob, joined
from storage.database import Database, LedgerError, Lock, driver_cursor
from storage.schema import blobs, job_blobs

LARGEST_HEADER = 2**16  # bytes
MOST_REMEMBERED, MOST_REMEMBERED_BYTES = 64, 64 * 2**20  # of the tables that were read last


class Blobs:
    def __init__(self, database: Database) -> None:
        self.database = database
        self._remembered: dict[tuple[str, ...], tuple[pl.DataFrame, float]] = {}  # with their sizes, the latest last
        self._remembering = threading.Lock()

    def put(self, connection: sa.Connection, job_id: str, new: Iterable[Blob]) -> None:
        self.database.lock(connection, Lock.BLOBS, shared=True)  # against pruning
        # In one order, so that two transactions with blobs in common cannot deadlock.
        ordered = dict(sorted(new))
        for digest, data in ordered.items():
            connection.execute(self.database.insert_new(blobs), {"hash": digest, "data": data})
        self.keep(connection, job_id, ordered)

    def keep(self, connection: sa.Connection, job_id: str, hashes: Iterable[str]) -> None:
        """Record that the job needs blobs that are already stored. Call it after `put`, which holds off pruning."""
        if rows := [{"job_id": job_id, "hash": digest} for digest in sorted(set(hashes))]:
            connection.execute(self.database.insert_new(job_blobs), rows)

    def get(self, digest: str) -> bytes:
        with self.database.reading() as connection:
            data = self._fetch(connection, digest)
        if data is None or hashlib.sha256(data).hexdigest() != digest:
            raise LedgerError(f"the ledger at {self.database} is damaged: table {digest[:12]} is missing or altered")
        return data

    def _fetch(self, connection: sa.Connection, digest: str) -> bytes | None:
        if self.database.embedded:
            data: bytes | None = connection.scalar(sa.select(blobs.c.data).where(blobs.c.hash == digest))
            return data
        with driver_cursor(connection) as cursor:  # through SQLAlchemy, Postgres would send it as hexadecimal text
            row = cursor.execute("SELECT data FROM blobs WHERE hash = %s", [digest], binary=True).fetchone()
        return row[0] if row else None

    def table(self, hashes: Sequence[str]) -> pl.DataFrame:
        """The table of these parts. Stages, tasks and results often want the same one, and it can never change."""
        key = tuple(hashes)
        known = self._remembered.get(key)
        table = known[0] if known else joined(map(self.get, hashes))
        if (size := known[1] if known else table.estimated_size()) <= MOST_REMEMBERED_BYTES:
            self._remember(key, table, size)
        return table.clone()

    def _remember(self, key: tuple[str, ...], table: pl.DataFrame, size: float) -> None:
        with self._remembering:
            kept = self._remembered
            kept.pop(key, None)
            kept[key] = table, size
            while len(kept) > MOST_REMEMBERED or sum(size for _, size in kept.values()) > MOST_REMEMBERED_BYTES:
                del kept[next(iter(kept))]

    def is_empty(self, hashes: Sequence[str]) -> bool:
        """Whether a table has no rows. A part that is too large to be only a header is not read."""
        size = sa.select(sa.func.length(blobs.c.data)).where(blobs.c.hash == hashes[0])
        with self.database.reading() as connection:
            is_large = (connection.scalar(size) or 0) > LARGEST_HEADER
        return not is_large and all(self.table([digest]).is_empty() for digest in hashes)
