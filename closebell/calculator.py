"""Prices, Greeks and implied volatilities of arrays, computed here and now with no job and no ledger."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from closebell.arguments import Array, as_numbers, as_texts, broadcast_shape, check_names, refuse, renamed, warn_of_gaps
from closebell.errors import InputError
from closebell.rate_calculator import RateContracts
from pricing.batch import Accuracy, Batch, Greeks, Method
from pricing.catalogue import MODELS, PricingError, by_needs, find_method, unknown
from pricing.checks import doubts, unbounded, unremarkable
from pricing.implied import SOLVERS
from pricing.inputs import TEXT_INPUTS, checked, optional_inputs, quantities_of
from pricing.instruments import TERMS, TERMS_OF
from pricing.models.model import Model
from pricing.rates.catalogue import RATE_MODELS
from pricing.rates.instruments import RATE_TERMS_OF
from pricing.schedules import CURVES, OF_A_CONTRACT

Rows = NDArray[np.int64] | slice
_SIGNS = {"call": 1.0, "c": 1.0, "put": -1.0, "p": -1.0}


def price(
    *,
    model: str = "black_scholes",
    instrument: ArrayLike = "european",
    right: ArrayLike | None = None,
    spot: ArrayLike | None = None,
    strike: ArrayLike | None = None,
    t: ArrayLike | None = None,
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
    Instruments on rates take a model of rates, and have no spot.
    """
    inputs = {"spot": spot, "strike": strike, "t": t, "r": r, "q": q, **parameters}
    if model in RATE_MODELS:
        on_rates = RateContracts(model, instrument, method, accuracy, inputs | {"right": right})
        out, errors = on_rates.prices()
        warn_of_gaps(out, on_rates.failure)
        return (out.reshape(on_rates.shape), errors.reshape(on_rates.shape)) if stderr else out.reshape(on_rates.shape)
    dynamics = _find_model(model)
    contracts = _Contracts(dynamics, instrument, right, accuracy, inputs)
    out, errors = np.zeros((2, len(contracts.batch)))
    for rows, own, batch in contracts.by_method(dynamics, method):
        out[rows], errors[rows] = own.estimate(batch, accuracy)[:2] if own.estimate else (own.price(batch, accuracy), 0)
    warn_of_gaps(out, "the method did not converge")
    return (out.reshape(contracts.shape), errors.reshape(contracts.shape)) if stderr else out.reshape(contracts.shape)


def greeks(
    *,
    model: str = "black_scholes",
    instrument: ArrayLike = "european",
    right: ArrayLike | None = None,
    spot: ArrayLike | None = None,
    strike: ArrayLike | None = None,
    t: ArrayLike | None = None,
    r: ArrayLike | None = None,
    q: ArrayLike | None = None,
    accuracy: Accuracy = "standard",
    method: str = "auto",
    **parameters: ArrayLike,
) -> dict[str, Array]:
    """price, delta, gamma, vega (per 0.01), theta (over one day) and rho (per 0.01), for the inputs of `price`.

    Instruments on rates have price, vega and rho.
    """
    inputs = {"spot": spot, "strike": strike, "t": t, "r": r, "q": q, **parameters}
    if model in RATE_MODELS:
        on_rates = RateContracts(model, instrument, method, accuracy, inputs | {"right": right})
        found = on_rates.greeks()
        warn_of_gaps(np.sum(list(found.values()), axis=0), on_rates.failure)
        return {name: values.reshape(on_rates.shape) for name, values in found.items()}
    dynamics = _find_model(model)
    contracts = _Contracts(dynamics, instrument, right, accuracy, inputs)
    out = np.empty((len(Greeks._fields), len(contracts.batch)))
    for rows, own, batch in contracts.by_method(dynamics, method):
        out[:, rows] = own.greeks(batch, accuracy)
    warn_of_gaps(out.sum(axis=0), "the method did not converge")
    return {name: values.reshape(contracts.shape) for name, values in zip(Greeks._fields, out, strict=True)}


def implied_vol(
    *,
    price: ArrayLike,
    model: str = "black_scholes",
    instrument: ArrayLike = "european",
    right: ArrayLike | None = None,
    spot: ArrayLike | None = None,
    strike: ArrayLike | None = None,
    t: ArrayLike | None = None,
    r: ArrayLike | None = None,
    q: ArrayLike | None = None,
    accuracy: Accuracy = "standard",
    reasons: bool = False,
    **terms: ArrayLike | None,
) -> Any:
    """The Black-Scholes volatility that gives the price, or NaN and a warning where none does.

    For a cap, floor or swaption the model is `black` or `normal`, and the volatility is that model's.
    With `reasons=True` there is no warning, and the result is a pair: the volatilities, and the reason for each NaN.
    """
    inputs = {"spot": spot, "strike": strike, "t": t, "r": r, "q": q, "price": price, **terms}
    if model in ("black", "normal"):
        on_rates = RateContracts(model, instrument, "auto", accuracy, inputs | {"right": right, "sigma": 0.0}, "price")
        shape, (sigma, why) = on_rates.shape, on_rates.volatilities("black" if model == "black" else "normal")
    elif model == "black_scholes":
        contracts = _Contracts(None, instrument, right, accuracy, inputs, unchecked=("price",))
        shape, (sigma, why) = contracts.shape, _volatilities(contracts, accuracy)
    else:
        raise PricingError(
            f"an implied volatility is that of the model 'black_scholes', not {model!r}; "
            "on rates, of 'black' or 'normal'"
        )
    if reasons:
        return sigma.reshape(shape), why.reshape(shape)
    warn_of_gaps(sigma, why)
    return sigma.reshape(shape)


def _find_model(name: str) -> Model:
    if name not in MODELS:
        raise PricingError(unknown("model", name, [*MODELS, *RATE_MODELS]))
    return MODELS[name]


def _volatilities(contracts: "_Contracts", accuracy: Accuracy) -> tuple[Array, NDArray[np.object_]]:
    sigma, why = np.full(len(contracts.batch), np.nan), np.full(len(contracts.batch), "", dtype=object)
    for name, rows, batch in contracts.by_instrument():
        implied = SOLVERS[name](batch, np.nan_to_num(batch["price"], nan=-1.0), accuracy)
        sigma[rows], why[rows] = implied.sigma, implied.reasons
    why[np.isnan(contracts.batch["price"])] = "the price is missing"
    return sigma, why


class _Contracts:
    """A call's arguments, checked and broadcast."""

    def __init__(
        self,
        model: Model | None,
        instrument: ArrayLike,
        right: ArrayLike | None,
        accuracy: str,
        inputs: Mapping[str, ArrayLike | None],
        unchecked: Sequence[str] = (),
    ) -> None:
        self.model, self.instrument = model, np.asarray(instrument, dtype=str)
        self.names = np.unique(self.instrument).tolist() if self.instrument.shape else [str(self.instrument)]
        if strangers := [name for name in self.names if name not in (TERMS_OF if model else SOLVERS)]:
            if strangers[0] in RATE_TERMS_OF:
                raise PricingError(f"a {strangers[0]} needs a model of rates")
            raise PricingError(unknown("instrument", strangers[0], TERMS_OF if model else SOLVERS))
        given = _with_defaults(inputs)
        if right is None or not given.keys() >= {"spot", "strike", "t"}:
            raise InputError("an option needs its right, spot, strike and t")
        quantities = list(dict.fromkeys(one for name in self.names for one in quantities_of(model, name)))
        needed = [one.name for one in quantities if one.default is None] + (
            [model.surface] if model and model.surface else []
        )
        optional = [other for name in self.names for other in optional_inputs(model, name)]
        check_names(given, [*needed, *unchecked], [*optional, *(one.name for one in quantities)], accuracy)
        columns = {"sign": _signs(right)}
        columns |= {
            name: (as_texts if name in TEXT_INPUTS else as_numbers)(name, value) for name, value in given.items()
        }
        self.shape = broadcast_shape(self.instrument, columns)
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
            refuse(found, rows, self.shape)
            yield name, rows, batch

    def by_method(self, model: Model, wanted: str) -> Iterator[tuple[Rows, Method, Batch]]:
        for name, rows, batch in self.by_instrument():
            for needs, own in by_needs(name, batch):
                places = rows if isinstance(own, slice) else np.arange(len(self.batch))[rows][own]
                method, part = find_method(model, name, wanted, needs), batch.take(own)
                refuse(method.faults(part), places, self.shape)
                yield places, method, part


def _with_defaults(inputs: Mapping[str, ArrayLike | None]) -> dict[str, ArrayLike]:
    given = renamed(inputs)
    return (
        {"r": 0.0, "q": 0.0}
        | {name: np.nan for curve, name in (CURVES | {"components": "sigma"}).items() if curve in given}
        | given
    )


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
