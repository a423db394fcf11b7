"""A process that exists to run tasks, whichever backend brings them."""

import contextlib
import functools
import importlib
import logging
import os
import pkgutil
import threading
from pathlib import Path
from typing import TYPE_CHECKING

from workers import settings

if TYPE_CHECKING:
    from workers.worker import Worker

LEDGER_PATIENCE = 60  # seconds, enough for Postgres to restart or fail over
BEAT_SECONDS = 5
_LAZY_IMPORTS = ("scipy.interpolate", "scipy.optimize.elementwise", "scipy.special")

log = logging.getLogger(__name__)
_opening = threading.Lock()


def one_core_each() -> None:
    """There is a process for each core, so libraries need no threads of their own. Call it before they are imported."""
    for name in ("POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")


def load_kernels() -> None:
    """It starts no thread and leaves no connection open, so the process may still fork."""
    from pricing.kernels.jit import load_all

    load_all()
    for name in _LAZY_IMPORTS:
        importlib.import_module(name)


def check_ledger() -> None:
    from storage.database import Database
    from storage.migrate import ensure_current

    with contextlib.closing(Database(settings.database_url())) as database:
        ensure_current(database)


def warm_up() -> None:
    from storage.database import LedgerError
    from workers.tasks import KINDS
    from workers.version import code_version

    load_kernels()
    for function in KINDS.values():
        pkgutil.resolve_name(function)
    with contextlib.suppress(LedgerError):  # each task tries again
        _worker()
    log.info("worker of version %s is warm", code_version())


def run_task(task_id: int) -> None:
    from storage.database import LedgerError

    if type(task_id) is not int or not 0 < task_id < 2**63:
        log.warning("a message that is no task id is ignored")
        return
    try:
        with _opening:
            worker = _worker()
        worker.run(task_id)
    except LedgerError as error:
        log.error("%s; the task will be offered again", error, extra={"task": task_id})


def beat() -> None:
    """Touch the file by which an orchestrator tells that this worker is connected and alive."""
    if name := os.environ.get("CLOSEBELL_ALIVE_FILE"):
        Path(name).touch()


@functools.cache
def _worker() -> "Worker":
    from storage.ledger import Ledger
    from workers.worker import Worker

    return Worker(Ledger(settings.database_url()), functools.partial(os._exit, 1), LEDGER_PATIENCE)
