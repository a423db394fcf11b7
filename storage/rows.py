"""Result tables loaded in bulk as SQL rows."""

import io
from typing import Any

import polars as pl
import sqlalchemy as sa

from storage.database import driver_cursor

_ROWS_AT_ONCE = 50_000
_ROWS_IN_A_STATEMENT = 100


def load_rows(connection: sa.Connection, table: sa.Table, job_id: str, frame: pl.DataFrame) -> None:
    """Through the driver, which is several times as fast as SQLAlchemy's inserts, in the caller's transaction."""
    frame = frame.with_row_index("line", 1).with_columns(job_id=pl.lit(job_id)).select(table.columns.keys())
    frame = frame.with_columns(pl.col(pl.Date).cast(pl.String))
    load = _insert if connection.dialect.name == "sqlite" else _copy
    with driver_cursor(connection) as cursor:
        for rows in frame.iter_slices(_ROWS_AT_ONCE):
            load(cursor, table.name, rows)


def _insert(cursor: Any, table: str, rows: pl.DataFrame) -> None:
    """Many rows to a statement, and without the empty columns, as Python is slow to bind None."""
    filled = [column for column in rows if column.count()]
    width, cells = len(filled), [None] * (len(filled) * rows.height)
    for at, column in enumerate(filled):
        cells[at::width] = column.to_list()
    names, marks = ", ".join(column.name for column in filled), f"({', '.join('?' * width)})"
    for start in range(0, len(cells), width * _ROWS_IN_A_STATEMENT):
        some = cells[start : start + width * _ROWS_IN_A_STATEMENT]
        # An error undoes the whole transaction. OR FAIL spares SQLite the journal that would undo one statement.
        cursor.execute(
            f"INSERT OR FAIL INTO {table} ({names}) VALUES {', '.join([marks] * (len(some) // width))}", some
        )


def _copy(cursor: Any, table: str, rows: pl.DataFrame) -> None:
    rows.write_csv(text := io.BytesIO(), include_header=False)
    with cursor.copy(f"COPY {table} ({', '.join(rows.columns)}) FROM STDIN (FORMAT csv)") as copy:
        copy.write(text.getvalue())
