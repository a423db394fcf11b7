"""The database's own clock, since those of workers may disagree."""

import datetime as dt
from typing import Any

import sqlalchemy as sa
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement

from storage.schema import Instant


class _FromNow(FunctionElement[dt.datetime]):
    type = Instant()
    inherit_cache = True


@compiles(_FromNow, "postgresql")
def _on_postgres(element: _FromNow, compiler: SQLCompiler, **options: Any) -> str:
    return f"(statement_timestamp() + make_interval(secs => {compiler.process(element.clauses, **options)}))"


@compiles(_FromNow, "sqlite")
def _on_sqlite(element: _FromNow, compiler: SQLCompiler, **options: Any) -> str:
    seconds = compiler.process(element.clauses, **options)
    return f"strftime('%Y-%m-%d %H:%M:%f000', 'now', printf('%f seconds', {seconds}))"


def now(seconds: float | sa.ColumnElement[Any] = 0.0) -> sa.ColumnElement[dt.datetime]:
    """That long after the statement starts."""
    return _FromNow(seconds)
