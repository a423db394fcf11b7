"""What a plan sees of a job, and how it describes a stage's tasks."""

import copy
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import polars as pl

from riskengine.tables import Table, Tables
from scheduler import rounds
from storage.arrow import Blob
from storage.job import Job
from storage.ledger import Ledger
from storage.work import Work
from workers import tasks

PREVIOUS = "previous_"  # begins the names of the tables and stages of an earlier day, whose outputs are no results


class Stage:
    """Collects the tasks of a job's next stage."""

    def __init__(self, ledger: Ledger, job: Job) -> None:
        self.ledger, self.job = ledger, job
        self._prefix = ""
        self.works: list[Work] = []
        self.blobs: list[Blob] = []
        self._outputs: dict[str, dict[str, list[str]]] = {}
        # By the id of each frame that has been loaded: the frame, which keeps that id its own, and its hashes.
        self._hashes: dict[int, tuple[pl.DataFrame, list[str]]] = {}

    def previous(self) -> "Stage":
        """The same stage, as it sees the earlier day's tables and stages."""
        view = copy.copy(self)
        view._prefix = PREVIOUS
        return view

    def given(self, name: str) -> list[str]:
        """One of the job's inputs, to hand on whole; empty if the job has none."""
        return [found] if (found := self.job.inputs.get(self._prefix + name)) else []

    def table(self, name: str) -> pl.DataFrame:
        """One of the job's inputs."""
        return self.loaded(self.given(name))

    def loaded(self, parts: list[str]) -> pl.DataFrame:
        """A stored table. Handed on to a task as it is, it is not stored again."""
        table = self.ledger.blobs.table(parts)
        self._hashes[id(table)] = table, parts
        return table

    def optional_table(self, name: str) -> pl.DataFrame | None:
        return self.table(name) if self.given(name) else None

    def earlier(self, stage: str) -> list[tuple[Work, dict[str, str]]]:
        """The tasks of a finished stage, each with its outputs."""
        return self.ledger.tasks.finished(self.job.id, self._prefix + stage)

    def outputs(self, stage: str) -> dict[str, list[str]]:
        """The parts of each table that a finished stage made."""
        if (name := self._prefix + stage) not in self._outputs:
            self._outputs[name] = rounds.outputs(self.ledger, self.job.id, name)
        return self._outputs[name]

    def gathered(self, stage: str, name: str) -> list[str]:
        """The parts of one table that a finished stage made, to hand on; empty if it made none."""
        return self.outputs(stage).get(name, [])

    def result(self, stage: str, name: str) -> pl.DataFrame | None:
        """That table itself."""
        return self.loaded(parts) if (parts := self.gathered(stage, name)) else None

    def add(self, kind: str, /, **arguments: object) -> None:
        """Add a task, with the arguments of its function in `workers.tasks.KINDS`."""
        packed, tables = tasks.packed(kind, arguments)
        self.works.append(Work(kind, packed, {name: self.stored(parts) for name, parts in tables.items()}))

    def stored(self, parts: tasks.Parts) -> list[str]:
        """The hashes of a table's parts. A new table is stored with the stage's tasks."""
        if not isinstance(parts, pl.DataFrame):
            return list(parts)
        if id(parts) in self._hashes:
            return self._hashes[id(parts)][1]
        self.blobs.append(Blob.of(parts))
        return [self.blobs[-1].hash]


class Refused(ValueError):
    """A job that is well formed, but does not fit what the ledger holds."""


class Plan(NamedTuple):
    """How a kind of job is split. The split depends on the request and its tables alone."""

    request: Callable[..., Any]
    stages: Mapping[str, Callable[[Any, Stage], None]]
    results: tuple[Table, ...]  # the outputs, of whichever stage, that are the job's results
    priority: int  # unless the job has its own
    # From a request and its tables, those that are stored.
    admit: Callable[[Ledger, Any, Tables], tuple[Any, Tables]] = lambda _, request, tables: (request, tables)

    @property
    def result_names(self) -> list[str]:
        """The names of its result tables, with that of its positions, points or fits first."""
        return [table.name for table in self.results]
