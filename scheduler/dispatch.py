"""Move jobs on: open the next stage when one is done, and hand ready tasks to a backend.

Nothing is remembered here between ticks. The ledger is the record, so a dispatcher may die at any moment.
"""

import logging
from collections.abc import Mapping
from typing import Protocol

import polars as pl

from scheduler.requests import Request
from scheduler.risk import RISK
from scheduler.scan import SCAN
from scheduler.stage import Stage
from storage.blobs import Blob
from storage.database import LedgerError
from storage.jobs import Job
from storage.ledger import Ledger
from workers.version import code_version

PLANS = {"risk": RISK, "scan": SCAN}

log = logging.getLogger(__name__)


class Backend(Protocol):
    """Carries task ids to workers. It may lose or double them."""

    depth: int  # how many unclaimed ids to keep on their way

    def send(self, task_id: int) -> None: ...


def submit(ledger: Ledger, name: str, request: Request, tables: Mapping[str, pl.DataFrame], reuse: bool) -> str:
    blobs = {name: Blob.of(table) for name, table in tables.items()}
    return ledger.jobs.add(name, request.model_dump(mode="json"), blobs, code_version(), reuse)


class Dispatcher:
    def __init__(self, ledger: Ledger, backend: Backend, patience: float, job_id: str | None = None) -> None:
        """Of one job, or of all. A task that nobody claims within `patience` seconds is sent again."""
        self.ledger, self.backend, self.patience, self.job_id = ledger, backend, patience, job_id

    def tick(self) -> None:
        self.ledger.tasks.expire_leases(self.job_id)
        while jobs := self.ledger.jobs.between_stages(self.job_id):
            for job in jobs:
                self._advance(job)
        for task_id in self.ledger.tasks.offer(self.backend.depth, self.patience, self.job_id):
            self.backend.send(task_id)

    def _advance(self, job: Job) -> None:
        try:
            self._open_or_finish(job)
        except LedgerError:
            raise
        except (Exception, pl.exceptions.PanicException) as error:
            log.debug("job %s could not be split", job.id, exc_info=True)
            self.ledger.jobs.stop(
                job.id, "failed", f"it could not be split into tasks: {type(error).__name__}: {error}"
            )

    def _open_or_finish(self, job: Job) -> None:
        plan, stage = PLANS[job.kind], Stage(self.ledger, job)
        names = list(plan.stages)
        if left := names[names.index(job.stage) + 1 if job.stage else 0 :]:
            plan.stages[left[0]](plan.request(**job.request), stage)
            self.ledger.jobs.open_stage(job, left[0], stage.works, stage.blobs, code_version())
            return
        results: dict[str, list[str]] = {"notes": stage.given("notes")}
        for name in names:
            for _, outputs in stage.earlier(name):
                for result in outputs.keys() & {*plan.results, "notes"}:
                    results.setdefault(result, []).append(outputs[result])
        self.ledger.jobs.finish(job, dict(sorted(results.items())))
