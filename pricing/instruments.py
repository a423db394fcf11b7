"""What is priced: each instrument, with the terms that it has beyond a right, a strike and an expiry."""

import math

import numpy as np
from numpy.typing import NDArray

from pricing.batch import Batch
from pricing.models.model import Quantity
from pricing.schedules import CURVES, SAME_TIME

BARRIER_TYPES = ("down_out", "up_out", "double_out", "down_in", "up_in", "double_in")  # a batch holds the place
MOST_DATES = 10_000

TERMS_OF: dict[str, tuple[Quantity, ...]] = {
    "european": (),
    "american": (),
    "digital": (),  # pays 1 if the spot ends above the strike (a call) or below it (a put)
    "power": (Quantity("power", -20, 20),),  # a European option on the spot raised to this power
    # It can be exercised, or its barriers are watched, on so many evenly spaced dates, or else on those in `dates`.
    "bermudan": (Quantity("exercises", 0, MOST_DATES, default=0, whole=True),),
    "barrier": (
        Quantity("barrier_type", 0, len(BARRIER_TYPES) - 1),
        Quantity("lower_barrier", 0, 1e15, default=0),
        Quantity("upper_barrier", 0, math.inf, default=math.inf),
        Quantity("rebate", 0, 1e15, default=0),
        Quantity("monitors", 0, MOST_DATES, default=0, whole=True),  # with no dates at all, they are always watched
    ),
}
TERMS = tuple(dict.fromkeys(term.name for terms in TERMS_OF.values() for term in terms))
DATE_COUNTS = {"bermudan": "exercises", "barrier": "monitors"}

# A row may fix the grid that it is priced on. 0 leaves that to the method.
GRID_SIZES = tuple(
    Quantity(name, 0, most, default=0, whole=True)
    for name, most in {"nodes": 20_000, "factor_nodes": 1000, "steps": 1_000_000}.items()
)

# What not every method can do, as a message names it.
FEATURES = {
    "dividends": "cash dividends",
    "curves": "term structures",
    "dates": "discrete monitoring",
    "continuous": "continuous monitoring",
    "sizes": "a given grid",
}

Flags = NDArray[np.bool_]


def has(batch: Batch, name: str) -> Flags:
    """Whether each row has that schedule."""
    return np.not_equal(batch[name], None) if name in batch.columns else np.zeros(len(batch), bool)  # type: ignore[call-overload]


def has_dates(instrument: str, batch: Batch) -> Flags:
    if instrument not in DATE_COUNTS:
        return np.zeros(len(batch), bool)
    return has(batch, "dates") | (batch[DATE_COUNTS[instrument]] > 0)


def pays_dividends(batch: Batch) -> Flags:
    """After today, and by expiry."""
    paying, elapsed = np.zeros(len(batch), bool), batch.optional("elapsed")
    for dividends, rows in batch.holding("dividends"):
        times = dividends.times[dividends.values > 0] - elapsed[rows, None]
        paying[rows] = ((times > SAME_TIME) & (times <= batch["t"][rows, None] + SAME_TIME)).any(axis=1)
    return paying


def features(instrument: str, batch: Batch) -> dict[str, Flags]:
    """Those that any row has. Without dividends, every method for a payoff at expiry can follow a curve."""
    found = {}
    if "dividends" in batch.columns:
        found["dividends"] = pays_dividends(batch)
    if CURVES.keys() & batch.columns.keys():
        shape_counts = found.get("dividends", False) | (instrument in ("american", *DATE_COUNTS))
        found["curves"] = np.any([has(batch, name) for name in CURVES], axis=0) & shape_counts
    if instrument == "barrier":
        found["dates"] = has_dates(instrument, batch)
        found["continuous"] = ~found["dates"]
    if sizes := [batch[size.name] for size in GRID_SIZES if size.name in batch.columns]:
        found["sizes"] = np.any(sizes, axis=0)
    return {name: rows for name, rows in found.items() if rows.any()}


def barriers(batch: Batch) -> tuple[NDArray[np.float64], NDArray[np.float64], Flags]:
    """The lower, or 0, the upper, or infinity, and whether they knock the option in."""
    knocks_in, sides = np.divmod(batch["barrier_type"], 3)
    lower, upper = np.where(sides != 1, batch["lower_barrier"], 0), np.where(sides != 0, batch["upper_barrier"], np.inf)
    return lower, upper, knocks_in > 0


def contradictions(instrument: str, batch: Batch) -> dict[str, Flags]:
    """The rows whose terms, each in its range, do not make a contract."""
    if instrument not in DATE_COUNTS:
        return {}
    count = DATE_COUNTS[instrument]
    found = {f"give {count} or dates, and not both": has(batch, "dates") & (batch[count] > 0)}
    if instrument == "bermudan":
        return found | {"a bermudan needs exercises, the number of its dates, or dates": ~has_dates(instrument, batch)}
    (lower, upper, _), sides = barriers(batch), batch["barrier_type"] % 3
    return found | {
        "this barrier_type needs a lower_barrier above zero": (sides != 1) & (lower == 0),
        "this barrier_type needs an upper_barrier above zero": (sides != 0) & np.isin(upper, (0, np.inf)),
        "lower_barrier must be below upper_barrier": lower >= upper,
    }
