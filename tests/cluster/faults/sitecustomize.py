"""Loaded by every process of a test cluster, so that tasks can be held, slowed, crashed and hung on cue."""

import functools
import os
import pkgutil
import signal
import tempfile
import time
from pathlib import Path

CRASH, HANG, SLOW, RAISE = 901, 902, 903, 904  # the seeds of scans that do so
FREE_TASKS = 2  # valuations that pass before the others are held

_resolve_name = pkgutil.resolve_name


def _scan(seed):
    if seed == CRASH:
        os.kill(os.getpid(), signal.SIGKILL)
    if seed == RAISE:
        raise RuntimeError("<b>on cue</b>")
    time.sleep({HANG: 3600, SLOW: 0.3}.get(seed, 0))


def _valuation(cues):
    os.close(tempfile.mkstemp(prefix="started-", dir=cues)[0])
    if len(list(cues.glob("started-*"))) > FREE_TASKS:
        _hold(cues)


def _chain(cues, checkpoint):
    if checkpoint is not None:
        _hold(cues)


def _hold(cues):
    held = cues / f"held-{os.getpid()}"
    held.touch()
    while (cues / "hold").exists():
        time.sleep(0.02)
    held.unlink(missing_ok=True)


def _with_faults(name):
    task = _resolve_name(name)
    cues = Path(os.environ["FAULT_CUES"])
    faults = {
        "workers.estimate.sampling:walk": lambda arguments: _chain(cues, arguments.get("checkpoint")),
        "workers.scan.prices:price": lambda arguments: _scan(arguments["stretch"].seed),
        "workers.risk:valuation": lambda _: _valuation(cues),
    }

    @functools.wraps(task)
    def faulty(**arguments):
        faults[name](arguments)
        return task(**arguments)

    return faulty if name in faults else task


if "FAULT_CUES" in os.environ:
    pkgutil.resolve_name = _with_faults
