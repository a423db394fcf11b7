"""How the numerics refuse. It imports no method, so any module may use it."""

import difflib
from collections.abc import Iterable


class PricingError(ValueError):
    """Something cannot be priced. The message says why, in the user's terms."""


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    known = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), known, 1)
    return f"unknown {what} {name!r}; " + (f"did you mean {nearest[0]!r}?" if nearest else f"use {', '.join(known)}")
