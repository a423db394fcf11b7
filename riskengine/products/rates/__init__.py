"""Bonds, swaps and options on rates, on the one curve of their currency."""

import datetime as dt
import functools
from collections.abc import Collection, Iterator
from typing import Self

import numpy as np
import polars as pl

from pricing.batch import DAY, Greeks
from pricing.costs import Workload, holding_seconds
from pricing.market.curve import YEAR
from pricing.rates.catalogue import RATE_MODELS
from pricing.rates.holdings import CAPS, HELD, OPTIONS
from pricing.rates.revaluation import Book, Markets
from riskengine.market import tables as declared
from riskengine.products.product import ALWAYS, Changes, Needs, Product, Values
from riskengine.products.rates import greeks
from riskengine.products.rates.fixings import Fixings
from riskengine.products.rates.scenarios import CurveScenarios
from riskengine.products.rates.schedule import Schedule
from riskengine.products.rates.terms import COLUMNS, OF_THE_DAY, RESULTS, RULES, is_one_of
from riskengine.products.rates.volatilities import LACKS_A_VOLATILITY, with_volatilities
from riskengine.rows import Floats, Mask, blocks, where
from riskengine.scenarios.factors import Kind
from riskengine.scenarios.historical import VAR_WINDOW
from riskengine.scenarios.matrix import Scenarios
from riskengine.tables import with_all

_PRICES_AT_ONCE = 2**23  # more than for options, as each block works out its own discount factors


class Rates(Product):
    """Each is for a notional of 1. Those of a currency that has no curve all fail."""

    instruments = HELD
    terms = COLUMNS
    changing_terms = OF_THE_DAY
    rules = RULES
    results = RESULTS
    market_tables = (
        *(declared.CURVE_QUOTES, declared.CONVENTIONS),
        *(declared.FIXINGS, declared.RATE_OPTIONS, declared.RATE_MODELS),
    )

    @classmethod
    def needs(cls, as_of: dt.date) -> Needs:
        return Needs(curve=ALWAYS)

    def seconds(self, work: Workload) -> Floats:
        positions, model = with_all(self.positions, COLUMNS), self.market.rate_model(self.currency)
        is_modelled = LACKS_A_VOLATILITY & (is_one_of("bond_option") | self._quoted_volatilities.is_empty())
        each = np.select(
            [where(positions, ~is_one_of(*CAPS, *OPTIONS)), where(positions, ~is_modelled)],
            [holding_seconds(work, has_options=False), holding_seconds(work, has_options=True)],
            holding_seconds(work, has_options=True, model=model and RATE_MODELS[model.name]),
        )
        days = (positions["maturity"] - self.market.as_of).dt.total_days().to_numpy()
        return np.asarray(np.maximum(days / YEAR, 1) * each)

    @property
    def _quoted_volatilities(self) -> pl.DataFrame:
        return self.market[declared.RATE_OPTIONS].filter(currency=self.currency)

    @property
    def _has_a_curve(self) -> bool:
        return self.currency in self.market.bootstraps

    @functools.cached_property
    def contracts(self) -> pl.DataFrame:
        """The positions, with the fixings and the volatilities that the market has for those that state none."""
        contracts = with_all(self.positions, COLUMNS)
        if not (self._has_a_curve and contracts.height):
            return contracts
        if self.currency in self.market[declared.FIXINGS]["currency"]:
            contracts = Fixings(contracts, self.market, self.currency).filled()
        return with_volatilities(contracts, self._quoted_volatilities, self.market.bootstraps[self.currency])

    @property
    def completed_terms(self) -> pl.DataFrame:
        return self.contracts.select(name for name in OF_THE_DAY if self.contracts[name].count())

    def _schedule_of(self, contracts: pl.DataFrame, horizon: int = 0) -> Schedule:
        return Schedule(contracts, self.market, self.currency, self.pricing.accuracy, horizon)

    @functools.cached_property
    def _schedule(self) -> Schedule:
        return self._schedule_of(self.contracts)

    @functools.cached_property
    def _today(self) -> Markets:
        return greeks.unmoved(self.market.bootstraps[self.currency])

    @functools.cached_property
    def _book(self) -> Book:
        """What prices all the positions. Those that it cannot price are failed."""
        schedule, failures = self._schedule, self.failures
        failures.add(np.array(list(schedule.parts.faults), int), schedule.parts.faults.values())
        is_unpriced, book = schedule.is_unpriced, schedule.book()
        is_on_a_bond = where(self.positions, is_one_of("bond_option"))
        failures.add(
            np.flatnonzero(is_unpriced & is_on_a_bond), "a bond's option needs a rate_model such as hull_white"
        )
        cause = "there is no volatility: fill its normal_vol or black_vol, or give rate_options or a rate_model"
        failures.add(np.flatnonzero(is_unpriced), cause)
        for options in book.options:
            cause = "its forward rate is not above zero, which Black's model needs: give a normal_vol"
            failures.add(options.lack_a_lognormal_forward(self._today), cause)
        return book

    @functools.cached_property
    def is_expired(self) -> Mask:
        return ~self._schedule.has_payments if self._has_a_curve else np.zeros(self.positions.height, bool)

    @property
    def has_time_left(self) -> Mask:
        return ~self.is_expired | self.failures.failed

    def value(self) -> Values:
        none = np.zeros(self.positions.height)
        if not self._has_a_curve:
            self.failures.add(self.live, f"there is no curve{self._in_its_currency('for')}")
            return Values(Greeks(*[none] * len(Greeks._fields)), pl.DataFrame())
        book, today, schedule = self._book, self._today, self._schedule
        price, a_day_later = (book.prices(market)[:, 0] for market in (today, today._replace(elapsed=DAY)))
        vega = np.where(schedule.has_options, greeks.vega(book, today), 0)
        par_rates = greeks.par_rates(self.contracts, schedule.parts, self.market.bootstraps[self.currency], price)
        return Values(
            Greeks(price, none, none, vega, a_day_later - price, self.rho_by_tenor.sum(axis=1)),
            schedule.marks(),
            figures={"par_rate": par_rates, "accrued_interest": schedule.parts.accrued_interest},
            amounts={"dv01": self.dv01_by_quote.sum(axis=1)},
        )

    @functools.cached_property
    def rho_by_tenor(self) -> Floats:
        return greeks.rho_by_tenor(self._book, self._today) if self._has_a_curve else super().rho_by_tenor

    def moved(self, scenarios: Scenarios) -> Iterator[Changes]:
        if not self._has_a_curve:
            return
        whole, curves = self._book, CurveScenarios(self.market, self.currency, scenarios)
        for place in curves.without_a_curve.tolist():
            rates = f"the rates{self._in_its_currency('in')}"
            self.warnings.append(f"{scenarios.windows[place]} leaves out {rates}: its quotes make no curve")
        for place in scenarios.without_rates().tolist():
            self.warnings.append(f"{scenarios.windows[place]} leaves out bonds and swaps: it has no history of rates")
        left_out = np.union1d(curves.without_a_curve, scenarios.without_rates()).tolist()
        if VAR_WINDOW in curves.standing_still:
            self.warnings.append(f"the rates{self._in_its_currency('in')} never move in VaR, so they show no risk")
        is_live = ~self.is_expired & ~self.failures.failed
        for rows in blocks(np.arange(self.positions.height), len(scenarios), _PRICES_AT_ONCE):
            book = whole if len(rows) == self.positions.height else self._schedule_of(self.contracts[rows]).book()
            today, gains = curves.changes(book)
            kept = slice(None) if is_live[rows].all() else is_live[rows]
            yield Changes(rows[kept], today[kept], gains[kept], left_out)

    def bumped(self, bumps: Scenarios) -> Iterator[Changes]:
        return self.moved(bumps)

    def stepped(self, kinds: Collection[Kind], later: Self) -> Floats:
        if not self._has_a_curve:
            return super().stepped(kinds, later)
        days, market = (later.market.as_of - self.market.as_of).days, self._today
        schedule = self._schedule_of(self.contracts, days)
        today = schedule.book().prices(market)[:, 0]
        if Kind.RATE in kinds and later._has_a_curve:
            market = later._today
        if Kind.TIME in kinds:
            market = market._replace(elapsed=days / YEAR)
        if Kind.VOL in kinds:
            vols = later.contracts.select("id", *declared.RATE_VOLS)
            contracts = self.contracts.update(vols, on="id", include_nulls=True)
            schedule = schedule.repriced(contracts, later.market.rate_model(later.currency))
        return np.where(schedule.is_unpriced, np.nan, schedule.book().prices(market)[:, 0] - today)

    def paid(self, later: Self) -> Floats:
        if not self._has_a_curve:
            return super().paid(later)
        days = (later.market.as_of - self.market.as_of).days
        payments = self._schedule_of(self.contracts, days).book(paid_by=later.market.as_of)
        return payments.prices(self._today._replace(elapsed=days / YEAR))[:, 0]

    def _in_its_currency(self, preposition: str) -> str:
        return f" {preposition} {self.currency}" * (self.currency != self.market.currency)
