"""The settings that come from the environment, for every kind of process."""

import math
import os
import re
import urllib.parse
from pathlib import Path

import platformdirs

BACKENDS = ("local", "celery", "dask")


class SettingError(ValueError):
    """A setting cannot be used. The message never repeats one that may hold a secret."""


def database_url() -> str:
    default = Path(platformdirs.user_data_dir("closebell")) / "ledger.db"
    return os.environ.get("CLOSEBELL_DATABASE_URL") or f"sqlite:///{default}"


def backend() -> str:
    name = (os.environ.get("CLOSEBELL_BACKEND") or "local").lower()
    if name not in BACKENDS:
        raise SettingError(f"CLOSEBELL_BACKEND must be one of {', '.join(BACKENDS)}, not {name!r}")
    return name


def broker_url() -> str:
    url = _address("CLOSEBELL_BROKER_URL", ("redis://", "rediss://"), "redis://127.0.0.1:6379/0")
    if not re.fullmatch(r"/?[0-9]*", urllib.parse.urlsplit(url).path):
        raise SettingError("CLOSEBELL_BROKER_URL must end in the number of a database, like /0")
    return url


def dask_address() -> str:
    return _address("CLOSEBELL_DASK_ADDRESS", ("tcp://", "tls://"), "tcp://127.0.0.1:8786")


def lease_seconds() -> float:
    return positive("CLOSEBELL_LEASE_SECONDS", 60, most=86_400)


def task_seconds() -> float:
    return positive("CLOSEBELL_TASK_SECONDS", 900, most=7 * 86_400)


def threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(positive("CLOSEBELL_THREADS", cores, most=1024))


def check() -> None:
    """Now, rather than when a job has been accepted."""
    addresses = {"celery": [broker_url], "dask": [dask_address]}.get(backend(), [])
    for setting in (lease_seconds, task_seconds, threads, *addresses):
        setting()


def positive(name: str, default: float, most: float) -> float:
    text = os.environ.get(name) or str(default)
    try:
        if 0 < float(text) <= most:
            return float(text)
    except ValueError:
        pass
    raise SettingError(f"{name} must be a number above 0 and at most {most:,}, not {text!r}")


def _address(name: str, schemes: tuple[str, ...], example: str) -> str:
    """There is no default: work is never sent to whatever happens to listen on a well-known port."""
    address = os.environ.get(name, "")
    if not address.startswith(schemes):
        raise SettingError(f"{name} must be set to an address like {example}")
    try:
        _ = urllib.parse.urlsplit(address).port
    except ValueError:
        raise SettingError(f"{name} has no valid port; in a password, write / as %2F, ? as %3F and # as %23") from None
    return address
