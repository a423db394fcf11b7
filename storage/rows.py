"""Result tables loaded in bulk as SQL rows."""

import io

import polars as pl
import sqlalchemy as sa

from storage.database import driver_cursor

_ROWS_AT_ONCE = 50_000


def load_rows(connection: sa.Connection, table: sa.Table, job_id: str, frame: pl.DataFrame) -> None:
    """Through the driver, which is several times as fast as SQLAlchemy's inserts, in the caller's transaction."""
    frame = frame.with_row_index("line", 1).with_columns(job_id=pl.lit(job_id)).select(table.columns.keys())
    frame = frame.with_columns(pl.col(pl.Date).cast(pl.String))
    target = f"{table.name} ({', '.join(frame.columns)})"
    with driver_cursor(connection) as cursor:
        for rows in frame.iter_slices(_ROWS_AT_ONCE):
            if connection.dialect.name == "sqlite":
                cursor.executemany(f"INSERT INTO {target} VALUES ({', '.join('?' * frame.width)})", rows.rows())
            else:
                text = io.BytesIO()
                rows.write_csv(text, include_header=False)
                with cursor.copy(f"COPY {target} FROM STDIN (FORMAT csv)") as copy:
                    copy.write(text.getvalue())
