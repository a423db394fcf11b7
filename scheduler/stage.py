"""What a plan sees of a job, and how it describes a stage's tasks."""

import copy
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import polars as pl

from riskengine.tables import Tables
from scheduler import rounds
from storage.arrow import Blob
from storage.job import Job
from storage.ledger import Ledger
from storage.work import Work
from workers import tasks

TASK_SECONDS = 0.5  # of work on one core, at most, where a stage can be split

PREVIOUS = "previous_"  # begins the names of the tables and stages of an earlier day, whose outputs are no results


class Stage:
    """Collects the tasks of a job's next stage."""

    def __init__(self, ledger: Ledger, job: Job) -> None:
        self.ledger, self.job = ledger, job
        self._prefix = ""
        self.works: list[Work] = []
        self.blobs: list[Blob] = []

    def previous(self) -> "Stage":
        """The same stage, as it sees the earlier day's tables and stages."""
        view = copy.copy(self)
        view._prefix = PREVIOUS
        return view

    def given(self, name: str) -> list[str]:
        """One of the job's inputs, to hand on whole; empty if the job has none."""
        return [found] if (found := self.job.inputs.get(self._prefix + name)) else []

    def table(self, name: str) -> pl.DataFrame:
        return self.ledger.blobs.table(self.given(name))

    def optional_table(self, name: str) -> pl.DataFrame | None:
        return self.table(name) if self.given(name) else None

    def earlier(self, stage: str) -> list[tuple[Work, dict[str, str]]]:
        """The tasks of a finished stage, each with its outputs."""
        return self.ledger.tasks.finished(self.job.id, self._prefix + stage)

    def gathered(self, stage: str, name: str) -> list[str]:
        return rounds.outputs(self.ledger, self.job.id, self._prefix + stage).get(name, [])

    def result(self, stage: str, name: str) -> pl.DataFrame | None:
        return self.ledger.blobs.table(parts) if (parts := self.gathered(stage, name)) else None

    def add(self, kind: str, settings: Mapping[str, object] = {}, /, **arguments: object) -> None:
        """Add a task, with the arguments of its function in `workers.tasks.KINDS`."""
        packed, tables = tasks.packed(kind, {**settings, **arguments})
        self.works.append(Work(kind, packed, {name: self.stored(parts) for name, parts in tables.items()}))

    def stored(self, parts: tasks.Parts) -> list[str]:
        """The hashes of a table's parts. A new table is stored with the stage's tasks."""
        if not isinstance(parts, pl.DataFrame):
            return list(parts)
        self.blobs.append(Blob.of(parts))
        return [self.blobs[-1].hash]


class Refused(ValueError):
    """A job that is well formed, but does not fit what the ledger holds."""


class Plan(NamedTuple):
    """How a kind of job is split. The split depends on the request and its tables alone."""

    request: Callable[..., Any]
    stages: Mapping[str, Callable[[Any, Stage], None]]
    results: tuple[str, ...]  # the outputs, of whichever stage, that are the job's results
    priority: int  # unless the job has its own
    # From a request and its tables, those that are stored.
    admit: Callable[[Ledger, Any, Tables], tuple[Any, Tables]] = lambda _, request, tables: (request, tables)
