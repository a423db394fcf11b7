"""From columns as users give them to a checked batch: texts are read, and what may be left out is filled in."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricing import schedules
from pricing.batch import Batch
from pricing.checks import CONTRACT, faults, unbounded
from pricing.instruments import (
    AT_THE_SPOT,
    BASKET,
    DATE_COUNTS,
    GRID_SIZES,
    SIMULATION,
    SO_FAR,
    TERMS_OF,
    basket_of,
    contradictions,
    has,
)
from pricing.models.model import Model, Quantity
from pricing.schedules import CURVES, SAME_TIME

Column = NDArray[Any]  # of numbers with NaN for none, or of texts with None
Faults = dict[int, str]

SETTINGS = (*GRID_SIZES, *SIMULATION)
WORDS = {one.name: one.words for group in (*TERMS_OF.values(), SETTINGS) for one in group if one.words}
TEXT_INPUTS = (*WORDS, *schedules.SCHEDULES)


def quantities_of(model: Model | None, instrument: str) -> tuple[Quantity, ...]:
    return (*CONTRACT, *(model.parameters if model else ()), *TERMS_OF[instrument])


def optional_inputs(model: Model | None, instrument: str) -> list[str]:
    """Those that are in a batch only if they are given. Without a model, it is for an implied volatility."""
    names = [
        "dividends",
        "rates",
        "yields",
        *["dates"] * (instrument in DATE_COUNTS),
        *BASKET * (instrument == "basket"),
    ]
    if model:
        names += ["seed", *(setting.name for setting in SETTINGS)]
        names += [model.surface] if model.surface else ["vols"] * (model.name == "black_scholes")
    return names


def schedules_of(name: str, texts: Column, found: Faults) -> Column:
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


def places_of(quantity: Quantity, words: Column, found: Faults) -> Column:
    places = np.select([words == word for word in quantity.words], range(len(quantity.words)), np.nan)
    for row in np.flatnonzero(np.isnan(places)).tolist():
        if words[row] or quantity.default is None:
            fault = f"unknown {quantity.name} {words[row]!r}" if words[row] else f"{quantity.name} is missing"
            found.setdefault(row, f"{fault}; use {', '.join(quantity.words)}")
    return places


def _seasoned(instrument: str, batch: Batch, given: Mapping[str, Column], found: Faults) -> Batch:
    """Listed dates that are past must come with what they left. Without any, a contract begins at today's spot."""
    past = np.zeros(len(batch))
    for dates, rows in batch.holding("dates"):
        past[rows] = (dates.times < np.minimum(batch["t"][rows, None] - SAME_TIME, SAME_TIME)).sum(axis=1)
    if instrument == "asian":
        return batch.replace(past_fixings=np.where(batch["past_fixings"] > 0, batch["past_fixings"], past))
    for name in (name for name in AT_THE_SPOT if name in batch.columns):
        for row in np.flatnonzero((past > 0) & (batch[name] == 0)).tolist():
            found.setdefault(row, f"some of its dates are past, so it needs its {name}")
        batch = batch.replace(**{name: np.where(batch[name] > 0, batch[name], batch["spot"])})
    begun = (past > 0) | (batch.optional("past_time") > 0)
    for name in SO_FAR.get(instrument, ()):  # 0 is an answer, so it cannot stand for none
        for row in np.flatnonzero(begun & np.isnan(given.get(name, np.nan))).tolist():
            found.setdefault(row, f"it has begun, so it needs its {name}, even if that is 0")
    return batch


def _with_components(batch: Batch, found: Faults) -> Batch:
    """They have their own sigmas, which move as the row's does."""
    sigma = np.zeros(len(batch))
    for components, rows in batch.holding("components"):
        sigma[rows] = components.entries[:, 1].max()
    batch = batch.replace(sigma=sigma, first_sigma=sigma)
    for row in np.flatnonzero(has(batch, "components") & has(batch, "correlation")).tolist():
        try:
            basket_of(batch.take(slice(row, row + 1)))
        except ValueError as error:
            found.setdefault(row, f"correlation {error}")
    return batch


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
    columns = {
        name: schedules_of(name, one, found) if name in schedules.SCHEDULES else one for name, one in given.items()
    }
    quantities = (*quantities_of(model, instrument), *(one for one in SETTINGS if one.name in given))
    for one in quantities:
        if one.words and one.name in given:
            columns[one.name] = places_of(one, given[one.name], found)
        values = columns.setdefault(one.name, np.full(len(given["spot"]), np.nan))
        if one.default is not None:
            columns[one.name] = np.where(np.isnan(values), one.default, values)
    batch = _seasoned(instrument, _with_curves(Batch(columns)), given, found)
    batch = _with_components(batch.without("vols"), found) if instrument == "basket" else batch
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
