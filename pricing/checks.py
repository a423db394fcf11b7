"""Inputs are checked here, once, because kernels take them on trust."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from pricing.batch import Batch
from pricing.kernels.jit import Vector
from pricing.models.laws import lacks_moment
from pricing.models.model import Model, Quantity

CONTRACT = (
    Quantity("spot", 1e-12, 1e15),
    Quantity("strike", 1e-12, 1e15),
    Quantity("t", 0, 200),
    Quantity("r", -1e4, 1e4, unusual=0.25, implausible=1),
    Quantity("q", -1e4, 1e4, unusual=0.25, implausible=1),
)
MOST_GROWTH = 50  # of |r| t and |q| t


class Doubt(NamedTuple):
    """A value that looks like a percentage."""

    row: int
    name: str
    cause: str
    implausible: bool


def out_of_range(quantity: Quantity, value: float) -> str:
    if np.isnan(value):
        return f"{quantity.name} is missing or not a number"
    if value <= 0 < quantity.low:
        return f"{quantity.name} must be positive, not {value:g}"
    return f"{quantity.name} must be from {quantity.low:g} to {quantity.high:g}, not {value:g}"


def unremarkable(quantities: Iterable[Quantity], columns: Mapping[str, Vector]) -> bool:
    """Whether there is neither a fault nor a doubt. It is far quicker than finding them, and takes any shapes."""
    for quantity in quantities:
        values = columns[quantity.name]
        least, most = (values.min(), values.max()) if values.size > 1 else (values.item() if values.size else 0.0,) * 2
        if not max(quantity.low, -quantity.unusual) <= least <= most <= min(quantity.high, quantity.unusual):
            return False
    return True  # usual rates stay within MOST_GROWTH over the longest time


def faults(quantities: Iterable[Quantity], columns: Mapping[str, Vector]) -> dict[int, str]:
    """The first fault of each row that has one."""
    found: dict[int, str] = {}
    for quantity in quantities:
        values = columns[quantity.name]
        for row in np.flatnonzero(~((quantity.low <= values) & (values <= quantity.high))).tolist():
            found.setdefault(row, out_of_range(quantity, values[row]))
    for rate in ("r", "q"):
        with np.errstate(all="ignore"):
            for row in np.flatnonzero(np.abs(columns[rate]) * columns["t"] > MOST_GROWTH).tolist():
                found.setdefault(row, f"|{rate}| times t must be at most {MOST_GROWTH}")
    return found


def unbounded(model: Model, batch: Batch) -> dict[int, str]:
    """Of rows whose inputs are each in range, those at which the spot, or the power that a call pays, has no mean."""
    found: dict[int, str] = {}
    if "power" in batch.columns:
        for row in np.flatnonzero(lacks_moment(model, batch, batch["power"]) & (batch["sign"] > 0)).tolist():
            found[row] = f"the call is unbounded: the spot to the power {batch['power'][row]:g} has no finite mean"
    if model.finite_mean:
        for row in np.flatnonzero(lacks_moment(model, batch, np.ones(len(batch)))).tolist():
            found[row] = f"the spot has no finite mean: {model.finite_mean}"
    return found


def doubts(quantities: Iterable[Quantity], columns: Mapping[str, Vector]) -> Iterator[Doubt]:
    """For each quantity, its largest value if that is too large to be a likely decimal."""
    for quantity in quantities:
        if quantity.unusual < np.inf and quantity.name in columns and columns[quantity.name].size:
            sizes = np.fmax(np.abs(columns[quantity.name]), 0)
            row = int(sizes.argmax())
            if sizes[row] > quantity.unusual:
                value = columns[quantity.name][row]
                cause = f"{quantity.name} = {value:g} looks like a percentage: {value:g}% is written {value / 100:g}"
                yield Doubt(row, quantity.name, cause, bool(sizes[row] >= quantity.implausible))
