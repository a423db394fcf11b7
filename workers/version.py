"""Which code gave a result."""

import functools
import hashlib
import importlib.metadata
from pathlib import Path

_PACKAGES = ("pricing", "workers", "scheduler")
_LIBRARIES = ("numba", "numpy", "polars", "scipy")


@functools.cache
def code_version() -> str:
    """The release, and a hash of all that a number can depend on. Tasks are reused only under the same one."""
    digest = hashlib.sha256()
    for package in _PACKAGES:
        for source in sorted((Path(__file__).parents[1] / package).rglob("*.py")):
            digest.update(source.read_bytes())
    for library in _LIBRARIES:
        digest.update(importlib.metadata.version(library).encode())
    return f"{importlib.metadata.version('closebell')}+{digest.hexdigest()[:12]}"
