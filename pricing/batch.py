"""What a method is given and what it gives back."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sized
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.options import Options, SpotMoves

Accuracy = Literal["fast", "standard", "high"]
DAY = 1 / 365
POINT = 0.01  # vega and rho are quoted per point of volatility or rate


@dataclass(frozen=True)
class Batch:
    """Contracts of one instrument under one model, as equally long columns of checked numbers.

    The columns are those of `Options`, the model's parameters and the instrument's terms.
    """

    columns: Mapping[str, Vector]

    @classmethod
    def of(cls, **columns: ArrayLike) -> Batch:
        """Broadcast and flatten."""
        table = np.empty((len(columns), *np.broadcast(*columns.values()).shape))
        for row, column in enumerate(columns.values()):
            table[row] = column
        return cls(dict(zip(columns, table.reshape(len(columns), table[0].size), strict=True)))

    def __getitem__(self, name: str) -> Vector:
        return self.columns[name]

    def __len__(self) -> int:
        return len(self.columns["spot"])

    @property
    def options(self) -> Options:
        return Options(*(self.columns[name] for name in Options._fields))

    def take(self, rows: NDArray[Any] | slice) -> Batch:
        return Batch({name: column[rows] for name, column in self.columns.items()})

    def replace(self, **columns: Vector) -> Batch:
        return Batch({**self.columns, **columns})

    def a_day_later(self) -> Batch:
        return self.replace(t=np.maximum(self["t"] - DAY, 0))


class Greeks(NamedTuple):
    """For one unit. Vega and rho are per POINT, rho with spot and q held; theta is the change over one DAY."""

    price: Vector
    delta: Vector
    gamma: Vector
    vega: Vector
    theta: Vector
    rho: Vector


@dataclass(frozen=True)
class Method:
    """One way to price a batch. A row that the method cannot bring to its accuracy comes back as NaN."""

    name: str
    price: Callable[[Batch, Accuracy], Vector]
    greeks: Callable[[Batch, Accuracy], Greeks]
    revalue: Callable[[Batch, SpotMoves, Accuracy], Matrix]  # a row for each contract, a column for each scenario


def spot_moves(factors: ArrayLike, series: ArrayLike) -> SpotMoves:
    table = np.array(factors, dtype=np.float64, order="C", ndmin=2)
    return SpotMoves(table, np.log(table), np.array(series, dtype=np.int64))


def no_moves(rows: Sized) -> SpotMoves:
    return SpotMoves(np.ones((1, 1)), np.zeros((1, 1)), np.zeros(len(rows), np.int64))
