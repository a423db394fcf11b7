"""One job's record, read straight from a ledger's SQLite file.

Importing SQLAlchemy and polars would take most of the time of `closebell status`. Whatever is out of the ordinary is
left to `Ledger`, which creates and upgrades the file and explains its faults.
"""

import contextlib
import datetime as dt
import json
import re
import sqlite3
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import filelock

from storage.job import Job
from storage.revision import REVISION

_PLAIN_URL = re.compile(r"sqlite:///([^?%@]+)")
_COUNTS = {"tasks_total": "", "tasks_done": "AND state = 'done'", "tasks_reused": "AND state = 'done' AND attempt = 0"}
_COLUMNS = {field.name: field.name for field in fields(Job)} | {
    name: f"(SELECT count(*) FROM tasks WHERE job_id = jobs.id {condition})" for name, condition in _COUNTS.items()
}
_JOB = f"SELECT {', '.join(_COLUMNS.values())} FROM jobs, alembic_version WHERE id = ? AND version_num = ?"
_READERS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("request", "inputs", "results"), json.loads),
    **dict.fromkeys(("created_at", "finished_at"), lambda text: dt.datetime.fromisoformat(text).replace(tzinfo=dt.UTC)),
    "reuse": bool,
}


def glance(url: str, job_id: str) -> Job | None:
    """The job, or None unless the URL plainly names a file of this version's schema that holds it."""
    if not (plain := _PLAIN_URL.fullmatch(url)):
        return None
    with contextlib.suppress(OSError, ValueError, RuntimeError, sqlite3.Error):
        file = Path(plain[1]).resolve(strict=True)
        # In the writers' turn, since the last connection to close writes the log back into the file.
        with (
            filelock.FileLock(f"{file}.lock", timeout=1, poll_interval=0.002),
            contextlib.closing(sqlite3.connect(f"{file.as_uri()}?mode=rw", uri=True)) as connection,
        ):
            row = connection.execute(_JOB, (job_id, REVISION)).fetchone()
        if row:
            values = dict(zip(_COLUMNS, row, strict=True))
            read = {name: reader(values[name]) for name, reader in _READERS.items() if values[name] is not None}
            return Job(**values | read)
    return None
