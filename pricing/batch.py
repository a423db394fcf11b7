"""What a method is given and what it gives back."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sized
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.options import MarketMoves, Options, SpotMoves

Accuracy = Literal["fast", "standard", "high"]
DAY = 1 / 365
POINT = 0.01  # vega and rho are quoted per point of volatility or rate
BASIS_POINT = 1e-4
# The most by which an option's gain in any scenario is wrong, over its spot. With cash dividends it is DIVIDEND_ERROR.
SCENARIO_ERRORS: dict[Accuracy, float] = {"fast": 2e-5, "standard": 4e-6}
DIVIDEND_ERROR = 4e-5
NOT_CONVERGED = "the method did not reach its accuracy for these inputs"


@dataclass(frozen=True)
class Batch:
    """Contracts of one instrument under one model, as equally long columns of checked numbers.

    The columns are those of `Options`, the model's parameters and the instrument's terms. Some may hold a schedule or
    a surface, or None, for each row; the times in those count from `elapsed` years ago.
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

    def without(self, *names: str) -> Batch:
        return Batch({name: column for name, column in self.columns.items() if name not in names})

    def optional(self, name: str) -> Vector:
        return self.columns[name] if name in self.columns else np.zeros(len(self))

    def holding(self, name: str) -> Iterator[tuple[Any, NDArray[np.int64]]]:
        """Each schedule or surface of a column, with its rows."""
        rows: dict[Any, list[int]] = {}
        for row, one in enumerate(self.columns.get(name, ())):
            rows.setdefault(one, []).append(row)
        return ((one, np.array(own)) for one, own in rows.items() if one is not None)

    def later(self, time: float | Vector) -> Batch:
        return self.replace(t=np.maximum(self["t"] - time, 0), elapsed=self.optional("elapsed") + time)

    def a_day_later(self) -> Batch:
        return self.later(DAY)


class Greeks(NamedTuple):
    """For one unit. Vega and rho are per POINT, rho with spot and q held; theta is the change over one DAY."""

    price: Vector
    delta: Vector
    gamma: Vector
    vega: Vector
    theta: Vector
    rho: Vector


class Estimates(NamedTuple):
    price: Vector
    stderr: Vector
    paths: Vector


@dataclass(frozen=True)
class Method:
    """One way to price a batch. A row that the method cannot bring to its accuracy comes back as NaN."""

    name: str
    price: Callable[[Batch, Accuracy], Vector]
    greeks: Callable[[Batch, Accuracy], Greeks]
    revalue: Callable[[Batch, SpotMoves, Accuracy], Matrix]  # a row for each contract, a column for each scenario
    handles: frozenset[str] = frozenset()  # of the features in `instruments.FEATURES`
    faults: Callable[[Batch], dict[int, str]] = lambda _: {}  # the rows that it is known not to suit, and why
    failure: str = NOT_CONVERGED  # what a NaN means
    estimate: Callable[[Batch, Accuracy], Estimates] | None = None  # if its prices are random
    # Prices in scenarios that move more than the spot, within SCENARIO_ERRORS, and NaN where it cannot vouch for that.
    interpolate: Callable[[Batch, MarketMoves, Accuracy], Matrix] | None = None


def spot_moves(factors: ArrayLike, series: ArrayLike) -> SpotMoves:
    table = np.array(factors, dtype=np.float64, order="C", ndmin=2)
    return SpotMoves(table, np.log(table), np.array(series, dtype=np.int64))


def no_moves(rows: Sized) -> SpotMoves:
    return SpotMoves(np.ones((1, 1)), np.zeros((1, 1)), np.zeros(len(rows), np.int64))
