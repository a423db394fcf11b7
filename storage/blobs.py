"""Tables as Arrow IPC files, stored once under the hash of their bytes."""

import hashlib
import io
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import polars as pl
import sqlalchemy as sa

from storage.database import Database, LedgerError
from storage.schema import blobs, job_blobs


class Blob(NamedTuple):
    hash: str
    data: bytes

    @classmethod
    def of(cls, table: pl.DataFrame) -> "Blob":
        # The plainest layout is the one that every Arrow reader opens, and in which equal tables have equal bytes.
        # Copying the rows drops what a slice has of its neighbours in its bitmaps.
        file, rows = io.BytesIO(), pl.int_range(table.height, dtype=pl.UInt32, eager=True)
        pl.DataFrame([column.gather(rows).rechunk() for column in table]).write_ipc(
            file, compression="uncompressed", compat_level=pl.CompatLevel.oldest()
        )
        data = file.getvalue()
        return cls(hashlib.sha256(data).hexdigest(), data)


class Blobs:
    def __init__(self, database: Database) -> None:
        self.database = database

    def put(self, connection: sa.Connection, job_id: str, new: Iterable[Blob]) -> None:
        # In one order, so that two transactions with blobs in common cannot deadlock.
        ordered = dict(sorted(new))
        for digest, data in ordered.items():
            connection.execute(self.database.insert_new(blobs), {"hash": digest, "data": data})
        self.keep(connection, job_id, ordered)

    def keep(self, connection: sa.Connection, job_id: str, hashes: Iterable[str]) -> None:
        """Record that the job needs blobs that are already stored."""
        if rows := [{"job_id": job_id, "hash": digest} for digest in sorted(set(hashes))]:
            connection.execute(self.database.insert_new(job_blobs), rows)

    def get(self, digest: str) -> bytes:
        with self.database.reading() as connection:
            data: bytes | None = connection.scalar(sa.select(blobs.c.data).where(blobs.c.hash == digest))
        if data is None or hashlib.sha256(data).hexdigest() != digest:
            raise LedgerError(f"the ledger at {self.database} is damaged: table {digest[:12]} is missing or altered")
        return data

    def table(self, hashes: Sequence[str]) -> pl.DataFrame:
        """The parts, one below the other."""
        return pl.concat([pl.read_ipc(self.get(digest)) for digest in hashes], how="diagonal_relaxed")
