"""The scheduler in this process, straight on the ledger."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from closebell.errors import InputError, JobError
from storage.glance import glance
from storage.job import UNFINISHED, Job, Terms
from workers import settings

if TYPE_CHECKING:
    import polars as pl

    from closebell.jobs import Prepared
    from storage.ledger import Ledger


class Embedded:
    def __init__(self, database_url: str) -> None:
        settings.check()
        self._url = database_url
        self._opened: Ledger | None = None

    @property
    def _ledger(self) -> "Ledger":
        """Opened at its first use, so that a job that is refused leaves nothing behind."""
        from storage.ledger import Ledger

        self._opened = self._opened or Ledger(self._url)
        return self._opened

    def close(self) -> None:
        if self._opened:
            self._opened.close()

    def submit(self, job: "Prepared", terms: Terms) -> str:
        from riskengine.tables import notes
        from scheduler.stage import Refused
        from scheduler.submission import submit
        from storage.jobs import KeyReused

        try:
            return submit(self._ledger, job.request, job.tables | {"notes": notes(job.warnings)}, terms)
        except (KeyReused, Refused) as error:
            raise InputError(str(error)) from None

    def status(self, job_id: str) -> Job:
        if job := (None if self._opened else glance(self._url, job_id)) or self._ledger.jobs.get(job_id):
            return job
        raise InputError(f"there is no job {job_id!r} in the ledger at {self._ledger.database}")

    def jobs(self, limit: int, offset: int) -> list[Job]:
        return self._ledger.jobs.newest(limit, offset)

    def finish(self, job_id: str, watch: Callable[[Job], None]) -> Job:
        from scheduler.backends import BackendError
        from scheduler.dispatch import run_job

        try:
            if self.status(job_id).state in UNFINISHED:
                run_job(self._ledger, job_id, watch)
        except BackendError as error:
            raise JobError(f"{error}. Job {job_id} is kept, and the same command goes on with it") from None
        return self.status(job_id)

    def tables(self, job: Job) -> "dict[str, pl.DataFrame]":
        return {name: self._ledger.blobs.table(parts) for name, parts in (job.results or {}).items()}

    def cancel(self, job_id: str) -> None:
        self._ledger.jobs.stop(self.status(job_id).id, "cancelled")
        if (state := self.status(job_id).state) != "cancelled":
            raise JobError(f"job {job_id} cannot be cancelled: its state is {state}")

    def retry(self, job_id: str) -> None:
        if not self._ledger.jobs.retry(self.status(job_id).id):
            raise JobError(f"job {job_id} cannot be retried: its state is {self.status(job_id).state}")
