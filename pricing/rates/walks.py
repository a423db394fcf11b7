"""What a model gives to a simulation."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pricing.kernels.jit import Matrix, Vector
from pricing.simulation.samplers import Stream

SAME_DAY = 1e-6  # years: times that are closer are one
FEWEST_STEPS = 16  # where steps are not exact


class Plan(NamedTuple):
    stops: Vector  # at which bonds are valued; in order, and the first is 0
    dates: Vector  # at which any of those bonds matures, and the stops
    steps_a_year: float  # for a short rate
    steps: int  # in all, if the user chose

    def grid(self, pace: float = 1.0, through: Vector | None = None) -> Vector:
        """Times up to the last stop, with about `pace` times the usual steps. They include those it goes `through`."""
        end = self.stops[-1]
        fixed = self.stops if through is None else merged(self.stops, through[through < end])
        return divided(fixed, end / (self.steps or max(pace * self.steps_a_year * end, FEWEST_STEPS)))


class Noise(NamedTuple):
    """For one block of paths."""

    size: int
    normals: Iterator[Matrix]  # for each step, a row for each driver
    stream: Callable[[int], Stream]  # of a step, for other laws


class Walk(NamedTuple):
    times: Vector
    drivers: int
    states: Callable[[Noise], Iterator[Any]]  # at each of the times
    # From a place in `times` and maturities: the bonds' prices over the numeraire, in a row each, given the state.
    bonds: Callable[[int, Vector], Callable[[Any], Matrix]]


def merged(*times: Vector) -> Vector:
    ordered = np.sort(np.concatenate(times))
    return ordered[np.diff(ordered, prepend=-np.inf) > SAME_DAY]


def divided(times: Vector, longest: float) -> Vector:
    """With each gap cut into equal parts."""
    parts = (np.linspace(a, b, math.ceil((b - a) / longest - 1e-9) + 1)[1:] for a, b in itertools.pairwise(times))
    return np.concatenate([times[:1], *parts])


def places(grid: Vector, times: Vector) -> Any:
    """Of times that were merged into it."""
    return np.searchsorted(grid, times - SAME_DAY)


def unbegun(starts: Vector, times: Vector) -> Any:
    """The place of the first period that starts after each time."""
    return np.searchsorted(starts, times + SAME_DAY)


def root_of(covariance: Matrix) -> Matrix:
    """R with R R' = covariance, which may be singular, or a stack. It moves smoothly with the covariance."""
    sizes, axes = np.linalg.eigh(covariance)
    return np.asarray((axes * np.sqrt(np.maximum(sizes, 0))[..., None, :]) @ np.swapaxes(axes, -1, -2))
