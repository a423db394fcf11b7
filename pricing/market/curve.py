"""Discount curves, with the log of the discount factor linear in time between pillars."""

from typing import NamedTuple

import numpy as np

from pricing.kernels.jit import Vector

YEAR = 365  # days, in every time that a curve or a model is given


class Curve(NamedTuple):
    """Continuous zero rates at increasing positive times. Outside them the zero rate is flat."""

    t: Vector
    rate: Vector

    def zero_rate(self, t: Vector) -> Vector:
        inside = np.clip(t, self.t[0], self.t[-1])
        return np.asarray(np.interp(inside, self.t, self.rate * self.t) / inside)

    def discount(self, t: Vector) -> Vector:
        return np.exp(-self.zero_rate(t) * t)
