"""The log-likelihood as a function of a point, and the memory that lets a search be paused.

A search is deterministic. So its checkpoint is just what it has worked out so far: run again, it races through the
same points from memory and goes on where it stopped, whatever the optimiser keeps inside.
"""

import abc
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pricing.estimation.filters import Filter, Problem
from pricing.estimation.parameters import Impossible, Space
from pricing.estimation.priors import Priors
from pricing.kernels.jit import Matrix, Vector


class Paused(Exception):
    """The budget is spent."""


@dataclass
class Memory:
    budget: float = math.inf  # passes of the filter; the last step may overdraw it
    known: dict[bytes, Vector] = field(default_factory=dict)

    def recall(self, question: bytes, passes: int, work: Callable[[], Vector]) -> Vector:
        if question not in self.known:
            if self.budget <= 0:
                raise Paused
            self.budget -= passes
            self.known[question] = work()
        return self.known[question]


class Slope(NamedTuple):
    gradient: Vector
    spread: Matrix  # the sum of the outer products of the days' gradients, which estimates the information


class Terrain(abc.ABC):
    """What a search needs of a likelihood."""

    space: Space
    memory: Memory
    iterations = 8  # of SLSQP in a round of a climb

    @property
    @abc.abstractmethod
    def count(self) -> int:
        """Of the terms."""

    @abc.abstractmethod
    def terms(self, point: Vector) -> Vector:
        """Of the log-likelihood, about one to a day. Raises Impossible."""

    @property
    def exact(self) -> bool:
        """Whether its curvature alone gives the standard errors."""
        return False

    def daily(self, point: Vector) -> Vector:
        """The terms, which are all minus infinity where the model cannot run."""
        try:
            return self.terms(point)
        except Impossible:
            return np.full(self.count, -np.inf)

    def obstacle(self, point: Vector) -> str:
        """Why the height there is minus infinity."""
        try:
            self.terms(point)
        except Impossible as error:
            return str(error)
        return "the data are impossible there"

    def _question(self, *numbers: Vector) -> bytes:
        """Surfaces that differ in these may share a memory."""
        return np.concatenate((list(self.space.held.values()), *numbers)).tobytes()

    def height(self, point: Vector) -> float:
        question = b"height" + self._question(point)
        return float(self.memory.recall(question, 1, lambda: self.daily(point).sum(keepdims=True))[0])

    def slope(self, point: Vector, steps: Vector) -> Slope:
        question = b"slope" + self._question(point, steps)
        answer = self.memory.recall(question, 2 * len(point), lambda: self._slope(point, steps))
        return Slope(answer[: len(point)], answer[len(point) :].reshape(len(point), -1))

    def _slope(self, point: Vector, steps: Vector) -> Vector:
        scores = np.array([self._scores(point, move) / step for move, step in zip(np.diag(steps), steps, strict=True)])
        return np.concatenate((scores.sum(axis=1), np.einsum("it,jt->ij", scores, scores)), axis=None)

    def _scores(self, point: Vector, move: Vector) -> Vector:
        """By central differences, or on one side where the other is impossible."""
        up, down = self.daily(point + move), self.daily(point - move)
        if np.isfinite(up[0]) and np.isfinite(down[0]):
            return (up - down) / 2
        side, here = up if np.isfinite(up[0]) else down, self.daily(point)
        return (side - here) * (1 if side is up else -1) if np.isfinite(side[0] + here[0]) else np.zeros(len(up))


@dataclass(frozen=True)
class Surface(Terrain):
    """Of a history of closes."""

    problem: Problem  # whose values are set by each point
    space: Space
    filter: Filter
    memory: Memory = field(default_factory=Memory)
    priors: Priors | None = None

    @property
    def count(self) -> int:
        return self.problem.series.count + 1

    def terms(self, point: Vector) -> Vector:
        """Each day's, and then the prior's."""
        days = self.filter.run(self.problem._replace(values=self.space.values(point))).objective
        return np.append(days, self.priors.log_density(self.space, point) if self.priors else 0.0)

    @property
    def exact(self) -> bool:
        return self.filter.exact

    def _question(self, *numbers: Vector) -> bytes:
        return super()._question(np.array([self.problem.resolution]), *numbers)
