"""Prices, Greeks and implied volatilities of arrays, computed here and now with no job and no ledger."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from closebell.errors import InputError
from pricing.batch import Accuracy, Batch, Greeks, Method
from pricing.catalogue import PricingError, by_needs, find_method, find_model, unknown
from pricing.checks import doubts, unbounded, unremarkable
from pricing.implied import SOLVERS
from pricing.inputs import TEXT_INPUTS, checked, optional_inputs, quantities_of
from pricing.instruments import TERMS, TERMS_OF
from pricing.models.model import Model
from pricing.schedules import CURVES, OF_A_CONTRACT, written

Array = NDArray[np.float64]
Rows = NDArray[np.int64] | slice
_SIGNS = {"call": 1.0, "c": 1.0, "put": -1.0, "p": -1.0}


def price(
    *,
    model: str = "black_scholes",
    instrument: ArrayLike = "european",
    right: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    t: ArrayLike,
    r: ArrayLike | None = None,
    q: ArrayLike | None = None,
    accuracy: Accuracy = "standard",
    method: str = "auto",
    stderr: bool = False,
    **parameters: ArrayLike,
) -> Any:
    """The price of one unit. Every input but model, accuracy and method broadcasts; t is in years.

    r and q are 0 unless `rates` or `yields` give them. A schedule such as `dividends` is a text like
    "0.25:1.5|0.75:1.5", an array of texts, or for all the options a list like [(0.25, 1.5), (0.75, 1.5)].
    With `stderr=True` the result is a pair: the prices, and their standard errors, which are 0 unless simulated.
    """
    inputs = {"spot": spot, "strike": strike, "t": t, "r": r, "q": q, **parameters}
    dynamics = find_model(model)
    contracts = _Contracts(dynamics, instrument, right, accuracy, inputs)
    out, errors = np.zeros((2, len(contracts.batch)))
    for rows, own, batch in contracts.by_method(dynamics, method):
        out[rows], errors[rows] = own.estimate(batch, accuracy)[:2] if own.estimate else (own.price(batch, accuracy), 0)
    _warn_of_gaps(out, "the method did not converge")
    return (out.reshape(contracts.shape), errors.reshape(contracts.shape)) if stderr else out.reshape(contracts.shape)


def greeks(
    *,
    model: str = "black_scholes",
    instrument: ArrayLike = "european",
    right: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    t: ArrayLike,
    r: ArrayLike | None = None,
    q: ArrayLike | None = None,
    accuracy: Accuracy = "standard",
    method: str = "auto",
    **parameters: ArrayLike,
) -> dict[str, Array]:
    """price, delta, gamma, vega (per 0.01), theta (over one day) and rho (per 0.01), for the inputs of `price`."""
    inputs = {"spot": spot, "strike": strike, "t": t, "r": r, "q": q, **parameters}
    dynamics = find_model(model)
    contracts = _Contracts(dynamics, instrument, right, accuracy, inputs)
    out = np.empty((len(Greeks._fields), len(contracts.batch)))
    for rows, own, batch in contracts.by_method(dynamics, method):
        out[:, rows] = own.greeks(batch, accuracy)
    _warn_of_gaps(out.sum(axis=0), "the method did not converge")
    return {name: values.reshape(contracts.shape) for name, values in zip(Greeks._fields, out, strict=True)}


def implied_vol(
    *,
    price: ArrayLike,
    model: str = "black_scholes",
    instrument: ArrayLike = "european",
    right: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    t: ArrayLike,
    r: ArrayLike | None = None,
    q: ArrayLike | None = None,
    accuracy: Accuracy = "standard",
    reasons: bool = False,
    dividends: ArrayLike | None = None,
    rates: ArrayLike | None = None,
    yields: ArrayLike | None = None,
) -> Any:
    """The Black-Scholes volatility that gives the price, or NaN and a warning where none does.

    With `reasons=True` there is no warning, and the result is a pair: the volatilities, and the reason for each NaN.
    """
    if model != "black_scholes":
        raise PricingError(f"an implied volatility is that of the model 'black_scholes', not {model!r}")
    inputs = {"spot": spot, "strike": strike, "t": t, "r": r, "q": q, "price": price}
    inputs |= {"dividends": dividends, "rates": rates, "yields": yields}
    contracts = _Contracts(None, instrument, right, accuracy, inputs, unchecked=("price",))
    sigma, why = np.full(len(contracts.batch), np.nan), np.full(len(contracts.batch), "", dtype=object)
    for name, rows, batch in contracts.by_instrument():
        implied = SOLVERS[name](batch, np.nan_to_num(batch["price"], nan=-1.0), accuracy)
        sigma[rows], why[rows] = implied.sigma, implied.reasons
    why[np.isnan(contracts.batch["price"])] = "the price is missing"
    if reasons:
        return sigma.reshape(contracts.shape), why.reshape(contracts.shape)
    _warn_of_gaps(sigma, why)
    return sigma.reshape(contracts.shape)


class _Contracts:
    """A call's arguments, checked and broadcast."""

    def __init__(
        self,
        model: Model | None,
        instrument: ArrayLike,
        right: ArrayLike,
        accuracy: str,
        inputs: Mapping[str, ArrayLike | None],
        unchecked: Sequence[str] = (),
    ) -> None:
        self.model, self.instrument = model, np.asarray(instrument, dtype=str)
        self.names = np.unique(self.instrument).tolist() if self.instrument.shape else [str(self.instrument)]
        if strangers := [name for name in self.names if name not in (TERMS_OF if model else SOLVERS)]:
            raise PricingError(unknown("instrument", strangers[0], TERMS_OF if model else SOLVERS))
        given = _with_defaults(inputs)
        quantities = list(dict.fromkeys(one for name in self.names for one in quantities_of(model, name)))
        needed = [one.name for one in quantities if one.default is None] + (
            [model.surface] if model and model.surface else []
        )
        optional = [other for name in self.names for other in optional_inputs(model, name)]
        _check_names(given, [*needed, *unchecked], [*optional, *(one.name for one in quantities)], accuracy)
        columns = {"sign": _signs(right)}
        columns |= {name: (_texts if name in TEXT_INPUTS else _numbers)(name, value) for name, value in given.items()}
        try:
            self.shape = np.broadcast(self.instrument, *columns.values()).shape
        except ValueError:
            shapes = ", ".join(f"{name} {np.shape(value)}" for name, value in columns.items()).replace(
                "sign", "right", 1
            )
            raise InputError(f"the inputs do not broadcast to one shape: {shapes}") from None
        texts = {name: np.broadcast_to(columns.pop(name), self.shape).ravel() for name in TEXT_INPUTS if name in given}
        self.batch = Batch.of(**columns | {"sign": np.broadcast_to(columns["sign"], self.shape)}).replace(**texts)
        self._plain = (
            given.keys() == {*(one.name for one in quantities), *unchecked}
            and not texts
            and given.keys().isdisjoint(TERMS)
        )
        self._plain = self._plain and "basket" not in self.names and unremarkable(quantities, columns)
        for doubt in () if self._plain else doubts(quantities, self.batch.columns):
            warnings.warn(doubt.cause, stacklevel=3)

    def _refuse(self, found: dict[int, str], rows: Rows) -> None:
        if found:
            row = np.arange(len(self.batch))[rows][min(found)]
            place = f"at index {tuple(map(int, np.unravel_index(row, self.shape)))}: " if self.shape else ""
            raise InputError(place + found[min(found)])

    def by_instrument(self) -> Iterator[tuple[str, Rows, Batch]]:
        """Each with the terms of its own instrument only."""
        for name in self.names:
            rows: Rows = slice(None)
            if len(self.names) > 1:
                rows = np.flatnonzero(np.broadcast_to(self.instrument == name, self.shape))
            if self._plain:  # there is nothing to read, fill in or refuse
                batch = self.batch.take(rows)
                found = unbounded(self.model, batch) if self.model else {}
            else:
                own = {*(term.name for term in TERMS_OF[name]), *optional_inputs(self.model, name)}
                batch, found = checked(
                    self.model, name, self.batch.without(*{*TERMS, *OF_A_CONTRACT} - own).take(rows).columns
                )
            self._refuse(found, rows)
            yield name, rows, batch

    def by_method(self, model: Model, wanted: str) -> Iterator[tuple[Rows, Method, Batch]]:
        for name, rows, batch in self.by_instrument():
            for needs, own in by_needs(name, batch):
                places = rows if isinstance(own, slice) else np.arange(len(self.batch))[rows][own]
                method, part = find_method(model, name, wanted, needs), batch.take(own)
                self._refuse(method.faults(part), places)
                yield places, method, part


def _with_defaults(inputs: Mapping[str, ArrayLike | None]) -> dict[str, ArrayLike]:
    if {"lambda", "lambda_"} <= inputs.keys():
        raise InputError("lambda_ is another name for lambda: give only one of them")
    # lambda is a keyword of Python's.
    given = {"lambda" if name == "lambda_" else name: value for name, value in inputs.items() if value is not None}
    return (
        {"r": 0.0, "q": 0.0}
        | {name: np.nan for curve, name in (CURVES | {"components": "sigma"}).items() if curve in given}
        | given
    )


def _check_names(inputs: Mapping[str, ArrayLike], wanted: list[str], optional: list[str], accuracy: str) -> None:
    if accuracy not in get_args(Accuracy):
        raise InputError(unknown("accuracy", accuracy, get_args(Accuracy)))
    for name in inputs:
        if name not in wanted and name not in optional:
            raise InputError(unknown("parameter", name, dict.fromkeys(wanted + optional)))
    if missing := [name for name in wanted if name not in inputs]:
        names = ", ".join("lambda_" if name == "lambda" else name for name in missing)
        raise InputError(f"the {'instrument' if missing[0] in TERMS else 'model'} needs {names}")


def _texts(name: str, value: Any) -> NDArray[Any]:
    try:
        given = np.array(list(value.items()) if isinstance(value, Mapping) else value, dtype=object)
        if given.size and all(isinstance(one, str | None) or one != one for one in given.flat):  # NaN is pandas' gap
            tidy = np.frompyfunc(lambda text: text.strip().lower() if isinstance(text, str) else None, 1, 1)
            return np.asarray(tidy(given), object)
        return np.array(written(given.reshape(len(np.atleast_1d(given)), -1)) if given.size else "", object)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be text, an array of texts, or a list of entries of numbers") from None


def _numbers(name: str, value: ArrayLike) -> Array:
    if isinstance(value, float):
        return np.array(value)
    try:
        if np.asarray(value).dtype.kind in "mMc":
            raise TypeError  # numpy would quietly turn dates and durations into counts of some unit
        return np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a real number or an array of them") from None


def _signs(right: ArrayLike) -> Array:
    if isinstance(right, str) and right in _SIGNS:
        return np.array(_SIGNS[right])
    words = np.asarray(right, dtype=str)
    signs = np.select([words == "call", words == "put"], [1.0, -1.0], 0.0)
    for word in np.unique(words[signs == 0]).tolist():
        if word.lower() not in _SIGNS:
            raise InputError(unknown("right", word, ("call", "put")))
        signs[words == word] = _SIGNS[word.lower()]
    return signs


def _warn_of_gaps(values: Array, reasons: str | NDArray[np.object_]) -> None:
    if len(gaps := np.flatnonzero(np.isnan(values))):
        reason = reasons if isinstance(reasons, str) else reasons[gaps[0]]
        warnings.warn(f"{len(gaps)} of {len(values)} results are NaN; for number {gaps[0]}, {reason}", stacklevel=3)
