"""Which code gave a result."""

import functools
import hashlib
import importlib.metadata
from pathlib import Path

_PACKAGES = ("pricing", "riskengine", "workers", "scheduler")
_SOURCES = ("*.py", "*.txt", "*.json")  # code, and tables of numbers
_LIBRARIES = ("holidays", "llvmlite", "numba", "numpy", "polars", "scipy")  # a new holiday moves a swap's dates


@functools.cache
def code_version() -> str:
    """The release, and a hash of all that a number can depend on. Tasks are reused only under the same one."""
    digest = hashlib.sha256()
    for package in _PACKAGES:
        folder = Path(__file__).parents[1] / package
        for source in sorted(file for pattern in _SOURCES for file in folder.rglob(pattern)):
            digest.update(source.read_bytes())
    for library in _LIBRARIES:
        digest.update(importlib.metadata.version(library).encode())
    return f"{importlib.metadata.version('closebell')}+{digest.hexdigest()[:12]}"
