"""What is believed of the parameters before the data. Without a law of its own, each is uniform within its bounds."""

import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

from pricing.estimation.parameters import Range, Space
from pricing.kernels.jit import Vector

Law = Literal["normal", "lognormal", "gamma", "beta"]


class Prior(NamedTuple):
    """By the mean and sd of the parameter itself, before its bounds cut the law off. A beta law spans the bounds."""

    law: Law
    mean: float
    sd: float

    def shapes(self, bounds: Range) -> tuple[float, float]:
        """Of a beta law; they are positive only if there is one with this mean and sd."""
        width = bounds.high - bounds.low
        share = (self.mean - bounds.low) / width
        size = share * (1 - share) * (width / self.sd) ** 2 - 1
        return share * size, (1 - share) * size

    def log_density(self, value: float, bounds: Range) -> float:
        """But for a constant."""
        if self.law == "normal":
            return -0.5 * ((value - self.mean) / self.sd) ** 2
        if self.law == "beta":
            (left, right), margin = self.shapes(bounds), 1e-9 * (bounds.high - bounds.low)
            above, below = max(value - bounds.low, margin), max(bounds.high - value, margin)
            return (left - 1) * math.log(above) + (right - 1) * math.log(below)
        log, variation = math.log(max(value, 1e-300)), (self.sd / self.mean) ** 2
        if self.law == "gamma":
            return (1 / variation - 1) * log - value / (self.mean * variation)
        variance = math.log1p(variation)
        return -log - 0.5 * (log - math.log(self.mean) + variance / 2) ** 2 / variance


class Priors(NamedTuple):
    laws: Mapping[str, Prior]

    def log_density(self, space: Space, point: Vector) -> float:
        """Of the coordinates, so with their Jacobian."""
        values = space.values(point)
        bounded = ((self.laws.get(one.name), values[one.name], bounds) for one, bounds in space.free.items())
        own = sum(prior.log_density(value, bounds) for prior, value, bounds in bounded if prior)
        return own + sum(math.log(max(slope, 1e-300)) for slope in space.slopes(point))
