"""Threads of this process."""

import contextlib
import queue
import sys
import threading
import time
from collections.abc import Callable

from storage.database import LedgerError
from storage.ledger import Ledger
from workers import settings
from workers.worker import Worker, has_died_here

_LAST_SECONDS = 5  # for threads to stop using the ledger before it is closed


class Threads:
    """Daemons, so that an interrupted program need not wait for a kernel to return."""

    def __init__(self, ledger: Ledger, job_id: str | None, wake: Callable[[], None]) -> None:
        self.ledger, self.job_id, self.wake = ledger, job_id, wake
        self.spare = settings.threads()
        self._worker = Worker(ledger, give_up=self._add_thread)
        self._tasks: queue.SimpleQueue[int | None] = queue.SimpleQueue()
        self._errors: list[Exception] = []
        self._closed = False
        self._threads: list[threading.Thread] = []
        ledger.tasks.release(job_id, [])
        for _ in range(self.spare):
            self._add_thread()

    def has_room(self, most: int) -> bool:
        """What a thread could not record in the ledger is raised here."""
        if self._errors:
            raise self._errors.pop()
        if dead := [name for name in self.ledger.tasks.workers(self.job_id) if has_died_here(name)]:
            self.ledger.tasks.release(self.job_id, dead, blame=self.job_id is None)  # a service restarts unasked
        return self._tasks.qsize() < most

    def send(self, task_ids: list[int]) -> None:
        for task_id in task_ids:
            self._tasks.put(task_id)

    def close(self) -> None:
        """Tasks that are still running are given back, for the next run to take at once."""
        self._closed = True
        self._tasks.put(None)
        with contextlib.suppress(LedgerError):
            self.ledger.tasks.release(self.job_id, [self._worker.name])
        deadline = time.monotonic() + (0 if isinstance(sys.exception(), KeyboardInterrupt) else _LAST_SECONDS)
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def _add_thread(self) -> None:
        thread = threading.Thread(target=self._serve, daemon=True)
        thread.start()
        self._threads.append(thread)

    def _serve(self) -> None:
        while (task_id := self._tasks.get()) is not None and not self._closed:
            try:
                self._worker.run(task_id)
            except Exception as error:
                self._errors.append(error)
            self.wake()
        self._tasks.put(None)  # for the next thread
