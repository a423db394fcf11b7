"""What is shown while a job runs: a bar on a terminal, and anywhere a word when kernels are being compiled."""

import contextlib
import logging
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from closebell.cli.printing import printable

if TYPE_CHECKING:
    from storage.job import Job


class _Announcements(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr, flush=True)  # looked up each time: the bar stands in for it


class _Watcher:
    """Says once what a job is waiting for, if it is held up."""

    def __init__(self, show: Callable[["Job"], None] | None) -> None:
        self.show = show
        self.said: set[str] = set()

    def __call__(self, job: "Job") -> None:
        if job.error and job.error not in self.said:
            self.said.add(job.error)
            print(printable(f"job {job.id} is {job.error}"), file=sys.stderr, flush=True)
        if self.show:
            self.show(job)


@contextlib.contextmanager
def progress() -> Iterator[Callable[["Job"], None]]:
    kernels, handler = logging.getLogger("pricing.kernels"), _Announcements()
    kernels.setLevel(logging.INFO)
    kernels.addHandler(handler)
    try:
        with _bar() if sys.stderr.isatty() else contextlib.nullcontext() as watch:
            yield _Watcher(watch)
    finally:
        kernels.removeHandler(handler)


@contextlib.contextmanager
def _bar() -> Iterator[Callable[["Job"], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, SpinnerColumn, TimeElapsedColumn

    columns = SpinnerColumn(), "{task.description:13}", BarColumn(), MofNCompleteColumn(), "tasks", TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("reading", total=None)
        yield lambda job: bar.update(
            task, description=job.stage or "queued", completed=job.tasks_done, total=job.tasks_total
        )
