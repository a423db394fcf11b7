"""A portfolio with all that its prices depend on, and the slices of it that are valued apart."""

import contextlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from pricing.blas import one_blas_thread
from pricing.costs import TASK_SECONDS
from riskengine.market.snapshot import Market
from riskengine.market.tables import CONVENTIONS, CURRENCIES, CURVE_QUOTES, UNDERLYINGS
from riskengine.portfolio import PRODUCT_OF, Portfolio
from riskengine.products.product import Product
from riskengine.products.settings import Pricing
from riskengine.scenarios.matrix import LaterClose, Scenarios
from riskengine.split import stable_chunks

# Positions that share work are parted last: those of one product and currency share a curve, and so on.
_KEY_BITS = {"family": 8, "underlying": 20, "expiry": 12, "id": 22}
_FOR_ANY_PRODUCT = (UNDERLYINGS, CURRENCIES, CURVE_QUOTES, CONVENTIONS)


@dataclass(frozen=True, eq=False)
class Calculation:
    """What is to be valued, in which market and scenarios, and how. A slice of a calculation is a calculation too."""

    portfolio: Portfolio
    market: Market
    scenarios: Scenarios
    pricing: Pricing

    def products(self) -> Iterator[Product]:
        """The positions of each product and currency. Curves are built on one BLAS thread while the caller has one."""
        with one_blas_thread() if self.market[CURVE_QUOTES].height else contextlib.nullcontext():
            yield from self._products()

    def _products(self) -> Iterator[Product]:
        for product, positions in self.portfolio.by_product():
            positions = self.market.with_currencies(positions)
            currencies = self.market.currencies_of(positions["underlying"].unique())
            for currency in currencies:
                own = positions.filter(currency=currency) if len(currencies) > 1 else positions
                yield product(own, self.market, currency, self.pricing)

    def slices(self) -> Iterator[Self]:
        """Parts of about `TASK_SECONDS` of work at most, each with just the market and the factors that it needs.

        They depend on nothing but the calculation, so its sums are the same however the parts are run.
        """
        if not (products := list(self._products())):
            return
        work = self.scenarios.workload(self.pricing.greeks)
        families = (one.positions.with_columns(family=pl.lit(type(one).__name__ + one.currency)) for one in products)
        seconds = np.concatenate([one.seconds(work) for one in products])
        for chunk in stable_chunks(pl.concat(families), _KEY_BITS, seconds, TASK_SECONDS):
            yield self._of(chunk.select(self.portfolio.positions.columns))

    def _of(self, positions: pl.DataFrame) -> Self:
        underlyings, instruments = (positions[name].unique().to_list() for name in ("underlying", "instrument"))
        scenarios = self.scenarios.only(underlyings, self.market.currencies_of(underlyings))
        if later := scenarios.later:
            still_held = later.positions.join(positions, on="id", how="semi", maintain_order="left")
            scenarios = replace(scenarios, later=LaterClose(still_held, _part(later.market, underlyings, instruments)))
        market = _part(self.market, underlyings, instruments)
        return replace(self, portfolio=Portfolio(positions), market=market, scenarios=scenarios)


def _part(market: Market, underlyings: Collection[str], instruments: Collection[str]) -> Market:
    products = {PRODUCT_OF[name] for name in instruments if name in PRODUCT_OF}
    return market.only(underlyings, [*_FOR_ANY_PRODUCT, *(table for one in products for table in one.market_tables)])
