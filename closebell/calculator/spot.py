"""The calculator's side for options on a spot."""

import warnings
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from closebell.calculator.arguments import (
    NO_PRICE,
    Array,
    Rows,
    as_columns,
    broadcast_shape,
    check_names,
    refuse,
    renamed,
)
from closebell.calculator.single import SIGNS
from closebell.errors import InputError
from pricing.batch import Accuracy, Batch, Greeks, Method
from pricing.catalogue import by_needs, find_method
from pricing.checks import doubts, unbounded, unremarkable
from pricing.errors import PricingError, unknown
from pricing.implied import SOLVERS
from pricing.inputs import TEXT_INPUTS, Column, checked, optional_inputs, quantities_of
from pricing.instruments import TERMS, TERMS_OF
from pricing.models.model import Model
from pricing.rates.instruments import RATE_TERMS_OF
from pricing.schedules import CURVES, OF_A_CONTRACT


class SpotContracts:
    """A call's arguments, checked and broadcast. With no model, they hold a price whose volatility is sought."""

    failure = "the method did not converge"

    def __init__(
        self,
        model: Model | None,
        instrument: ArrayLike,
        method: str,
        accuracy: Accuracy,
        inputs: Mapping[str, ArrayLike | None],
    ) -> None:
        self.method, self.accuracy = method, accuracy
        self.model, self.instrument = model, np.asarray(instrument, dtype=str)
        self.names = np.unique(self.instrument).tolist() if self.instrument.shape else [str(self.instrument)]
        if strangers := [name for name in self.names if name not in (TERMS_OF if model else SOLVERS)]:
            if strangers[0] in RATE_TERMS_OF:
                raise PricingError(f"a {strangers[0]} needs a model of rates")
            raise PricingError(unknown("instrument", strangers[0], TERMS_OF if model else SOLVERS))
        given, unchecked = _with_defaults(inputs), [] if model else ["price"]
        if not given.keys() >= {"right", "spot", "strike", "t"}:
            raise InputError("an option needs its right, spot, strike and t")
        right = given.pop("right")
        quantities = list(dict.fromkeys(one for name in self.names for one in quantities_of(model, name)))
        needed = [one.name for one in quantities if one.default is None]
        needed += [model.surface] if model and model.surface else []
        optional = [other for name in self.names for other in optional_inputs(model, name)]
        check_names(given, [*needed, *unchecked], [*optional, *(one.name for one in quantities)], accuracy)
        columns = {"sign": _signs(right)} | as_columns(given, TEXT_INPUTS)
        self.shape = broadcast_shape(self.instrument, columns)
        texts = {name: np.broadcast_to(columns.pop(name), self.shape).ravel() for name in TEXT_INPUTS if name in given}
        self.batch = Batch.of(**columns | {"sign": np.broadcast_to(columns["sign"], self.shape)}).replace(**texts)
        self._plain = (
            given.keys() == {*(one.name for one in quantities), *unchecked}
            and not texts
            and given.keys().isdisjoint(TERMS)
            and "basket" not in self.names
            and unremarkable(quantities, columns)
        )
        for doubt in () if self._plain else doubts(quantities, self.batch.columns):
            warnings.warn(doubt.cause, stacklevel=4)

    def prices(self) -> tuple[Array, Array]:
        """And their standard errors."""
        out, errors = np.zeros((2, len(self.batch)))
        for rows, method, batch in self._by_method():
            if method.estimate:
                out[rows], errors[rows] = method.estimate(batch, self.accuracy)[:2]
            else:
                out[rows] = method.price(batch, self.accuracy)
        return out, errors

    def greeks(self) -> dict[str, Array]:
        out = np.empty((len(Greeks._fields), len(self.batch)))
        for rows, method, batch in self._by_method():
            out[:, rows] = method.greeks(batch, self.accuracy)
        return dict(zip(Greeks._fields, out, strict=True))

    def volatilities(self) -> tuple[Array, Column]:
        """And the reason for each NaN."""
        sigma, why = np.full(len(self.batch), np.nan), np.full(len(self.batch), "", dtype=object)
        for name, rows, batch in self._by_instrument():
            implied = SOLVERS[name](batch, np.nan_to_num(batch["price"], nan=-1.0), self.accuracy)
            sigma[rows], why[rows] = implied.sigma, implied.reasons
        why[np.isnan(self.batch["price"])] = NO_PRICE
        return sigma, why

    def _by_instrument(self) -> Iterator[tuple[str, Rows, Batch]]:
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

    def _by_method(self) -> Iterator[tuple[Rows, Method, Batch]]:
        assert self.model
        for name, rows, batch in self._by_instrument():
            for needs, own in by_needs(name, batch):
                places = rows if isinstance(own, slice) else np.arange(len(self.batch))[rows][own]
                method, part = find_method(self.model, name, self.method, needs), batch.take(own)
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
    if isinstance(right, str) and right in SIGNS:
        return np.array(SIGNS[right])
    words = np.asarray(right, dtype=str)
    signs = np.select([words == "call", words == "put"], [1.0, -1.0], 0.0)
    for word in np.unique(words[signs == 0]).tolist():
        if word.lower() not in SIGNS:
            raise InputError(unknown("right", word, ("call", "put")))
        signs[words == word] = SIGNS[word.lower()]
    return signs
