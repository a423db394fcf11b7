"""What a task is asked to do."""

import hashlib
import json
from typing import Any, NamedTuple


def digest(value: Any) -> str:
    """Of JSON text. The order of keys counts, as it does in a grid."""
    return hashlib.sha256(json.dumps(value, allow_nan=False).encode()).hexdigest()


class Work(NamedTuple):
    """A pure function and its arguments: the same work under the same code has the same outputs."""

    kind: str
    settings: dict[str, Any]
    inputs: dict[str, list[str]]  # table name -> the hashes of its parts

    def key(self, code: str) -> str:
        return digest([code, *self])
