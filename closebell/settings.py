"""The settings that come from the environment."""

import math
import os
from pathlib import Path

import platformdirs

from closebell.errors import InputError


def database_url() -> str:
    default = Path(platformdirs.user_data_dir("closebell")) / "ledger.db"
    return os.environ.get("CLOSEBELL_DATABASE_URL") or f"sqlite:///{default}"


def lease_seconds() -> float:
    return _positive("CLOSEBELL_LEASE_SECONDS", 60, most=86_400)


def threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(_positive("CLOSEBELL_THREADS", cores, most=1024))


def require_local() -> None:
    """A job that was meant for another machine must not quietly run on this one."""
    if os.environ.get("CLOSEBELL_URL"):
        raise InputError("CLOSEBELL_URL is set, but this version runs jobs only on this machine: unset it")
    if (backend := os.environ.get("CLOSEBELL_BACKEND") or "local") != "local":
        raise InputError(f"CLOSEBELL_BACKEND is {backend!r}, but this version has only the backend 'local'")


def _positive(name: str, default: float, most: float) -> float:
    text = os.environ.get(name) or str(default)
    try:
        if 0 < float(text) <= most:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"{name} must be a number above 0 and at most {most:,}, not {text!r}")
