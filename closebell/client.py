"""Run jobs, and look up those that have run."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Self

from closebell import settings
from closebell.errors import InputError, JobError
from closebell.jobs import JobSource, Prepared, prepare
from closebell.output import check_folder
from closebell.results import Results
from scheduler import dispatch, local
from storage.jobs import Job
from storage.ledger import Ledger
from storage.schema import UNFINISHED
from workers.version import code_version

Folder = str | os.PathLike[str]
Watcher = Callable[[Job], None]


class Client:
    """A job is the path of a TOML file, or a dictionary of the same keys whose paths are relative to this folder."""

    def __init__(self, *, database_url: str | None = None) -> None:
        settings.require_local()
        self._threads, self._lease = settings.threads(), settings.lease_seconds()
        self._url = database_url or settings.database_url()
        self._opened: Ledger | None = None

    @property
    def _ledger(self) -> Ledger:
        """Opened at its first use, so that a job that is refused leaves nothing behind."""
        self._opened = self._opened or Ledger(self._url)
        return self._opened

    def close(self) -> None:
        if self._opened:
            self._opened.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def run(
        self, job: JobSource, out: Folder | None = None, *, reuse: bool = True, watch: Watcher | None = None
    ) -> Results:
        """Submit, wait, and write the results into `out` if it is given."""
        prepared = prepare(job)
        if out is not None:
            check_folder(Path(out), dispatch.PLANS[prepared.request.kind].results, prepared.files)
        results = self.wait(self._submit(prepared, reuse), watch=watch)
        if out is not None:
            results.write(out)
        return results

    def submit(self, job: JobSource, *, reuse: bool = True) -> str:
        """Check and store a job, and return its id. With `reuse`, work that was done before is not done again."""
        return self._submit(prepare(job), reuse)

    def _submit(self, job: Prepared, reuse: bool) -> str:
        return dispatch.submit(self._ledger, job.name, job.request, job.tables, reuse)

    def wait(self, job_id: str, *, watch: Watcher | None = None) -> Results:
        """Do what is left of the job. `watch` is called with its status as it goes on."""
        job = self.status(job_id)
        if job.state in UNFINISHED:
            if job.version != code_version():
                raise JobError(f"job {job_id} was begun by version {job.version}, not this one: run its file again")
            local.run_here(self._ledger, job_id, self._threads, self._lease, watch or (lambda _: None))
        return self.results(job_id)

    def status(self, job_id: str) -> Job:
        job = self._ledger.jobs.get(job_id) if job_id.isascii() and job_id.isalnum() else None
        if job is None:
            raise InputError(f"there is no job {job_id!r} in the ledger at {self._ledger.database}")
        return job

    def jobs(self, limit: int = 20, offset: int = 0) -> list[Job]:
        """The newest first."""
        return self._ledger.jobs.newest(limit, offset)

    def results(self, job_id: str) -> Results:
        job = self.status(job_id)
        if job.results is None:
            endings = {"failed": f"failed: {job.error}", "cancelled": "was cancelled"}
            raise JobError(
                f"job {job_id} " + endings.get(job.state, f"is not finished: `closebell wait {job_id}` goes on")
            )
        return Results(job, {name: self._ledger.blobs.table(parts) for name, parts in job.results.items()})

    def cancel(self, job_id: str) -> None:
        if not self._ledger.jobs.stop(self.status(job_id).id, "cancelled"):
            raise JobError(f"job {job_id} cannot be cancelled: its state is {self.status(job_id).state}")

    def retry(self, job_id: str) -> None:
        """Queue a failed or cancelled job again, from its finished tasks."""
        if not self._ledger.jobs.retry(self.status(job_id).id):
            raise JobError(f"job {job_id} cannot be retried: its state is {self.status(job_id).state}")


def run(job: JobSource, out: Folder | None = None, *, reuse: bool = True) -> Results:
    """Run a job to its end and return its results, which are also written into `out` if that is given."""
    with Client() as client:
        return client.run(job, out, reuse=reuse)
