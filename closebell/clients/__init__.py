"""Run jobs, here or on a service, and look up those that have run.

Tables and numerics are imported when a job is read or its results are fetched, so that asking a service is quick.
"""

import datetime as dt
import os
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Protocol, Self

from closebell.errors import InputError, JobError
from storage.job import Job, Terms
from workers import settings

if TYPE_CHECKING:
    import polars as pl

    from closebell.jobs import JobSource, Prepared
    from closebell.results import Results

Folder = str | os.PathLike[str]
Day = dt.date | str
Watcher = Callable[[Job], None]


class Scheduler(Protocol):
    """The one in this process, or a service's."""

    def submit(self, job: "Prepared", terms: Terms) -> str: ...
    def status(self, job_id: str) -> Job: ...
    def jobs(self, limit: int, offset: int) -> list[Job]: ...
    def finish(self, job_id: str, watch: Watcher) -> Job: ...
    def tables(self, job: Job) -> "dict[str, pl.DataFrame]": ...
    def cancel(self, job_id: str) -> None: ...
    def retry(self, job_id: str) -> None: ...
    def close(self) -> None: ...


class Client:
    """A job is the path of a TOML file, or a dictionary of the same keys whose paths are relative to this folder."""

    def __init__(self, url: str | None = None, token: str | None = None, *, database_url: str | None = None) -> None:
        """Of the service at `url` or CLOSEBELL_URL. With neither, or with `database_url`, jobs are run from here."""
        if url and database_url:
            raise InputError("give the url of a service or a database_url, not both")
        self._scheduler: Scheduler
        if not database_url and (url := url or os.environ.get("CLOSEBELL_URL")):
            from closebell.clients.remote import Remote

            self._scheduler = Remote(url, token or os.environ.get("CLOSEBELL_TOKEN", ""))
        else:
            from closebell.clients.embedded import Embedded

            self._scheduler = Embedded(database_url or settings.database_url())

    def close(self) -> None:
        self._scheduler.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def run(
        self,
        job: "JobSource",
        out: Folder | None = None,
        *,
        as_of: Day | None = None,
        priority: int | None = None,
        reuse: bool = True,
        formats: str | Iterable[str] = "csv",
        watch: Watcher | None = None,
    ) -> "Results":
        """Submit, wait, and write the results into `out` if it is given. The same job, if unfinished, is taken up."""
        from closebell.jobs import prepare
        from closebell.output import check_folder, chosen, dated_folder
        from scheduler.plans import PLANS

        formats = chosen(formats)
        prepared = prepare(job, as_of, priority)
        if out is not None:
            folder = dated_folder(out, prepared.request.model_dump(mode="json", include={"as_of"}))
            check_folder(folder, PLANS[prepared.request.kind].result_names, prepared.files, formats)
        job_id = self._scheduler.submit(prepared, Terms(prepared.name, prepared.priority, reuse, resume=reuse))
        results = self.wait(job_id, watch=watch)
        if out is not None:
            results.write(out, formats)
        return results

    def submit(
        self,
        job: "JobSource",
        *,
        as_of: Day | None = None,
        priority: int | None = None,
        reuse: bool = True,
        idempotency_key: str | None = None,
    ) -> str:
        """Check and store a job, and return its id. With `reuse`, work that was done before is not done again.

        `as_of` and `priority` take the place of the job's own. The same key and job always give the same id.
        """
        from closebell.jobs import prepare

        key = idempotency_key
        if key is not None and not (0 < len(key) <= 200 and key.isascii() and key.isprintable() and key == key.strip()):
            raise InputError("an idempotency key is 1 to 200 printable ASCII characters, with no space at either end")
        prepared = prepare(job, as_of, priority)
        return self._scheduler.submit(prepared, Terms(prepared.name, prepared.priority, reuse, idempotency_key=key))

    def wait(self, job_id: str, *, watch: Watcher | None = None) -> "Results":
        """Until the job ends; with no service, by doing what is left of it. `watch` is called with its status."""
        return self._results(self._scheduler.finish(job_id, watch or (lambda _: None)))

    def status(self, job_id: str) -> Job:
        return self._scheduler.status(job_id)

    def jobs(self, limit: int = 20, offset: int = 0) -> list[Job]:
        """The newest first."""
        return self._scheduler.jobs(limit, offset)

    def results(self, job_id: str) -> "Results":
        return self._results(self.status(job_id))

    def _results(self, job: Job) -> "Results":
        from closebell.results import Results

        if job.results is None:
            endings = {"failed": f"failed: {job.error}", "cancelled": "was cancelled"}
            raise JobError(f"job {job.id} " + endings.get(job.state, f"is not finished: use `closebell wait {job.id}`"))
        return Results(job, self._scheduler.tables(job))

    def cancel(self, job_id: str) -> None:
        self._scheduler.cancel(job_id)

    def retry(self, job_id: str) -> None:
        """Queue a failed or cancelled job again, from its finished tasks."""
        self._scheduler.retry(job_id)


def run(
    job: "JobSource",
    out: Folder | None = None,
    *,
    as_of: Day | None = None,
    priority: int | None = None,
    reuse: bool = True,
    formats: str | Iterable[str] = "csv",
) -> "Results":
    """Run a job to its end and return its results, which are also written into `out` if that is given."""
    with Client() as client:
        return client.run(job, out, as_of=as_of, priority=priority, reuse=reuse, formats=formats)
