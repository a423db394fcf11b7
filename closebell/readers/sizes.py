"""A file that is too large to read within memory is refused before it is read."""

import contextlib
import functools

import polars as pl

from closebell.errors import InputError
from closebell.readers.source import Source

MOST_BYTES = 400_000_000
_PARQUET, _ZIP = b"PAR1", b"PK\x03\x04"
_SPARE_LINES = 100  # for titles and footers


def check_size(source: Source, most_rows: int) -> None:
    size = rows = 0
    # Of a file that fails here, its reader says what is wrong.
    with contextlib.suppress(OSError, ValueError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
        if source.frame is None and source.path.is_file() and (size := source.path.stat().st_size) <= MOST_BYTES:
            rows = _rows(source)
    if size > MOST_BYTES:
        raise InputError(
            f"it has {size / 1e6:,.0f} MB, and the limit is {MOST_BYTES / 1e6:,.0f}: split it", source.path
        )
    if rows > most_rows + _SPARE_LINES:
        raise InputError(f"it has {rows:,} lines, and the limit is {most_rows:,} rows: split it", source.path)


def _rows(source: Source) -> int:
    with source.path.open("rb") as file:
        if (signature := file.read(4)) == _PARQUET:
            return int(pl.scan_parquet(source.path.absolute(), glob=False).select(pl.len()).collect().item())
        return (
            0
            if signature == _ZIP
            else sum(part.count(b"\n") for part in iter(functools.partial(file.read, 2**20), b""))
        )
