"""The arguments of a call to the calculator, as checked arrays."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from closebell.errors import InputError
from pricing.batch import Accuracy
from pricing.errors import unknown
from pricing.instruments import TERMS
from pricing.schedules import written

Array = NDArray[np.float64]
Rows = NDArray[np.int64] | slice

NO_PRICE = "the price is missing"


def renamed(inputs: Mapping[str, ArrayLike | None]) -> dict[str, ArrayLike]:
    """Those that are given. lambda is a keyword of Python's, so it has a second name."""
    if {"lambda", "lambda_"} <= inputs.keys():
        raise InputError("lambda_ is another name for lambda: give only one of them")
    return {"lambda" if name == "lambda_" else name: value for name, value in inputs.items() if value is not None}


def broadcast_shape(instrument: NDArray[Any], columns: Mapping[str, NDArray[Any]]) -> tuple[int, ...]:
    try:
        return np.broadcast(instrument, *columns.values()).shape
    except ValueError:
        shapes = ", ".join(f"{'right' if name == 'sign' else name} {one.shape}" for name, one in columns.items())
        raise InputError(f"the inputs do not broadcast to one shape: {shapes}") from None


def refuse(found: dict[int, str], rows: Rows, shape: tuple[int, ...]) -> None:
    """At the first of the faults that some rows have."""
    if found:
        row = np.arange(np.prod(shape, dtype=int))[rows][min(found)]
        place = f"at index {tuple(map(int, np.unravel_index(row, shape)))}: " if shape else ""
        raise InputError(place + found[min(found)])


def check_names(inputs: Mapping[str, ArrayLike], wanted: list[str], optional: list[str], accuracy: str) -> None:
    if accuracy not in get_args(Accuracy):
        raise InputError(unknown("accuracy", accuracy, get_args(Accuracy)))
    for name in inputs:
        if name not in wanted and name not in optional:
            raise InputError(unknown("parameter", name, dict.fromkeys(wanted + optional)))
    if missing := [name for name in wanted if name not in inputs]:
        names = ", ".join("lambda_" if name == "lambda" else name for name in missing)
        raise InputError(f"the {'instrument' if missing[0] in TERMS else 'model'} needs {names}")


def as_columns(given: Mapping[str, ArrayLike], texts: Collection[str]) -> dict[str, NDArray[Any]]:
    return {name: (_as_texts if name in texts else _as_numbers)(name, value) for name, value in given.items()}


def _as_texts(name: str, value: Any) -> NDArray[Any]:
    try:
        given = np.array(list(value.items()) if isinstance(value, Mapping) else value, dtype=object)
        if given.size and all(isinstance(one, str | None) or one != one for one in given.flat):  # NaN is pandas' gap
            tidy = np.frompyfunc(lambda text: text.strip().lower() if isinstance(text, str) else None, 1, 1)
            return np.asarray(tidy(given), object)
        return np.array(written(given.reshape(len(np.atleast_1d(given)), -1)) if given.size else "", object)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be text, an array of texts, or a list of entries of numbers") from None


def _as_numbers(name: str, value: ArrayLike) -> Array:
    if isinstance(value, float):
        return np.array(value)
    try:
        if np.asarray(value).dtype.kind in "mMc":
            raise TypeError  # numpy would quietly turn dates and durations into counts of some unit
        return np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a real number or an array of them") from None


def warn_of_gaps(values: Array, reasons: str | NDArray[np.object_]) -> None:
    if len(gaps := np.flatnonzero(np.isnan(values))):
        reason = reasons if isinstance(reasons, str) else reasons[gaps[0]]
        warnings.warn(f"{len(gaps)} of {len(values)} results are NaN; for number {gaps[0]}, {reason}", stacklevel=3)
