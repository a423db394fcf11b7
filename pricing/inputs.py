"""From columns as users give them to a checked batch: texts are read, and what may be left out is filled in."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricing import schedules
from pricing.batch import Batch
from pricing.checks import CONTRACT, faults, unbounded
from pricing.instruments import BARRIER_TYPES, DATE_COUNTS, GRID_SIZES, TERMS_OF, contradictions, has
from pricing.models.model import Model, Quantity
from pricing.schedules import CURVES

Column = NDArray[Any]  # of numbers with NaN for none, or of texts with None
Faults = dict[int, str]

TEXT_INPUTS = ("barrier_type", *schedules.SCHEDULES)


def quantities_of(model: Model | None, instrument: str) -> tuple[Quantity, ...]:
    return (*CONTRACT, *(model.parameters if model else ()), *TERMS_OF[instrument])


def optional_inputs(model: Model | None, instrument: str) -> list[str]:
    """Those that are in a batch only if they are given. Without a model, it is for an implied volatility."""
    names = ["dividends", "rates", "yields", *["dates"] * (instrument in DATE_COUNTS)]
    if model:
        names += [size.name for size in GRID_SIZES]
        names += [model.surface] if model.surface else ["vols"] * (model.name == "black_scholes")
    return names


def _read(name: str, texts: Column, found: Faults) -> Column:
    out, known = np.full(len(texts), None), dict[str, Any]()
    for row, text in enumerate(texts.tolist()):
        if text and text not in known:
            try:
                known[text] = schedules.read(name, text)
            except ValueError as error:
                known[text] = str(error)
        if isinstance(one := known.get(text), str):
            found.setdefault(row, one)
        else:
            out[row] = one
    return out


def _barrier_types(words: Column, found: Faults) -> Column:
    places = np.select([words == word for word in BARRIER_TYPES], range(len(BARRIER_TYPES)), np.nan)
    for row in np.flatnonzero(np.isnan(places)).tolist():
        fault = f"unknown barrier_type {words[row]!r}" if words[row] else "barrier_type is missing"
        found.setdefault(row, f"{fault}; use {', '.join(BARRIER_TYPES)}")
    return places


def _with_curves(batch: Batch) -> Batch:
    """A term structure gives the value to expiry where the row has none."""
    for curve, name in CURVES.items():
        for one, rows in batch.holding(curve):
            values, power = batch[name].copy(), 2 if curve == "vols" else 1
            own = np.nan_to_num(batch["t"][rows].clip(0, 1e3))
            values[rows] = np.where(np.isnan(values[rows]), one.mean(0 * own, own, power) ** (1 / power), values[rows])
            batch = batch.replace(**{name: values})
    return batch


def checked(model: Model | None, instrument: str, given: Mapping[str, Column]) -> tuple[Batch, Faults]:
    """All the rows, and the first fault of each that has one."""
    found: Faults = {}
    columns = {name: _read(name, one, found) if name in schedules.SCHEDULES else one for name, one in given.items()}
    quantities = (*quantities_of(model, instrument), *(size for size in GRID_SIZES if size.name in given))
    if instrument == "barrier":
        columns["barrier_type"] = _barrier_types(given["barrier_type"], found)
    for one in quantities:
        values = columns.setdefault(one.name, np.full(len(given["spot"]), np.nan))
        if one.default is not None:
            columns[one.name] = np.where(np.isnan(values), one.default, values)
    batch = _with_curves(Batch(columns))
    found = faults(quantities, batch.columns) | found
    wrong = {
        f"{one.name} must be a whole number": np.rint(batch[one.name]) != batch[one.name]
        for one in quantities
        if one.whole
    }
    if model and model.surface:
        wrong[f"{model.surface} is missing"] = ~has(batch, model.surface)
    with np.errstate(invalid="ignore"):
        wrong |= contradictions(instrument, batch)
    for cause, flags in wrong.items():
        found = dict.fromkeys(np.flatnonzero(flags).tolist(), cause) | found
    if model:
        good = np.delete(np.arange(len(batch)), list(found))
        found |= {
            int(good[row]): cause for row, cause in unbounded(model, batch.take(good) if found else batch).items()
        }
    return batch, found
