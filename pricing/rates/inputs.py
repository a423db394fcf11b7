"""From columns as users give them to a checked batch of one instrument on rates, under one model."""

import math
from collections.abc import Mapping

import numpy as np

from pricing.batch import Batch
from pricing.checks import CONTRACT, MOST_GROWTH, out_of_range
from pricing.errors import unknown
from pricing.inputs import Column, Faults, places_of, schedules_of
from pricing.instruments import SIMULATION, has
from pricing.models.model import Quantity
from pricing.rates.instruments import RATE_TERMS_OF, RIGHTS_OF, settled
from pricing.rates.models.hjm import size_of
from pricing.rates.models.model import RateModel

FLAT_RATE = next(one for one in CONTRACT if one.name == "r")
_SETTINGS = (*SIMULATION, Quantity("steps", 0, 100_000, default=0, whole=True))


def quantities_of(model: RateModel, instrument: str) -> tuple[Quantity, ...]:
    return (*RATE_TERMS_OF[instrument], *model.parameters, *[FLAT_RATE] * model.takes_curve, *_SETTINGS)


def inputs_of(model: RateModel, instrument: str) -> list[str]:
    texts = ["right"] * (instrument in RIGHTS_OF) + ["rates"] * model.takes_curve + ["loadings"] * model.takes_loadings
    return [*(one.name for one in quantities_of(model, instrument)), *texts, "seed"]


def _signs(rights: Mapping[str, float], words: Column, found: Faults) -> Column:
    signs = np.select([words == word for word in rights], list(rights.values()), np.nan)
    for row in np.flatnonzero(np.isnan(signs)).tolist():
        fault = unknown("right", words[row], rights) if words[row] else f"right is missing; use {', '.join(rights)}"
        found.setdefault(row, fault)
    return signs


def _with_schedules(model: RateModel, batch: Batch, found: Faults) -> Batch:
    """A curve takes the place of r, and loadings that of a sigma that is not given."""
    if model.takes_curve:
        for row in np.flatnonzero(np.isnan(batch["r"]) & ~has(batch, "rates")).tolist():
            found.setdefault(row, f"{model.name} needs today's curve: give r, rates, or a scan's curve")
        batch = batch.replace(r=np.where(has(batch, "rates"), 0, batch["r"]))
    for loadings, rows in batch.holding("loadings"):
        sigma = batch["sigma"].copy()
        sigma[rows] = np.where(np.isnan(sigma[rows]), size_of(loadings.entries), sigma[rows])
        batch = batch.replace(sigma=sigma)
    return batch


def checked(model: RateModel, instrument: str, given: Mapping[str, Column], count: int) -> tuple[Batch, Faults]:
    """All the rows, and the first fault of each that has one."""
    found: Faults = {}
    quantities = quantities_of(model, instrument)
    columns = {"spot": np.zeros(count)}  # a batch takes its length from this
    columns |= {name: given[name] for name in ["seed"] if name in given}
    columns |= {name: schedules_of(name, given[name], found) for name in ("rates", "loadings") if name in given}
    if instrument in RIGHTS_OF:
        columns["sign"] = _signs(RIGHTS_OF[instrument], given.get("right", np.full(count, None)), found)
    for one in quantities:
        values = given.get(one.name, np.full(count, np.nan))
        values = places_of(one, values, found) if one.words and one.name in given else values
        columns[one.name] = values if one.default is None else np.where(np.isnan(values), one.default, values)
    batch = _with_schedules(model, Batch(columns), found)
    for one in quantities:
        values, may_lack = batch[one.name], one.default is not None and math.isnan(one.default)
        is_wrong = (values < one.low) | (values > one.high) | (np.isnan(values) & (not may_lack))
        for row in np.flatnonzero(is_wrong).tolist():
            found.setdefault(row, out_of_range(one, values[row]))
    with np.errstate(all="ignore"):
        columns, wrong = settled(instrument, batch.columns)
        wrong[f"|r| times the maturity must be at most {MOST_GROWTH}"] = (
            np.abs(batch.optional("r")) * columns["maturity"] > MOST_GROWTH
        )
    wrong |= {
        f"{one.name} must be a whole number": np.rint(batch[one.name]) != batch[one.name]
        for one in quantities
        if one.whole
    }
    for cause, flags in wrong.items():
        found = dict.fromkeys(np.flatnonzero(flags).tolist(), cause) | found
    for row in range(count) if model.fault else ():
        if (
            row not in found
            and model.fault
            and (cause := model.fault({name: batch[name][row] for name in model.names}))
        ):
            found[row] = cause
    return Batch(columns), found
