"""What is known of a job. This module imports nothing heavy, since a client of the service needs no more."""

import datetime as dt
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

State = Literal["queued", "running", "done", "failed", "cancelled"]
UNFINISHED = ("queued", "running")


class Terms(NamedTuple):
    """How a job is to be run. None of it bears on the numbers."""

    name: str
    priority: int | None = None  # None for that of its kind
    reuse: bool = True  # take over tasks that were done before
    resume: bool = False  # take up the same job, if this owner has it unfinished
    owner: str = ""
    idempotency_key: str | None = None


@dataclass(frozen=True)
class Job:
    id: str
    kind: str
    name: str
    state: State
    stage: str | None
    priority: int
    owner: str  # the name of the token that submitted it; empty for one that came by no service
    request: dict[str, Any]
    inputs: dict[str, str]
    results: dict[str, list[str]] | None
    version: str
    reuse: bool
    error: str | None  # why it failed, or what it is waiting for
    created_at: dt.datetime
    finished_at: dt.datetime | None
    tasks_total: int  # so far: a stage's tasks are made when the stage before it is done
    tasks_done: int
    tasks_reused: int
