"""One day's positions in rates beside that day's curve and volatilities."""

import datetime as dt
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from pricing.batch import Accuracy
from pricing.kernels.jit import Matrix, Vector
from pricing.rates.catalogue import RATE_MODELS
from pricing.rates.conventions import Conventions
from pricing.rates.dates import as_dates
from pricing.rates.flows import Parts
from pricing.rates.holdings import HELD, Holdings, Legs
from pricing.rates.revaluation import Book, Markets, Pricer
from riskengine.market.curves import bootstrap_of
from riskengine.rows import Failures, floats, texts

VOLS = {"normal_vol": "normal", "black_vol": "black"}
OF_THE_DAY = ("fixing", "next_fixing", *VOLS)  # the other terms make the contract
RATE_TERMS = pl.Schema(
    {"start": pl.Date, "maturity": pl.Date, "day_count": pl.String}
    | dict.fromkeys(("rate", "spread", "frequency", "float_frequency", *OF_THE_DAY), pl.Float64)
)
IN_RATES = pl.col("instrument").is_in(HELD)


def with_rate_terms(positions: pl.DataFrame) -> pl.DataFrame:
    return positions.with_columns(
        pl.lit(None, kind).alias(name) for name, kind in RATE_TERMS.items() if name not in positions
    )


def holdings_of(positions: pl.DataFrame) -> Holdings:
    gains = pl.col("right").is_in(("payer", "put")).fill_null(False) | (pl.col("instrument") == "cap")
    table = with_rate_terms(positions).with_columns(
        sign=pl.when(gains).then(1.0).otherwise(-1.0), rate=pl.col("rate").fill_null(0)
    )
    columns: dict[str, Any] = {name: as_dates(table[name].to_numpy()) for name in ("start", "maturity", "expiry")}
    columns |= {"instrument": texts(table, "instrument").astype(str), "day_count": texts(table, "day_count")}
    return Holdings._make(columns[name] if name in columns else floats(table, name) for name in Holdings._fields)


class Desk:
    """`model` has a name under "model" and its parameters, and serves the options that have no volatility."""

    def __init__(
        self,
        positions: pl.DataFrame,
        curve_quotes: pl.DataFrame,
        as_of: str,
        accuracy: Accuracy,
        conventions: dict[str, Any],
        model: dict[str, Any] | None,
        horizon: int = 0,
    ) -> None:
        self.positions, self.as_of, self._accuracy = positions, dt.date.fromisoformat(as_of), accuracy
        self.bootstrap = bootstrap_of(curve_quotes, self.as_of, Conventions(**conventions))
        self.curve = self.bootstrap.curve()
        self.today = Markets(self.curve.nodes.weights, self.curve.logs[:, None])
        self.parts = Parts(Legs(holdings_of(positions), self.as_of, self.bootstrap.conventions, horizon))
        self.has_options = np.zeros(positions.height, bool)
        for own in self.parts.options:
            self.has_options[own.holding] = True
        self.is_live = self.has_options | (np.bincount(self.parts.flows.holding, minlength=positions.height) > 0)
        self.pricers = list(self.pricers_of(positions, model))

    def pricers_of(self, positions: pl.DataFrame, model: dict[str, Any] | None) -> Iterator[Pricer]:
        left, of_a_bond = self.has_options.copy(), (positions["instrument"] == "bond_option").to_numpy()
        for column, name in VOLS.items():
            sigma = floats(positions, column)
            chosen = left & ~np.isnan(sigma) & ~of_a_bond
            yield Pricer(RATE_MODELS[name], {"sigma": sigma}, chosen)
            left = left & ~chosen
        if model:
            chosen = left & ~(of_a_bond & (model["model"] in VOLS.values()))
            values = {name: value for name, value in model.items() if name != "model"}
            yield Pricer(RATE_MODELS[model["model"]], values, chosen)
            left = left & ~chosen
        # With no time left, no model is needed.
        for own in self.parts.options:
            left[own.holding[own.swaptions.expiry > 0]] = False
        yield Pricer(RATE_MODELS["normal"], {"sigma": 0.0}, left)

    def book(self, pricers: list[Pricer] | None = None, paid_by: dt.date | None = None) -> Book:
        flows, options = self.parts.flows, self.parts.options
        if paid_by:
            flows = flows.take(flows.paid <= as_dates(paid_by))
            options = [own.take(own.paid <= as_dates(paid_by)) for own in options]
        return Book(flows, options, pricers or self.pricers, self.positions.height, self.as_of, self._accuracy)

    def at_quotes(self, shifts: Matrix, vol_factors: Vector | float = 1.0) -> Markets:
        """The curve built anew for each row of shifts of its quotes."""
        return Markets(self.curve.nodes.weights, self.bootstrap.solve(self.bootstrap.rates + shifts).T, vol_factors)

    def add_faults(self, book: Book, failures: Failures) -> None:
        failures.add(np.array(list(self.parts.faults), int), self.parts.faults.values())
        unpriced = self.has_options & ~np.any([pricer.chosen for pricer in self.pricers], axis=0)
        of_a_bond = (self.positions["instrument"] == "bond_option").to_numpy()
        failures.add(np.flatnonzero(unpriced & of_a_bond), "a bond's option needs a rate_model such as hull_white")
        cause = "there is no volatility: fill its normal_vol or black_vol, or give rate_options or a rate_model"
        failures.add(np.flatnonzero(unpriced), cause)
        for own in book.options:
            cause = "its forward rate is not above zero, which Black's model needs: give a normal_vol"
            failures.add(own.lack_a_lognormal_forward(self.today), cause)
