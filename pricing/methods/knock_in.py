"""Barriers that knock in, from a method for those that knock out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricing.batch import Accuracy, Batch, Greeks, Method
from pricing.instruments import barriers, features, pays_dividends
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.options import SpotMoves
from pricing.methods.across_solves import across_solves_of

Numbers = NDArray[Any]


@dataclass(frozen=True)
class KnockIn:
    """It is the plain option less a knock-out that pays the payoff less the rebate, and has no rebate of its own."""

    knock_out: Method
    plain: Method
    plain_with_dividends: Method

    def method(self) -> Method:
        interpolate = across_solves_of(self.knock_out, self.revalue)
        return replace(
            self.knock_out, price=self.price, greeks=self.greeks, revalue=self.revalue, interpolate=interpolate
        )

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

    def _bounded(self, batch: Batch, prices: Numbers, compute: Callable[[Method, Batch, Numbers], Numbers]) -> Numbers:
        """With no rebate, it is worth at most the plain option, which a grid gets only to its tolerance."""
        inexact = pays_dividends(batch) | features("barrier", batch).get("sizes", False) | bool(self.plain.handles)
        if len(rows := np.flatnonzero(~inexact & (batch["rebate"] == 0))):
            plain = compute(self.plain, batch.take(rows), rows)
            prices[rows] = np.where(prices[rows] > plain, plain, prices[rows])
        return np.maximum(prices, 0)

    def price(self, batch: Batch, accuracy: Accuracy) -> Vector:
        def prices(method: Method, own: Batch, _: Numbers) -> Vector:
            return method.price(own, accuracy)

        return self._bounded(batch, self._combined(batch, prices), prices)

    def revalue(self, batch: Batch, moves: SpotMoves, accuracy: Accuracy) -> Matrix:
        def prices(method: Method, own: Batch, rows: Numbers) -> Matrix:
            return method.revalue(own, moves._replace(series=moves.series[rows]), accuracy)

        return self._bounded(batch, self._combined(batch, prices), prices)

    def greeks(self, batch: Batch, accuracy: Accuracy) -> Greeks:
        price, *others = self._combined(batch, lambda method, own, _: np.column_stack(method.greeks(own, accuracy))).T
        return Greeks(self._bounded(batch, price, lambda method, own, _: method.price(own, accuracy)), *others)
