"""Shares, and indices that are held as if they were shares."""

import datetime as dt
import functools
from collections.abc import Iterator

import numpy as np
import polars as pl

from pricing.batch import Greeks
from riskengine.market.tables import UNDERLYINGS
from riskengine.products.product import ALWAYS, Changes, Needs, Product, Values, lacks_a_spot
from riskengine.rows import Floats, Mask, blocks, floats
from riskengine.scenarios.factors import Kind
from riskengine.scenarios.matrix import Scenarios


class Stocks(Product):
    """A share is worth its spot under every model."""

    instruments = ("stock",)
    market_tables = (UNDERLYINGS,)

    @classmethod
    def needs(cls, as_of: dt.date) -> Needs:
        return Needs(spot=ALWAYS)

    @functools.cached_property
    def is_expired(self) -> Mask:
        return np.zeros(self.positions.height, bool)

    @functools.cached_property
    def _spots(self) -> Floats:
        listed = self.market[UNDERLYINGS].select("underlying", "spot")
        rows = self.positions.select("underlying").join(listed, on="underlying", how="left", maintain_order="left")
        self.failures.add_where(rows, pl.col("spot").is_null(), lacks_a_spot())
        return floats(rows, "spot")

    def value(self) -> Values:
        spots = self._spots
        marks = pl.DataFrame({"spot": spots}).with_columns(mark=pl.lit("spot"), method=pl.lit("spot"))
        return Values(Greeks(spots, np.ones(len(spots)), *np.zeros((4, len(spots)))), marks)

    def moved(self, scenarios: Scenarios) -> Iterator[Changes]:
        spots, ratios = self._spots, scenarios.of_positions(Kind.SPOT, self.positions)
        for rows in blocks(self.live, len(scenarios)):
            yield Changes(rows, spots[rows], spots[rows, None] * ratios.of(rows) - spots[rows, None])
