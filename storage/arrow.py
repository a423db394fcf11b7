"""Tables as Arrow IPC files, named by the hash of their bytes."""

import hashlib
import io
from collections.abc import Iterable
from typing import NamedTuple

import polars as pl


class Blob(NamedTuple):
    hash: str
    data: bytes

    @classmethod
    def of(cls, table: pl.DataFrame) -> "Blob":
        # The oldest layout is the one that every Arrow reader opens, and in which equal tables have equal bytes.
        # Copying the rows drops what a slice has of its neighbours in its bitmaps.
        file, rows = io.BytesIO(), pl.int_range(table.height, dtype=pl.UInt32, eager=True)
        table[rows].rechunk().write_ipc(file, compression="lz4", compat_level=pl.CompatLevel.oldest())
        data = file.getvalue()
        return cls(hashlib.sha256(data).hexdigest(), data)


def joined(parts: Iterable[bytes]) -> pl.DataFrame:
    """One below the other."""
    return pl.concat(map(pl.read_ipc, parts), how="diagonal_relaxed")
