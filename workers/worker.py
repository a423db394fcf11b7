"""Claim, run and commit one task."""

import contextlib
import logging
import pkgutil
import socket
import threading
from collections.abc import Iterator

import polars as pl
import psutil

from storage.blobs import Blob
from storage.database import LedgerError
from storage.ledger import Ledger
from storage.tasks import Claim
from storage.work import Work
from workers.version import code_version

# Each is a pure function of its settings and named tables, and returns named tables.
KINDS = {
    "chain": "workers.risk.chain:fit",
    "valuation": "workers.risk.valuation:value",
    "scenarios": "workers.risk.scenarios:add_up",
    "contributions": "workers.risk.contributions:attribute",
    "totals": "workers.risk.totals:add_up",
    "scan": "workers.scan:price",
}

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
    """May run tasks on several threads at once."""

    def __init__(self, ledger: Ledger, lease: float) -> None:
        self.ledger, self.lease, self.name = ledger, lease, process_name(psutil.Process())

    def run(self, task_id: int) -> None:
        claim = self.ledger.tasks.claim(task_id, self.name, self.lease)
        if claim is None:
            return
        with self._renewing(claim):
            try:
                outputs = self._outputs(claim.work)
            except LedgerError:
                raise
            except (Exception, pl.exceptions.PanicException) as error:
                log.debug("task %s of job %s failed", task_id, claim.job_id, exc_info=True)
                self.ledger.tasks.strike(claim, f"{type(error).__name__}: {error}")
            else:
                self.ledger.tasks.commit(claim, outputs, code_version())

    def _outputs(self, work: Work) -> dict[str, Blob]:
        tables = {name: self.ledger.blobs.table(hashes) for name, hashes in work.inputs.items()}
        outputs = pkgutil.resolve_name(KINDS[work.kind])(**work.settings, **tables)
        return {name: Blob.of(table) for name, table in outputs.items()}

    @contextlib.contextmanager
    def _renewing(self, claim: Claim) -> Iterator[None]:
        finished = threading.Event()

        def renew() -> None:
            while not finished.wait(self.lease / 3):
                with contextlib.suppress(LedgerError):  # the ledger may be back before the lease ends
                    if not self.ledger.tasks.renew(claim, self.lease):
                        return

        threading.Thread(target=renew, daemon=True).start()
        try:
            yield
        finally:
            finished.set()
