"""The quotes that a model is fitted to, as European options on known forwards."""

import functools
import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricing.batch import Batch
from pricing.implied import european_volatility
from pricing.kernels.jit import Vector

FEW_EXPIRIES, FEW_STRIKES = 10, 24  # of a thinned surface, and of each of its expiries


@dataclass(frozen=True)
class Targets:
    sign: Vector
    strike: Vector
    t: Vector
    spot: Vector
    forward: Vector
    discount: Vector
    price: Vector
    half_spread: Vector  # NaN where there is only a price

    def __len__(self) -> int:
        return len(self.t)

    def take(self, rows: NDArray[Any]) -> "Targets":
        return Targets(*(getattr(self, field.name)[rows] for field in fields(self)))

    @functools.cached_property
    def batch(self) -> Batch:
        r = -np.log(self.discount) / self.t
        q = r - np.log(self.forward / self.spot) / self.t
        return Batch.of(sign=self.sign, spot=self.spot, strike=self.strike, t=self.t, r=r, q=q)

    @functools.cached_property
    def moneyness(self) -> Vector:
        return np.log(self.forward / self.strike)

    @functools.cached_property
    def intrinsic(self) -> Vector:
        return np.maximum(self.sign * self.discount * (self.forward - self.strike), 0)

    @functools.cached_property
    def vol(self) -> Vector:
        return european_volatility(self.batch, self.price).sigma

    @property
    def d1(self) -> Vector:
        deviation = self.vol * np.sqrt(self.t)
        return self.moneyness / deviation + deviation / 2

    @property
    def vega_at_the_money(self) -> Vector:
        return self.discount * self.forward * np.sqrt(self.t / (2 * math.pi))

    @property
    def vega(self) -> Vector:
        return self.vega_at_the_money * np.exp(-0.5 * self.d1**2)

    @property
    def typical_vol(self) -> float:
        """Of the quarter of the quotes that is nearest the money."""
        return float(np.median(self.vol[np.argsort(np.abs(self.d1), kind="stable")[: 1 + len(self) // 4]]))

    def thinned(self) -> "Targets":
        """Enough of a large surface to find the right valley on."""
        if len(self) <= 2 * FEW_EXPIRIES * FEW_STRIKES:
            return self
        times = np.unique(self.t)
        order = np.argsort(self.strike, kind="stable")
        expiries = [order[self.t[order] == t] for t in _spread(times, FEW_EXPIRIES)]
        return self.take(
            np.concatenate([_spread(rows, FEW_EXPIRIES * FEW_STRIKES // len(expiries)) for rows in expiries])
        )


def _spread(values: NDArray[Any], most: int) -> NDArray[Any]:
    return np.asarray(values[np.unique(np.linspace(0, len(values) - 1, most).round().astype(int))])
