"""The calculator's side for instruments on rates."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from closebell.calculator.arguments import NO_PRICE, Array, as_columns, broadcast_shape, check_names, refuse, renamed
from closebell.errors import InputError
from pricing.batch import Accuracy, Batch
from pricing.blas import one_blas_thread
from pricing.checks import doubts
from pricing.inputs import TEXT_INPUTS, Column
from pricing.rates.catalogue import RATE_MODELS
from pricing.rates.inputs import checked, inputs_of, quantities_of
from pricing.rates.instruments import QUOTED, RIGHT_WORDS
from pricing.rates.methods import OFF_TARGET, Pricer, find_pricer

_TEXTS = (*TEXT_INPUTS, "right", "loadings")


class RateContracts:
    """A call's arguments, checked and broadcast."""

    def __init__(
        self,
        model: str,
        instrument: ArrayLike,
        method: str,
        accuracy: Accuracy,
        inputs: Mapping[str, ArrayLike | None],
        *extra: str,
    ) -> None:
        instruments, given = np.asarray(instrument, dtype=str), renamed(inputs)
        self.accuracy, self.model = accuracy, RATE_MODELS[model]
        self.pricers = [find_pricer(self.model, name, method) for name in np.unique(instruments).tolist()]
        self.failure = self.model.failure + f", or {OFF_TARGET}" * ("target_error" in given)
        known = [name for pricer in self.pricers for name in inputs_of(self.model, pricer.instrument)]
        check_names(given, list(extra), [*known, "right"] if self.pricers else list(given), accuracy)
        columns = as_columns(given, _TEXTS)
        for word, meaning in RIGHT_WORDS.items() if "right" in columns else ():
            columns["right"] = np.where(columns["right"] == word, meaning, columns["right"])
        self.shape = broadcast_shape(instruments, columns)
        self.instruments = np.broadcast_to(instruments, self.shape).ravel()
        self.columns = {name: np.broadcast_to(column, self.shape).ravel() for name, column in columns.items()}

    def _groups(self) -> Iterator[tuple[Column, Pricer, Batch]]:
        for pricer in self.pricers:
            rows = np.flatnonzero(self.instruments == pricer.instrument)
            names = inputs_of(pricer.model, pricer.instrument)
            given = {name: column[rows] for name, column in self.columns.items() if name in names}
            batch, found = checked(pricer.model, pricer.instrument, given, len(rows))
            refuse(pricer.faults(batch) | found, rows, self.shape)
            for doubt in doubts(quantities_of(pricer.model, pricer.instrument), batch.columns):
                warnings.warn(doubt.cause, stacklevel=4)
            with one_blas_thread():  # while the caller prices it
                yield rows, pricer, batch

    def prices(self) -> tuple[Array, Array]:
        """And their standard errors."""
        out, errors = np.empty((2, len(self.instruments)))
        for rows, pricer, batch in self._groups():
            out[rows], errors[rows], _ = pricer.estimate(batch, self.accuracy)
        return out, errors

    def greeks(self) -> dict[str, Array]:
        out = {name: np.empty(len(self.instruments)) for name in ("price", "vega", "rho")}
        for rows, pricer, batch in self._groups():
            found = pricer.greeks(batch, self.accuracy)
            for name, column in out.items():
                column[rows] = getattr(found, name)
        return out

    def volatilities(self) -> tuple[Array, Column]:
        """And the reason for each NaN."""
        if any(pricer.instrument not in QUOTED for pricer in self.pricers):
            raise InputError("of rates, only caps, floors and swaptions have a volatility")
        quote: Literal["black", "normal"] = "black" if self.model.name == "black" else "normal"
        sigma, why = np.empty(len(self.instruments)), np.empty(len(self.instruments), object)
        for rows, pricer, batch in self._groups():
            implied = pricer.implied(quote, batch, self.columns["price"][rows], batch.optional("shift"))
            sigma[rows], why[rows] = implied.sigma, implied.reasons
        why[np.isnan(self.columns["price"])] = NO_PRICE
        return sigma, why
