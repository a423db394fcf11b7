"""Move jobs on: open the next stage when one is done, and hand ready tasks to a backend.

The ledger is the record. So a dispatcher may die at any moment, and several may share the work.
"""

import collections
import contextlib
import logging
import threading
import time
from collections.abc import Callable, Iterator

from scheduler.backends import Backend, BackendError, open_backend
from scheduler.plans import advance
from storage.database import Full, LedgerError, Unavailable
from storage.job import UNFINISHED, Job
from storage.ledger import Ledger
from storage.offers import offer
from workers import settings
from workers.version import code_version

LOOK_SECONDS = 0.5  # between looks at the ledger when nothing announces a change
BUSIEST = 0.1  # the share of its time that a loop may spend looking, so that changes are dealt with in batches
LONGEST_REST = 0.1
LONGEST_PATIENCE = 10  # seconds after which an id that nobody has claimed is sent again
MOST_STUMBLES = 5
_RATE_SECONDS = 0.25

log = logging.getLogger(__name__)


class Dispatcher:
    def __init__(self, ledger: Ledger, backend: Backend, job_id: str | None = None) -> None:
        """Of one job, or of all."""
        self.ledger, self.backend, self.job_id, self.lease = ledger, backend, job_id, settings.lease_seconds()
        self.counts: collections.Counter[str] = collections.Counter()
        self._sent_at: collections.deque[float] = collections.deque()
        self._stumbles: collections.Counter[tuple[str, str | None]] = collections.Counter()

    def plan(self) -> None:
        tried: set[tuple[str, str | None]] = set()
        while True:
            idle = self.ledger.jobs.between_stages(code_version(), self.job_id)
            job = next((job for job in idle if (job.id, job.stage) not in tried), None)
            if job is None:
                return
            tried.add((job.id, job.stage))
            self._advance(job)

    def _advance(self, job: Job) -> None:
        """If the ledger answers, but keeps failing on this job alone, the job fails and the others go on."""
        step = job.id, job.stage
        try:
            advance(self.ledger, job)
        except Full:
            raise
        except Unavailable as error:
            log.error("%s", error, extra={"job": job.id})
            self.ledger.jobs.get(job.id)  # raises if the ledger is down
            self._stumbles[step] += 1
            if self._stumbles[step] < MOST_STUMBLES:
                return
            self.ledger.jobs.fail(
                job, f"the ledger could not store its next step: {error.__cause__.__class__.__name__}"
            )
        del self._stumbles[step]

    def tidy(self) -> None:
        for job_id, task_id, worker in self.ledger.tasks.expire_leases(self.job_id):
            self.counts["leases_expired"] += 1
            log.warning("lease expired", extra={"job": job_id, "task": task_id, "worker": worker})
        for job_id, reason in self.ledger.jobs.follow_tasks(self.job_id):
            log.error("job failed: %s", reason, extra={"job": job_id})
        alone = self.job_id and self.ledger.database.embedded
        for job_id in self.ledger.jobs.take_over(code_version(), 0 if alone else self.lease, self.job_id):
            log.warning("job of another version started again under this one", extra={"job": job_id})

    def send(self) -> None:
        """Few ids wait, so that an urgent job is never behind many; but the shorter the tasks, the more must."""
        while self._sent_at and self._sent_at[0] < time.monotonic() - _RATE_SECONDS:
            self._sent_at.popleft()
        spare = self.backend.spare + len(self._sent_at)
        if not self.backend.has_room(spare + len(self.ledger.tasks.workers(self.job_id))):
            return
        if task_ids := offer(self.ledger.database, spare, min(self.lease, LONGEST_PATIENCE), self.job_id):
            self.backend.send(task_ids)
            self._sent_at.extend([time.monotonic()] * len(task_ids))
            self.counts["tasks_sent"] += len(task_ids)


@contextlib.contextmanager
def _dispatching(ledger: Ledger, job_id: str | None, wake: Callable[[], None]) -> Iterator[Dispatcher]:
    stop = threading.Event()
    # SQLite announces nothing, so to listen is to keep looking. A lone job's own threads say when they are done.
    is_alone = job_id and ledger.database.embedded and settings.backend() == "local"
    listener = threading.Thread(target=None if is_alone else ledger.database.listen, args=(wake, stop), daemon=True)
    with contextlib.closing(open_backend(ledger, job_id, wake)) as backend:
        listener.start()
        try:
            yield Dispatcher(ledger, backend, job_id)
        finally:
            stop.set()
            listener.join(1)


def run_job(ledger: Ledger, job_id: str, watch: Callable[[Job], None]) -> None:
    """Take one job to its end from this process."""
    changed = threading.Event()
    with _dispatching(ledger, job_id, changed.set) as dispatcher:
        while True:
            changed.clear()
            dispatcher.tidy()
            dispatcher.plan()
            job = ledger.jobs.get(job_id)
            if job is None or job.state not in UNFINISHED:
                return
            dispatcher.send()
            watch(job)
            changed.wait(LOOK_SECONDS)


class _Loop(threading.Thread):
    """Repeats a step whenever it is woken, and outlasts every failure."""

    def __init__(self, step: Callable[[], None], woken: threading.Event, counts: collections.Counter[str]) -> None:
        super().__init__(daemon=True)
        self.step, self.woken, self.counts = step, woken, counts
        self.stopped, self.turned_at = threading.Event(), time.monotonic()

    def run(self) -> None:
        rest = 0.0
        while not self.stopped.wait(rest):
            self.woken.clear()
            start = time.monotonic()
            try:
                self.step()
            except Exception as error:
                self.counts["dispatch_errors"] += 1
                log.error("%s; trying again", error, exc_info=not isinstance(error, LedgerError | BackendError))
                self.stopped.wait(1)
            self.turned_at = time.monotonic()
            self.woken.wait(LOOK_SECONDS)
            rest = start + min((self.turned_at - start) / BUSIEST, LONGEST_REST) - time.monotonic()


class Service:
    """Dispatch of all jobs in the background. Splitting a large job never holds up the sending of others' tasks."""

    def __init__(self, dispatcher: Dispatcher, events: list[threading.Event]) -> None:
        self.counts = dispatcher.counts
        steps = zip((dispatcher.plan, dispatcher.send), events, strict=True)
        self._loops = [
            _Loop(step, woken, self.counts) for step, woken in (*steps, (dispatcher.tidy, threading.Event()))
        ]

    @property
    def stalled_seconds(self) -> float:
        return time.monotonic() - min(loop.turned_at for loop in self._loops)

    @classmethod
    @contextlib.contextmanager
    def running(cls, ledger: Ledger) -> Iterator["Service"]:
        events = [threading.Event(), threading.Event()]

        def wake() -> None:
            for event in events:
                event.set()

        with _dispatching(ledger, None, wake) as dispatcher:
            service = cls(dispatcher, events)
            for loop in service._loops:
                loop.start()
            try:
                yield service
            finally:
                for loop in service._loops:
                    loop.stopped.set()
                wake()
                for loop in service._loops:
                    loop.join(timeout=10)
