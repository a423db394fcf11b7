"""What holds exactly of early exercise, and a grid gets only to its tolerance."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricing.batch import Accuracy, Batch, Greeks, Method
from pricing.instruments import features
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.options import SpotMoves
from pricing.methods.across_solves import across_solves_of
from pricing.methods.american.regions import put_rates

Numbers = NDArray[Any]


@dataclass(frozen=True)
class AtLeastEuropean:
    """The option is never worth less than a European, and no more if exercise earns no interest or yield."""

    grid: Method
    european: Method
    is_martingale: Callable[[Batch], NDArray[np.bool_]]  # the spot, but for its carry

    def method(self) -> Method:
        interpolate = across_solves_of(self.grid, self.revalue)
        return replace(self.grid, price=self.price, greeks=self.greeks, revalue=self.revalue, interpolate=interpolate)

    def _both(self, batch: Batch, compute: Callable[[Method, Numbers], Matrix]) -> tuple[Matrix, Matrix]:
        """compute(method, rows) has a first axis of rows. Where the European does not apply it is NaN."""
        needs, (r, q), everyone = features("american", batch), put_rates(batch), np.arange(len(batch))
        plain = ~(needs.get("dividends", False) | needs.get("sizes", np.zeros(len(batch), bool)))
        pointless = plain & ~needs.get("curves", ~plain) & (r <= 0) & (q >= r) & self.is_martingale(batch)
        if not plain.any():
            return compute(self.grid, everyone), np.full((len(batch), 1), np.nan)
        european = compute(self.european, everyone[plain])
        floors = np.full((len(batch), european.shape[1]), np.nan)
        floors[plain] = european
        own = floors.copy()
        own[~pointless] = compute(self.grid, everyone[~pointless])
        return own, floors

    def revalue(self, batch: Batch, moves: SpotMoves, accuracy: Accuracy) -> Matrix:
        def prices(method: Method, rows: Numbers) -> Matrix:
            return method.revalue(batch.take(rows), moves._replace(series=moves.series[rows]), accuracy)

        own, floors = self._both(batch, prices)
        return np.where(floors > own, floors, own)

    def price(self, batch: Batch, accuracy: Accuracy) -> Vector:
        own, floors = self._both(batch, lambda method, rows: method.price(batch.take(rows), accuracy)[:, None])
        return np.where(floors > own, floors, own)[:, 0]

    def greeks(self, batch: Batch, accuracy: Accuracy) -> Greeks:
        own, floors = self._both(batch, lambda method, rows: np.column_stack(method.greeks(batch.take(rows), accuracy)))
        own[:, 0] = np.where(floors[:, 0] > own[:, 0], floors[:, 0], own[:, 0])
        return Greeks(*own.T)
