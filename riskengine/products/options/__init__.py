"""Options on a spot: every instrument of the catalogue, under every model or marked from quotes."""

import datetime as dt
import functools
from collections.abc import Collection, Iterator
from typing import Self

import numpy as np
import polars as pl

from pricing.batch import Greeks
from pricing.blas import steady_for
from pricing.catalogue import INSTRUMENTS
from pricing.costs import ON_A_GRID, Workload, cost, interpolates
from pricing.instruments import DATE_COUNTS, SEASONING
from riskengine.batches import Group, option_groups
from riskengine.market import tables as declared
from riskengine.market.fits import OF_A_MODEL
from riskengine.market.snapshot import years_to
from riskengine.products.options import marks
from riskengine.products.options.scenarios import OptionScenarios
from riskengine.products.options.terms import COLUMNS, RULES
from riskengine.products.product import Changes, Needs, Product, Values
from riskengine.rows import Failures, Floats, blocks, floats
from riskengine.scenarios.factors import Kind
from riskengine.scenarios.matrix import Scenarios

# The inputs that a step to a later close takes from it.
_STEP_INPUTS = {Kind.VOL: ("model", *OF_A_MODEL), Kind.RATE: ("r", "q", "rates", "yields")}


class Options(Product):
    """Each is priced by the method that the catalogue has for its model and instrument."""

    instruments = INSTRUMENTS
    terms = COLUMNS
    changing_terms = SEASONING
    rules = RULES
    market_tables = (
        *(declared.UNDERLYINGS, declared.ZERO_RATES, declared.FITTED),
        *(declared.CHAINS, declared.SMILES, declared.CHAIN_RATES, declared.OFFERED),
    )

    @classmethod
    def needs(cls, as_of: dt.date) -> Needs:
        expiry = pl.col("expiry")
        return Needs(spot=expiry >= as_of, forward=expiry > as_of, volatility=expiry > as_of)

    def seconds(self, work: Workload) -> Floats:
        inputs = self.market[declared.UNDERLYINGS].select("underlying", "model", f"^({'|'.join(ON_A_GRID)})$")
        rows = self.positions.join(inputs, on="underlying", how="left", maintain_order="left")
        rows = marks.with_methods(marks.with_fitted(rows, self.market).with_columns(mark=pl.lit("model")), self.pricing)
        dates = [pl.col(name) for name in set(DATE_COUNTS.values()) if name in rows.columns]
        dates += [pl.col("dates").str.count_matches("|", literal=True) + 1] if "dates" in rows.columns else []
        rows = rows.select(
            pl.col("model").fill_null("black_scholes"),
            "instrument",
            pl.col("method").fill_null("auto"),
            on_grid=pl.any_horizontal(False, *(pl.col(name).is_not_null() for name in ON_A_GRID if name in rows)),
            dates=pl.max_horizontal(0.0, *dates),
        )
        kinds, paths = rows.unique(), (self.pricing.simulation and self.pricing.simulation.paths) or 0
        seconds = [
            cost(model, instrument, self.pricing.accuracy, method, on_grid, count, paths).seconds(
                work, self.pricing.accuracy != "high" and interpolates(model, instrument, method, on_grid)
            )
            for model, instrument, method, on_grid, count in kinds.rows()
        ]
        kinds = kinds.with_columns(seconds=pl.Series(seconds))
        return floats(rows.join(kinds, on=rows.columns, how="left", maintain_order="left"), "seconds")

    @functools.cached_property
    def contracts(self) -> pl.DataFrame:
        """The options beside all that their prices depend on."""
        contracts = marks.contracts_of(self.positions, self.market, self.currency, self.pricing)
        marks.add_gaps(contracts, self.market, self.failures)
        return contracts

    @functools.cached_property
    def _groups(self) -> list[Group]:
        """The live options by model and method, so that each group is priced in one call."""
        return list(option_groups(self.contracts, ~self.is_expired, self.failures))

    def value(self) -> Values:
        count, accuracy = self.positions.height, self.pricing.accuracy
        greeks, stderr = np.zeros((len(Greeks._fields), count)), np.full(count, np.nan)
        methods = self.contracts["method"].clone()
        for rows, model, method, batch in self._groups:
            with steady_for(model):
                if method.estimate:
                    greeks[0, rows], stderr[rows], _ = method.estimate(batch, accuracy)
                if self.pricing.greeks:
                    greeks[:, rows] = method.greeks(batch, accuracy)
                elif not method.estimate:
                    greeks[0, rows] = method.price(batch, accuracy)
            self.failures.add(rows[np.isnan(greeks[0, rows])], method.failure)
            methods = methods.scatter(rows, method.name)
        marked = marks.beside_own_quotes(self.contracts.with_columns(method=methods), greeks[0])
        is_simulated = ~np.isnan(stderr[self.live])
        figures = {"stderr": stderr} if is_simulated.any() else {}
        return Values(Greeks(floats(marked, "price"), *greeks[1:]), _as_reported(marked), figures)

    def moved(self, scenarios: Scenarios) -> Iterator[Changes]:
        moves = OptionScenarios(self.positions, self.currency, scenarios)
        for group in self._groups:
            for block in blocks(np.flatnonzero(~self.failures.failed[group.rows]), moves.count):
                with steady_for(group.model):
                    changes = moves.changes(group.take(block), self.pricing.accuracy)
                yield changes

    def stepped(self, kinds: Collection[Kind], later: Self) -> Floats:
        contracts = self.contracts
        if Kind.TIME in kinds:
            t = years_to(later.market.as_of, "expiry").clip(0)
            contracts = contracts.with_columns(t=t, elapsed=pl.col("t") - t)
        if inputs := [name for kind in kinds for name in _STEP_INPUTS.get(kind, ()) if name in contracts.columns]:
            timed = later.contracts.filter(pl.col("t") > 0)
            timed = timed.select("id", *(name for name in inputs if name in timed.columns))
            contracts = contracts.update(timed, on="id", include_nulls=True)
        return self._model_prices(contracts) - self._prices_today

    @functools.cached_property
    def _prices_today(self) -> Floats:
        return self._model_prices(self.contracts)

    def _model_prices(self, contracts: pl.DataFrame) -> Floats:
        prices, is_live = np.full(contracts.height, np.nan), ~self.is_expired & ~self.failures.failed
        for group in option_groups(contracts, is_live, Failures(contracts.height)):
            prices[group.rows] = group.method.price(group.batch, self.pricing.accuracy)
        return prices


def _as_reported(marked: pl.DataFrame) -> pl.DataFrame:
    is_timed = pl.col("mark") != "payoff"
    return marked.select(
        "mark",
        "spot",
        "outside",
        pl.when(is_timed).then(pl.col("model", "r", "q")),
        method=pl.when(is_timed).then("method").otherwise("mark"),
        vol=pl.when(is_timed & (pl.col("model") == "black_scholes")).then("sigma"),
    )
