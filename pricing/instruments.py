"""What is priced: each instrument, with the terms that it has beyond a right, a strike and an expiry."""

import math

import numpy as np
from numpy.typing import NDArray

from pricing.batch import Batch
from pricing.kernels.jit import Matrix, Vector
from pricing.models.model import Quantity
from pricing.schedules import CURVES, SAME_TIME
from pricing.simulation.dependence import cholesky
from pricing.simulation.sources import SAMPLINGS
from pricing.simulation.steps import SCHEMES

BARRIER_TYPES = ("down_out", "up_out", "double_out", "down_in", "up_in", "double_in")
MOST_DATES = 10_000

_LAST_FIXING = Quantity("last_fixing", 0, 1e15, default=0)


def _count(name: str) -> Quantity:
    return Quantity(name, 0, MOST_DATES, default=0, whole=True)


TERMS_OF: dict[str, tuple[Quantity, ...]] = {
    "european": (),
    "american": (),
    "digital": (),  # pays 1 if the spot ends above the strike (a call) or below it (a put)
    "power": (Quantity("power", -20, 20),),  # a European option on the spot raised to this power
    # It can be exercised, or its barriers are watched, on so many evenly spaced dates, or else on those in `dates`.
    "bermudan": (_count("exercises"),),
    "barrier": (
        Quantity("barrier_type", words=BARRIER_TYPES),
        Quantity("lower_barrier", 0, 1e15, default=0),
        Quantity("upper_barrier", 0, math.inf, default=math.inf),
        Quantity("rebate", 0, 1e15, default=0),
        _count("monitors"),  # with no dates at all, they are always watched
    ),
    "asian": (
        _count("fixings"),
        Quantity("average", default=0, words=("arithmetic", "geometric")),
        _count("past_fixings"),
        Quantity("past_average", 0, 1e15, default=0),
    ),
    "forward_start": (Quantity("start", 0, 200),),  # its strike is a share of the spot then
    "cliquet": (
        _count("resets"),
        Quantity("local_floor", default=0),
        Quantity("local_cap", default=math.inf),
        Quantity("global_floor", default=-math.inf),
        Quantity("global_cap", default=math.inf),
        Quantity("accrued", -1e6, 1e6, default=0),
        _LAST_FIXING,
    ),
    "lookback": (
        _count("monitors"),
        Quantity("lookback_type", default=0, words=("fixed", "floating")),
        Quantity("extreme", 0, 1e15, default=0),
    ),
    "variance_swap": (
        _count("fixings"),
        Quantity("past_variance", 0, 100, default=0),
        Quantity("past_time", 0, 200, default=0),
        _LAST_FIXING,
    ),
    "basket": (),  # with the schedules `components` and `correlation`
}
AT_THE_SPOT = ("last_fixing", "extreme")  # unless they are given
SO_FAR = {"cliquet": ("accrued",), "variance_swap": ("past_variance", "past_time")}
# These change as days pass.
SEASONING = ("past_fixings", "past_average", *SO_FAR["cliquet"], *SO_FAR["variance_swap"], *AT_THE_SPOT)
TERMS = tuple(dict.fromkeys(term.name for terms in TERMS_OF.values() for term in terms))
DATE_COUNTS = {"bermudan": "exercises", "barrier": "monitors", "lookback": "monitors", "cliquet": "resets"}
DATE_COUNTS |= dict.fromkeys(("asian", "variance_swap"), "fixings")
BASKET = ("components", "correlation")

# A row may fix the grid that it is priced on. 0 leaves that to the method.
GRID_SIZES = tuple(
    Quantity(name, 0, most, default=0, whole=True)
    for name, most in {"nodes": 20_000, "factor_nodes": 1000, "steps": 1_000_000}.items()
)

# And how it is simulated, beside its `steps`.
REDUCTIONS = ("auto", "none", "antithetic", "control", "conditioning", "importance")
SIMULATION = (
    Quantity("paths", 0, 2**33, default=0, whole=True),
    Quantity("target_error", 0, 1e15, default=0),
    Quantity("sampling", default=0, words=SAMPLINGS),
    Quantity("scheme", default=0, words=SCHEMES),
    Quantity("reduction", default=0, words=REDUCTIONS),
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


def entries(batch: Batch, name: str) -> tuple[Matrix, Matrix]:
    """The times from today in each row's schedule, and any dividends paid then, as far as the last expiry.

    Shorter rows are padded with zeros.
    """
    if name not in batch.columns:
        return np.zeros((len(batch), 0)), np.zeros((len(batch), 0))
    column, elapsed = batch[name].tolist(), batch.optional("elapsed")
    places = {one: place for place, one in enumerate(dict.fromkeys([None, *column]))}
    labels = np.fromiter(map(places.__getitem__, column), np.int64, len(column))
    horizon = (batch["t"] + elapsed).max(initial=0) + SAME_TIME
    schedules = [(one, one.times.searchsorted(horizon, "right")) for one in places if one is not None]
    times, amounts = np.zeros((2, len(places), max((count for _, count in schedules), default=0)))
    for place, (one, count) in enumerate(schedules, 1):
        times[place, :count] = one.times[:count]
        amounts[place, :count] = one.values[:count] if name == "dividends" else 0
    times = times[labels]
    return np.where(times > 0, times - elapsed[:, None], 0), amounts[labels]


def pays_dividends(batch: Batch) -> Flags:
    """After today, and by expiry."""
    times, amounts = entries(batch, "dividends")
    return np.asarray(((amounts > 0) & (times > SAME_TIME) & (times <= batch["t"][:, None] + SAME_TIME)).any(axis=1))


def features(instrument: str, batch: Batch) -> dict[str, Flags]:
    """Those that any row has. Without dividends, every method for a payoff at expiry can follow a curve."""
    found = {}
    if "dividends" in batch.columns:
        found["dividends"] = pays_dividends(batch)
    if CURVES.keys() & batch.columns.keys():
        shape_counts = found.get("dividends", False) | (instrument in ("american", "forward_start", *DATE_COUNTS))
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


def basket_of(batch: Batch) -> tuple[Vector, Vector, Matrix]:
    """Of one row: its components' shares of the value, their sigmas, and the factor of their correlations."""
    (weights, sigmas), given = batch["components"][0].entries.T, batch["correlation"][0].entries
    count = len(weights)
    correlations = np.where(np.eye(count), 1, given.item()) if given.size == 1 else given
    if correlations.shape != (count, count):
        raise ValueError(f"must be one number, or have a row and a column for each of the {count} components")
    shift = (batch["sigma"] - batch["first_sigma"])[0]
    return weights / weights.sum(), np.maximum(sigmas + shift, 0), cholesky(correlations)


def contradictions(instrument: str, batch: Batch) -> dict[str, Flags]:
    """The rows whose terms, each in its range, do not make a contract."""
    found = {}
    if count := DATE_COUNTS.get(instrument):
        found[f"give {count} or dates, and not both"] = has(batch, "dates") & (batch[count] > 0)
        if count != "monitors":
            found[f"this instrument needs {count}, the number of its dates, or dates"] = ~has_dates(instrument, batch)
    if instrument in ("forward_start", "cliquet", "lookback"):
        is_share = batch.optional("lookback_type") > 0 if instrument == "lookback" else True
        found["this strike is a share of a spot, such as 1.05"] = is_share & (batch["strike"] > 10)
    if instrument == "barrier":
        (lower, upper, _), sides = barriers(batch), batch["barrier_type"] % 3
        found["this barrier_type needs a lower_barrier above zero"] = (sides != 1) & (lower == 0)
        found["this barrier_type needs an upper_barrier above zero"] = (sides != 0) & np.isin(upper, (0, np.inf))
        found["lower_barrier must be below upper_barrier"] = lower >= upper
    elif instrument == "asian":
        found["fixings that are past need their past_average"] = (batch["past_fixings"] > 0) & (
            batch["past_average"] == 0
        )
        found["past_average needs past_fixings"] = (batch["past_fixings"] == 0) & (batch["past_average"] > 0)
    elif instrument == "forward_start":
        found["start must not be after expiry"] = batch["start"] > batch["t"] + batch.optional("elapsed") + SAME_TIME
    elif instrument == "cliquet":
        for kind in ("local", "global"):
            floor, cap = batch[f"{kind}_floor"], batch[f"{kind}_cap"]
            found[f"{kind}_floor is above {kind}_cap"] = floor > cap
            found[f"{kind}_floor and {kind}_cap leave no finite payoff"] = (floor == np.inf) | (cap == -np.inf)
    elif instrument == "variance_swap":
        found["this strike is a variance, such as 0.04 for a volatility of 20%"] = batch["strike"] > 4
        found["past_variance needs past_time"] = (batch["past_variance"] > 0) & (batch["past_time"] == 0)
        found["at its expiry a swap needs its past_time"] = (batch["t"] == 0) & (batch["past_time"] == 0)
    elif instrument == "basket":
        found |= {f"a basket needs its {name}": ~has(batch, name) for name in BASKET}
    return found
