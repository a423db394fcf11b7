"""Barriers that knock in, from a method for those that knock out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricing.batch import Accuracy, Batch, Greeks, Method
from pricing.instruments import barriers, pays_dividends
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.options import SpotMoves

Numbers = NDArray[Any]


@dataclass(frozen=True)
class KnockIn:
    """It is the plain option less a knock-out that pays the payoff less the rebate, and has no rebate of its own."""

    knock_out: Method
    plain: Method
    plain_with_dividends: Method

    def method(self) -> Method:
        return replace(self.knock_out, price=self.price, greeks=self.greeks, revalue=self.revalue)

    def _combined(self, batch: Batch, compute: Callable[[Method, Batch, Numbers], Numbers]) -> Numbers:
        """compute(method, batch, its rows) has a first axis of rows."""
        knocks_in, rebate, paying = barriers(batch)[2], batch["rebate"], pays_dividends(batch)
        out = compute(
            self.knock_out, batch.replace(rebate=rebate * ~knocks_in, cash=rebate * knocks_in), np.arange(len(batch))
        )
        for method, chosen in ((self.plain, knocks_in & ~paying), (self.plain_with_dividends, knocks_in & paying)):
            if len(rows := np.flatnonzero(chosen)):
                out[rows] = compute(method, batch.take(rows), rows) - out[rows]
        return out

    def price(self, batch: Batch, accuracy: Accuracy) -> Vector:
        return np.maximum(self._combined(batch, lambda method, own, _: method.price(own, accuracy)), 0)

    def revalue(self, batch: Batch, moves: SpotMoves, accuracy: Accuracy) -> Matrix:
        def prices(method: Method, own: Batch, rows: Numbers) -> Matrix:
            return method.revalue(own, moves._replace(series=moves.series[rows]), accuracy)

        return np.maximum(self._combined(batch, prices), 0)

    def greeks(self, batch: Batch, accuracy: Accuracy) -> Greeks:
        price, *others = self._combined(batch, lambda method, own, _: np.column_stack(method.greeks(own, accuracy))).T
        return Greeks(np.maximum(price, 0), *others)
