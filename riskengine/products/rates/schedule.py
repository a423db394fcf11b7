"""Positions in rates taken apart into amounts on dates and options on swaps, with the model that prices each option."""

import copy
import datetime as dt
from collections.abc import Iterator
from typing import Self

import numpy as np
import polars as pl

from pricing.batch import Accuracy
from pricing.rates.catalogue import RATE_MODELS
from pricing.rates.dates import as_dates
from pricing.rates.flows import Parts
from pricing.rates.holdings import Legs
from pricing.rates.revaluation import Book, Pricer
from riskengine.market.snapshot import Market, RateModel
from riskengine.market.tables import RATE_VOLS
from riskengine.products.rates.terms import holdings_of
from riskengine.rows import Mask, floats


class Schedule:
    """All that some positions of one currency will pay. Their periods are exact for the next `horizon` days too."""

    def __init__(
        self, positions: pl.DataFrame, market: Market, currency: str, accuracy: Accuracy, horizon: int = 0
    ) -> None:
        self._count, self._as_of, self._accuracy = positions.height, market.as_of, accuracy
        self.parts = Parts(Legs(holdings_of(positions), market.as_of, market.conventions(currency), horizon))
        self.has_options = np.zeros(positions.height, bool)
        for options in self.parts.options:
            self.has_options[options.holding] = True
        self.has_payments = self.has_options | (np.bincount(self.parts.flows.holding, minlength=positions.height) > 0)
        self.pricers = list(self._pricers(positions, market.rate_model(currency)))

    def repriced(self, positions: pl.DataFrame, model: RateModel | None) -> Self:
        """The same payments, with the volatilities of these positions and this model."""
        schedule = copy.copy(self)
        schedule.pricers = list(self._pricers(positions, model))
        return schedule

    def _pricers(self, positions: pl.DataFrame, model: RateModel | None) -> Iterator[Pricer]:
        """An option is priced at its own volatility, or else by the model. The last is for those with no time left."""
        is_left, is_on_a_bond = self.has_options.copy(), (positions["instrument"] == "bond_option").to_numpy()
        for column, name in RATE_VOLS.items():
            sigma = floats(positions, column)
            yield Pricer(RATE_MODELS[name], {"sigma": sigma}, chosen := is_left & ~np.isnan(sigma) & ~is_on_a_bond)
            is_left = is_left & ~chosen
        if model:
            chosen = is_left & ~(is_on_a_bond & (model.name in RATE_VOLS.values()))
            yield Pricer(RATE_MODELS[model.name], dict(model.parameters), chosen)
            is_left = is_left & ~chosen
        for options in self.parts.options:
            is_left[options.holding[options.swaptions.expiry > 0]] = False
        yield Pricer(RATE_MODELS["normal"], {"sigma": 0.0}, is_left)

    @property
    def is_unpriced(self) -> Mask:
        """Whether each position has options that no model takes."""
        return np.asarray(self.has_options & ~np.any([pricer.chosen for pricer in self.pricers], axis=0))

    def book(self, paid_by: dt.date | None = None) -> Book:
        """What prices the positions on many curves at once; or just their payments up to a day."""
        flows, options = self.parts.flows, self.parts.options
        if paid_by:
            flows = flows.take(flows.paid <= as_dates(paid_by))
            options = [own.take(own.paid <= as_dates(paid_by)) for own in options]
        return Book(flows, options, self.pricers, self._count, self._as_of, self._accuracy)

    def marks(self) -> pl.DataFrame:
        """The mark, method, model and volatility by which each position is priced."""
        method, model = np.full(self._count, "discounting", object), np.full(self._count, None)
        vol, (*modelled, at_expiry) = np.full(self._count, np.nan), self.pricers
        for pricer in modelled:
            method[pricer.chosen], model[pricer.chosen] = pricer.model.method, pricer.model.name
            vol = np.where(pricer.chosen, pricer.values.get("sigma", np.nan), vol)
        method[at_expiry.chosen] = "payoff"
        words = {"method": method, "model": model, "mark": np.where(self.has_options, "model", "curve")}
        columns = [pl.Series(name, cells.tolist(), pl.String) for name, cells in words.items()]
        return pl.DataFrame([*columns, pl.Series("vol", vol, nan_to_null=True)])
