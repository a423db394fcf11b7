"""Claim, run and commit one task."""

import contextlib
import logging
import socket
import threading
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

import polars as pl
import psutil

from storage.arrow import Blob
from storage.database import Unavailable
from storage.ledger import Ledger
from storage.tasks import Claim, OtherVersion
from storage.work import Work
from workers import settings
from workers.tasks import run
from workers.version import code_version

T = TypeVar("T")
log = logging.getLogger(__name__)


def process_name(process: psutil.Process) -> str:
    """With its start time, since process ids are used again."""
    return f"{socket.gethostname()}:{process.pid}:{process.create_time():.0f}"


def has_died_here(name: str) -> bool:
    """Whether the worker ran on this machine and is gone, so that nobody need wait for its leases to end."""
    host, pid, _ = name.rsplit(":", 2)
    if host != socket.gethostname():
        return False
    try:
        process = psutil.Process(int(pid))
        return process_name(process) != name or process.status() == psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)


class Worker:
    """May run tasks on several threads at once.

    A kernel cannot be interrupted. So when a task passes its time limit it is failed, and `give_up` is called from
    another thread to end the process, or to do without the thread that is stuck.
    """

    def __init__(self, ledger: Ledger, give_up: Callable[[], None], patience: float = 0) -> None:
        """For `patience` seconds, a ledger that cannot be reached is tried again rather than the work lost."""
        self.ledger, self.give_up, self.patience = ledger, give_up, patience
        self.lease, self.time_limit = settings.lease_seconds(), settings.task_seconds()
        self.name = process_name(psutil.Process())

    def run(self, task_id: int) -> None:
        tasks, start = self.ledger.tasks, time.monotonic()
        try:
            claim = self._patiently(lambda: tasks.claim(task_id, self.name, self.lease, code_version()))
        except OtherVersion as error:
            log.warning("%s", error, extra={"task": task_id})
            time.sleep(2)  # or, being idle, it would be the first to get the task again
            return
        if claim is None:
            return
        about = {"job": claim.job_id, "task": task_id, "attempt": claim.attempt, "kind": claim.work.kind}
        with self._watched(claim, about):
            try:
                outputs = self._outputs(claim.work)
            except Unavailable:
                raise
            except (Exception, pl.exceptions.PanicException) as error:
                log.exception("task failed", extra=about)
                reason = f"{type(error).__name__}: {error}"
                self._patiently(lambda: tasks.strike(claim, reason))
                return
            kept = self._patiently(lambda: tasks.commit(claim, outputs, code_version()))
        outcome = "task done" if kept else "result discarded: the task was cancelled or given to another worker"
        log.info(outcome, extra=about | {"seconds": round(time.monotonic() - start, 3)})

    def _outputs(self, work: Work) -> dict[str, Blob]:
        tables = self._patiently(lambda: {name: self.ledger.blobs.table(parts) for name, parts in work.inputs.items()})
        outputs = run(work.kind, work.settings, tables)
        return {name: Blob.of(table) for name, table in outputs.items()}

    def _patiently(self, step: Callable[[], T]) -> T:
        deadline = time.monotonic() + self.patience
        while True:
            try:
                return step()
            except Unavailable as error:
                if time.monotonic() >= deadline:
                    raise
                log.warning("%s; trying again", error)
                time.sleep(1)

    @contextlib.contextmanager
    def _watched(self, claim: Claim, about: dict[str, object]) -> Iterator[None]:
        finished, deadline = threading.Event(), time.monotonic() + self.time_limit

        def watch() -> None:
            while not finished.wait(min(self.lease / 3, max(deadline - time.monotonic(), 0))):
                if time.monotonic() >= deadline:
                    self._overrun(claim, about)
                    return
                with contextlib.suppress(Unavailable):  # the ledger may be back before the lease ends
                    self.ledger.tasks.renew(claim, self.lease)

        threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        finally:
            finished.set()

    def _overrun(self, claim: Claim, about: dict[str, object]) -> None:
        reason = f"it ran past the time limit of {self.time_limit:g} s that CLOSEBELL_TASK_SECONDS sets"
        log.error("task stopped: %s", reason, extra=about)
        with contextlib.suppress(Unavailable):
            self.ledger.tasks.strike(claim, reason, final=True)
        self.give_up()
