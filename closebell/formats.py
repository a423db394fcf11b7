"""Numbers for people to read, and dates in the names of files. The files themselves keep full precision."""

import datetime as dt
import re
from collections.abc import Mapping
from typing import Any

NO_NUMBER = "n/a"


def amount(value: float | None) -> str:
    if value is None:
        return NO_NUMBER
    if abs(value) >= 1e15 or 0 < abs(value) < 0.1:
        return f"{value:.2g}"
    return f"{value + 0:,.0f}" if isinstance(value, int) or abs(value) >= 1000 or not value else f"{value:,.2f}"


def figure(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:,.6g}"
    return "" if value is None else f"{value:,}" if isinstance(value, int) else str(value)


def percent(share: float, sign: str = "") -> str:
    return f"{share * 100:{sign if share else ''}.6g}%"


def points(shift: float) -> str:
    return percent(shift, "+").removesuffix("%")


def limit_label(limit: Mapping[str, Any]) -> str:
    measure = limit["measure"] + (f" {percent(limit['confidence'])}" if limit["confidence"] else "")
    return ", ".join(filter(None, (limit["name"], measure, limit["book"], limit["underlying"])))


def limit_range(limit: Mapping[str, Any]) -> str:
    if limit["max"] and limit["min"] == -limit["max"]:
        return f"at most {amount(limit['max'])} either way"
    ends = (
        f"{word} {amount(limit[key])}"
        for word, key in (("at least", "min"), ("at most", "max"))
        if limit[key] is not None
    )
    return ", ".join(ends)


def dated(name: str, as_of: dt.date) -> str:
    """With the date in place of {as_of}, or of a pattern like {as_of:%Y%m%d}."""
    return re.sub(r"\{as_of(?::([^{}]+))?\}", lambda field: as_of.strftime(field[1] or "%Y-%m-%d"), name)
