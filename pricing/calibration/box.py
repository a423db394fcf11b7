"""The parameters that a fit may move, and the coordinates in which it moves them."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from pricing.kernels.jit import Matrix, Vector
from pricing.models.model import Model

Values = Mapping[str, float]
Flags = NDArray[np.bool_]

WELL_INSIDE, JUST_INSIDE = 1.002, 1 + 1e-12  # Feller ratios


class Box:
    def __init__(
        self, model: Model, fixed: Values, bounds: Mapping[str, Sequence[float]], first: Values, feller: bool = False
    ) -> None:
        """The usual bounds widen to take in the first start."""
        free = [one for one in model.parameters if one.name not in fixed]
        self.model, self.names = model, [one.name for one in free]
        self._places = [model.names.index(name) for name in self.names]
        self._unit: Vector = np.array([one.span.unit for one in free])
        self._linear = np.array([one.span.linear for one in free], bool)
        self._set = {*fixed, *bounds}
        self._feller = [model.names.index(name) for name in model.feller if feller]

        def ends(name: str, low: float, high: float) -> Sequence[float]:
            start = first.get(name, low)
            return (fixed[name],) * 2 if name in fixed else bounds.get(name) or (min(low, start), max(high, start))

        self._least, self._most = np.array([ends(one.name, one.span.low, one.span.high) for one in model.parameters]).T
        self.low, self.high = self.points(np.array([self._least, self._most]))

    def __len__(self) -> int:
        return len(self.names)

    def _coordinates(self, values: Matrix) -> Matrix:
        return np.where(self._linear, values / self._unit, np.arcsinh(values / self._unit))

    def points(self, values: Matrix) -> Matrix:
        return self._coordinates(values[:, self._places])

    def point(self, values: Values) -> Vector:
        """NaN for a parameter that is not among them."""
        return self._coordinates(np.array([values.get(name, np.nan) for name in self.names]))

    def values(self, points: Matrix, feller_ratio: float = JUST_INSIDE) -> Matrix:
        """A row of all the model's parameters for each point. Beyond a bound or Feller's limit, they are on it."""
        table = np.empty((len(points), len(self._least)))
        table[:] = self._least
        moved = self._unit * np.where(self._linear, points, np.sinh(points))
        inside = np.where(points >= self.high, self._most[self._places], moved)
        table[:, self._places] = np.where(points <= self.low, self._least[self._places], inside)
        if self._feller:  # the volatility gives way first, then the speed, then the level
            for place, power in zip(np.roll(self._feller, 1), (-2, 1, 1), strict=True):
                lack = np.maximum(feller_ratio / self._ratios(table), 1)
                table[:, place] = np.clip(table[:, place] * lack ** (1 / power), self._least[place], self._most[place])
        return table

    def _ratios(self, table: Matrix) -> Vector:
        speed, level, volatility = table[:, self._feller].T
        return np.asarray(np.maximum(2 * speed * level, 1e-100) / np.maximum(volatility**2, 1e-100))

    @property
    def feasible(self) -> bool:
        return not self._feller or bool(self._ratios(self.values(self.high[None]))[0] >= 1)

    def retracted(self, point: Vector) -> Vector:
        """From beyond Feller's limit, where a coordinate has no effect, to where it has."""
        return self.clip(self.points(self.values(point[None], WELL_INSIDE))[0]) if self._feller else point

    def slopes(self, point: Vector) -> Vector:
        return self._unit * np.where(self._linear, 1, np.cosh(point))

    def clip(self, point: Vector) -> Vector:
        return np.asarray(np.minimum(np.maximum(point, self.low), self.high))

    def on_bound(self, point: Vector) -> Flags:
        on_the_box = (point <= self.low) | (point >= self.high)
        return np.asarray(on_the_box | (np.abs(self.retracted(point) - point) > 1e-9) if self._feller else on_the_box)

    def guess(self, shares: Vector, vol: float, spot: float, given: Values) -> Vector:
        """Each share, from 0 to 1, runs through a parameter's plausible values, or between the user's bounds."""
        every = np.full(len(self._least), 0.5)
        every[self._places] = shares
        within = self.values((self.low + (self.high - self.low) * shares)[None])[0].tolist()
        chosen = {
            name: value for name, value in zip(self.model.names, within, strict=True) if name in self._set
        } | dict(given)
        remaining = iter(every.tolist())

        def pick(low: float, high: float, name: str = "") -> float:
            share = next(remaining)
            return chosen.get(name, float(low * (high / low) ** share if low > 0 else low + (high - low) * share))

        return self.clip(self.point(self.model.guess(vol, spot, pick) | chosen))
