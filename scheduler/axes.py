"""The axes of a grid, in a scan or an estimate job."""

from decimal import Decimal
from typing import Any

from riskengine.sections import KeyFault, as_list, number

MOST_NODES = 100_000  # along one axis of a grid


def _evenly_spaced(name: str, axis: dict[str, Any]) -> list[float]:
    steps = axis.get("steps")
    if set(axis) != {"from", "to", "steps"} or type(steps) is not int or not 2 <= steps <= MOST_NODES:
        raise KeyFault(name, f"write a list, or {{ from = 80, to = 120, steps = 41 }} with 2 to {MOST_NODES:,} steps")
    # In decimal arithmetic, so that the node between 0.2 and 0.4 is 0.3.
    first, last = (Decimal(repr(number(name, axis[end]))) for end in ("from", "to"))
    return [float(first + (last - first) * step / (steps - 1)) for step in range(steps)]


def nodes(name: str, axis: Any) -> list[Any]:
    """Of one axis of a grid."""
    values = _evenly_spaced(name, axis) if isinstance(axis, dict) else as_list(axis)
    if not 0 < len(values) <= MOST_NODES:
        raise KeyFault(name, f"needs 1 to {MOST_NODES:,} values")
    return values
