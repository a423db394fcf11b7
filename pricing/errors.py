"""How the numerics refuse. It imports no method, so any module may use it."""

import difflib
from collections.abc import Iterable


class PricingError(ValueError):
    """Something cannot be priced. The message says why, in the user's terms."""


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    known = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), known, 1)
    return f"unknown {what} {name!r}; " + (f"did you mean {nearest[0]!r}?" if nearest else f"use {', '.join(known)}")


def some_of(names: Iterable[str]) -> str:
    """The first five names in order, and how many more there are."""
    first = sorted(names)
    return ", ".join(first[:5]) + (f" and {len(first) - 5:,} more" if len(first) > 5 else "")
