"""Any product's positions in any scenarios, with the moves of their currency and without the histories they lack."""

from collections.abc import Iterator
from typing import TypeVar

import numpy as np
import polars as pl

from riskengine.products.product import Changes, Product
from riskengine.rows import Mask
from riskengine.scenarios.factors import Factor, Kind
from riskengine.scenarios.matrix import LaterClose, Scenarios

P = TypeVar("P", bound=Product)


class Revaluation:
    """The gains of one unit of each live position, in today's units of its currency.

    `is_left_out` says for each position and window whether the position cannot be moved in it. It then has no gain
    there. That is complete only once all the changes have been taken.
    """

    def __init__(self, product: Product, scenarios: Scenarios) -> None:
        self._product, self._scenarios = product, scenarios
        self._is_foreign = product.currency != product.market.currency
        self.is_left_out: Mask = np.zeros((product.positions.height, len(scenarios.windows)), bool)
        if len(scenarios):
            exposures = product.exposures(product.positions, product.market)
            exposures[Kind.FX] = np.full(product.positions.height, self._is_foreign)
            for kind, is_exposed in exposures.items():
                if scenarios.moving(kind):
                    self.is_left_out |= is_exposed[:, None] & scenarios.lacking(kind, product.positions)

    def __iter__(self) -> Iterator[Changes]:
        """A block of positions at a time, so that memory stays small."""
        product, scenarios = self._product, self._scenarios
        if scenarios.later:
            yield self._steps(at_later_close(product, scenarios.later))
            return
        (fx,) = scenarios.of_factors([Factor(Kind.FX, product.currency)])
        for block in product.moved(scenarios) if len(scenarios) else ():
            gains = block.gains
            if self._is_foreign and (fx != 1).any():
                gains = gains * fx + block.values[:, None] * (fx - 1)
            self.is_left_out[np.ix_(block.rows, np.array(block.left_out, int))] = True
            if (is_left_out := self.is_left_out[block.rows]).any():
                gains[is_left_out[:, scenarios.window_of]] = 0
            yield block._replace(gains=gains)

    def _steps(self, later: Product) -> Changes:
        product, rows, scenarios = self._product, self._product.live, self._scenarios
        gains = [product.stepped(scenarios.kinds_moved(column), later)[rows] for column in range(len(scenarios))]
        return Changes(rows, product.values.greeks.price[rows], np.column_stack(gains))


def at_later_close(product: P, later: LaterClose) -> P:
    """Those of a product's positions that are still held at a later close, beside that close's market.

    One that settles daily earns its margin up to that close even if it is gone by then, so all of those are kept.
    """
    currency = later.market.currency if product.currency == product.market.currency else product.currency
    if product.settles_daily:
        return type(product)(product.positions, later.market, currency, product.pricing)
    positions = later.positions.join(product.positions, on="id", how="semi", maintain_order="left")
    positions = later.market.with_currencies(positions)
    positions = positions.filter(pl.col("instrument").is_in(list(product.instruments)), currency=currency)
    return type(product)(positions, later.market, currency, product.pricing)
