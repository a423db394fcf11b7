"""What a law's moments say before any integral is taken: where they are finite, and what may be left out."""

import math
from typing import NamedTuple

import numpy as np

from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.lanes import WIDTH
from pricing.kernels.points import evaluate, new_points
from pricing.kernels.transform import VALUE
from pricing.models.laws import Law, Numbers

LARGEST_LOG_MOMENT = 1e4  # beyond it a moment is as good as infinite: it bounds no tail that a float can hold
ROUNDING = 1e-15  # of a sum, as a share of the sizes of its terms
_RUNGS = 2 ** (np.arange(4 * WIDTH) / 3)


class Side(NamedTuple):
    """The finite moments at s = 1 + gap (direction 1) or s = -gap (direction -1), for a ladder of gaps."""

    law: Law
    direction: int
    gaps: Vector
    log_moments: Vector
    beyond: float  # the next gap

    @classmethod
    def of(cls, law: Law, direction: int) -> "Side":
        return cls._along(law, direction, np.geomspace(1e-4, 200 + 200 / math.sqrt(law.variance), 128))

    @classmethod
    def _along(cls, law: Law, direction: int, gaps: Vector) -> "Side":
        logs = law(0.5 + direction * (0.5 + gaps)).real
        count = int(np.logical_and.accumulate(np.abs(logs) < LARGEST_LOG_MOMENT).sum())
        return cls(law, direction, gaps[:count], logs[:count], gaps[min(count, len(gaps) - 1)])

    def s(self, gap: float) -> float:
        return 0.5 + self.direction * (0.5 + gap)

    def edge(self) -> float:
        """The farthest s that is known to have a moment."""
        side, gap = self, self.gaps.max(initial=0)
        for _ in range(4):
            side = self._along(self.law, self.direction, np.linspace(gap, side.beyond, 128))
            gap = side.gaps.max(initial=gap)
        return self.s(gap)

    def reach(self, tolerance: float) -> float:
        """The |x| beyond which Chernoff's bound on an excess, E[exp(sX)] exp((s - 1) x), is below the tolerance."""
        digits = -math.log(tolerance)
        if self.direction > 0:
            return float(np.min((digits + self.log_moments) / self.gaps, initial=math.inf))
        return float(np.min((digits + self.log_moments) / (1 + self.gaps), initial=digits))


class Support(NamedTuple):
    """Outside lowest < x < highest there is no excess, to a tolerance."""

    lowest: float
    highest: float

    @classmethod
    def of(cls, law: Law, tolerance: float) -> "Support":
        return cls(-Side.of(law, 1).reach(tolerance), Side.of(law, -1).reach(tolerance))

    def holds(self, x: Vector) -> Numbers:
        return (self.lowest < x) & (x < self.highest)


class Decay(NamedTuple):
    """A law's transform up the line s = c + iu, at a ladder of u."""

    s: Numbers
    moments: Numbers
    slack: Vector  # by how much the log of their size can rise again farther up

    @classmethod
    def of(cls, law: Law, c: float) -> "Decay":
        s = c + 0.25j / math.sqrt(law.variance) * _RUNGS
        return cls(s, np.exp(law(s)), np.concatenate([_slack(law, part) for part in s.reshape(-1, WIDTH)]))

    @property
    def ceiling(self) -> Vector:
        return np.asarray((np.abs(self.moments) + np.finfo(float).tiny) * np.exp(self.slack))

    def cutoff(self, sizes: Vector, quantity: int, tolerance: float) -> float:
        """The u beyond which a transform of these sizes adds less than the tolerance to H's integral, or infinity."""
        u = self.s.imag
        parts = np.maximum.accumulate(sizes[::-1])[::-1] * np.abs(weight(quantity, self.s)) * u * (_RUNGS[1] - 1)
        remainders = np.cumsum(parts[::-1])[::-1] + 100 * parts[-1]  # the last term stands for all beyond the ladder
        return float(np.min(u[remainders < tolerance], initial=math.inf))


def _slack(law: Law, s: Numbers) -> Vector:
    """A model leaves it behind for the last WIDTH points that it was asked."""
    points, asked = new_points(), law.origin + law.stretch * s[None]
    evaluate(law.address, law.parameters[None], points, asked.real.copy(), asked.imag.copy())
    return points.slack


def weight(quantity: int, s: Numbers) -> Numbers:
    """Of the transform in H's integral."""
    return np.asarray(1 / (math.pi * (1 - s) * (s if quantity == VALUE else 1)))


def without_variance(quantity: int, x: Vector) -> Vector:
    """H less its excess."""
    return np.exp(-np.maximum(x, 0)) if quantity == VALUE else np.heaviside(-x, 0.5)


def taylor_terms(law: Law, s: Vector, radius: Vector, count: int) -> Matrix:
    """The log moments' k-th derivative times radius^k / k!, for k < count, by Cauchy's integral around each s."""
    upper_half = np.exp(2j * math.pi * np.arange(count // 2 + 1) / count)
    return np.fft.hfft(law(s[:, None] + radius[:, None] * upper_half), count) / count
