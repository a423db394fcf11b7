"""The `local` backend: one job, run to its end on threads of this process."""

import queue
import threading
from collections.abc import Callable

from scheduler.dispatch import Dispatcher
from storage.jobs import Job
from storage.ledger import Ledger
from storage.schema import UNFINISHED
from workers.worker import Worker, has_died_here

_POLL_SECONDS = 0.25  # for what other processes do to the job; our own threads wake us at once


class Threads:
    """Daemons, so that an interrupted program need not wait for a kernel to return."""

    def __init__(self, worker: Worker, count: int) -> None:
        self.worker, self.count, self.depth = worker, count, 2 * count
        self._tasks: queue.SimpleQueue[int | None] = queue.SimpleQueue()
        self._endings: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()
        self._stopped = False
        self.threads = [threading.Thread(target=self._serve, daemon=True) for _ in range(count)]
        for thread in self.threads:
            thread.start()

    def send(self, task_id: int) -> None:
        self._tasks.put(task_id)

    def wait(self, seconds: float) -> None:
        """Until a task ends. What a worker could not record in the ledger is raised here."""
        try:
            error = self._endings.get(timeout=seconds)
        except queue.Empty:
            return
        if error:
            raise error

    def stop(self) -> None:
        self._stopped = True
        for _ in range(self.count):
            self._tasks.put(None)

    def _serve(self) -> None:
        while (task_id := self._tasks.get()) is not None and not self._stopped:
            try:
                self.worker.run(task_id)
                self._endings.put(None)
            except BaseException as error:
                self._endings.put(error)


def run_here(ledger: Ledger, job_id: str, threads: int, lease: float, watch: Callable[[Job], None]) -> None:
    worker = Worker(ledger, lease)
    ledger.tasks.release(job_id, [])
    backend = Threads(worker, threads)
    dispatcher = Dispatcher(ledger, backend, lease, job_id)
    try:
        while True:
            if dead := [name for name in ledger.tasks.workers(job_id) if has_died_here(name)]:
                ledger.tasks.release(job_id, dead)
            dispatcher.tick()
            job = ledger.jobs.get(job_id)
            if job is None or job.state not in UNFINISHED:
                break
            watch(job)
            backend.wait(_POLL_SECONDS)
    except KeyboardInterrupt:
        backend.stop()
        ledger.tasks.release(job_id, [worker.name])
        raise
    finally:
        backend.stop()
    for thread in backend.threads:  # after a cancel or a failure, some may still be using the ledger
        thread.join()
