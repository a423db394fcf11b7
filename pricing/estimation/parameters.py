"""Parameters, and the coordinates in which a search or a chain moves them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pricing.kernels.jit import Vector

Values = dict[str, float]


class Impossible(ValueError):
    """Parameters that are each in range, but at which the model or its filter cannot run."""


class Scale(NamedTuple):
    """Maps a range to the whole line."""

    forth: Callable[[float], float]
    back: Callable[[float], float]
    slope: Callable[[float], float]  # of the value by the coordinate, at a value
    spread: float  # of the starts of a search, in the coordinate


PLAIN = Scale(float, float, lambda _: 1.0, 0.0)
POSITIVE = Scale(lambda value: math.log(max(value, 1e-300)), lambda at: math.exp(min(at, 300)), float, 0.7)
CORRELATION = Scale(
    lambda value: math.atanh(max(min(value, 1 - 1e-12), 1e-12 - 1)), math.tanh, lambda x: 1 - x * x, 0.5
)


class Parameter(NamedTuple):
    """Its valid range, ends included."""

    name: str
    low: float
    high: float
    scale: Scale = PLAIN
    like: str | None = None  # the parameter whose value it takes if it is not given
    default: float | None = None  # where it is held if it is not given; one that has this is never fitted
    unusual: float = math.inf  # a size beyond which it is perhaps a percentage


class Range(NamedTuple):
    """Where a search starts, and its bounds."""

    start: float
    low: float
    high: float

    @classmethod
    def around(cls, start: float, factor: float, centre: float | None = None) -> "Range":
        return cls(start, (centre or start) / factor, (centre or start) * factor)


@dataclass(frozen=True)
class Space:
    """The parameters that are free, with their ranges, and the values of the others."""

    free: Mapping[Parameter, Range]
    held: Values
    usual: Mapping[str, Range]  # from the data alone, before the user's starts and bounds

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.free]

    def _coordinates(self, end: str, usual: bool = False) -> Vector:
        ranges = ((one, self.usual[one.name] if usual else own) for one, own in self.free.items())
        return np.array([parameter.scale.forth(getattr(range_, end)) for parameter, range_ in ranges])

    @property
    def low(self) -> Vector:
        return self._coordinates("low")

    @property
    def high(self) -> Vector:
        return self._coordinates("high")

    @property
    def width(self) -> Vector:
        """Of the usual bounds, so that narrower ones change no standard error."""
        return self._coordinates("high", usual=True) - self._coordinates("low", usual=True)

    def values(self, point: Vector) -> Values:
        pairs = zip(self.free, point.tolist(), strict=True)
        return self.held | {parameter.name: parameter.scale.back(at) for parameter, at in pairs}

    def slopes(self, point: Vector) -> Vector:
        values = self.values(point)
        return np.array([parameter.scale.slope(values[parameter.name]) for parameter in self.free])

    def holding(self, name: str, value: float) -> "Space":
        free = {one: range_ for one, range_ in self.free.items() if one.name != name}
        return Space(free, self.held | {name: value}, self.usual)

    def start(self, number: int, seed: int) -> Vector:
        """The first is the one that is given. The others are scattered around the data's, in case that is poor."""
        spreads = np.array([parameter.scale.spread for parameter in self.free]) * (number > 0)
        scatter = generator(seed, number, 0).standard_normal(len(spreads))
        return np.asarray(
            np.clip(self._coordinates("start", number > 0) + spreads * np.clip(scatter, -2, 2), self.low, self.high)
        )


def generator(seed: int, stream: int, step: int) -> np.random.Generator:
    return np.random.Generator(np.random.Philox(key=seed, counter=[0, 0, step, stream]))
