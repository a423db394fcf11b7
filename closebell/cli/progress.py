"""What is shown while a job runs: a bar on a terminal, and anywhere a word when kernels are being compiled."""

import contextlib
import logging
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from storage.jobs import Job


class _Announcements(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr, flush=True)  # looked up each time: the bar stands in for it


@contextlib.contextmanager
def progress() -> Iterator[Callable[["Job"], None] | None]:
    kernels, handler = logging.getLogger("pricing.kernels"), _Announcements()
    kernels.setLevel(logging.INFO)
    kernels.addHandler(handler)
    try:
        with _bar() if sys.stderr.isatty() else contextlib.nullcontext() as watch:
            yield watch
    finally:
        kernels.removeHandler(handler)


@contextlib.contextmanager
def _bar() -> Iterator[Callable[["Job"], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, SpinnerColumn, TimeElapsedColumn

    columns = SpinnerColumn(), "{task.description:13}", BarColumn(), MofNCompleteColumn(), "tasks", TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("reading", total=None)
        yield lambda job: bar.update(task, description=job.stage, completed=job.tasks_done, total=job.tasks_total)
