"""Samples of the usual laws, from the counter-based generator.

A sample depends on its stream and its index alone. So a rejection draws a whole new round, of which each index that is
still waiting takes its own number; that keeps common random numbers common when a parameter is bumped.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pricing.kernels import paths
from pricing.kernels.jit import Indices, Vector
from pricing.kernels.random import Place

SEARCHED_UP_TO = 30.0  # the mean of a Poisson count that is found by adding up its chances
TABLED_DEVIATIONS = 12  # on each side of a larger mean
DRIVING, _ROUNDS = 2**15, 2**16  # the first purpose of the normals that drive paths; and how many a rejection may take

Trial = Callable[["Stream", Indices], tuple[Vector, NDArray[np.bool_]]]  # candidates, and which are accepted


class Stream:
    """Each call gives fresh numbers, `size` of them."""

    def __init__(self, size: int, seed: int, block: int = 0, step: int = 0, purpose: int = 0) -> None:
        self.size, self._place, self._calls = size, Place(seed, block, step, purpose), itertools.count()

    def _next(self) -> Place:
        return self._place._replace(purpose=self._place.purpose + next(self._calls))

    def _branch(self) -> "Stream":
        """For a sampler that takes any number of rounds, so that those after it are not displaced."""
        seed, block, step, purpose = self._next()
        return Stream(self.size, seed, block, step, (purpose + 1) * _ROUNDS)

    def uniform(self) -> Vector:
        paths.uniforms(self._next(), out := np.empty(self.size))
        return out

    def normal(self) -> Vector:
        """By Box and Muller."""
        paths.normals(self._next(), out := np.empty(self.size))
        return out

    def inverse_normal(self) -> Vector:
        paths.to_normal(out := self.uniform())
        return out

    def _until_accepted(self, trial: Trial) -> Vector:
        out, waiting, rounds = np.empty(self.size), np.arange(self.size), self._branch()
        while len(waiting):
            values, accepted = trial(rounds, waiting)
            out[waiting], waiting = values, waiting[~accepted & np.isfinite(values)]
        return out

    def polar_normal(self) -> Vector:
        """By Marsaglia."""

        def trial(rounds: Stream, waiting: Indices) -> tuple[Vector, NDArray[np.bool_]]:
            x, y = (2 * rounds.uniform()[waiting] - 1 for _ in range(2))
            square = x * x + y * y
            return x * np.sqrt(np.abs(2 * np.log(square)) / square), square < 1

        return self._until_accepted(trial)

    def rejected_normal(self) -> Vector:
        """From a two-sided exponential."""

        def trial(rounds: Stream, waiting: Indices) -> tuple[Vector, NDArray[np.bool_]]:
            share = 2 * rounds.uniform()[waiting] - 1
            size = -np.log(np.abs(share))
            return np.sign(share) * size, (size - 1) ** 2 < -2 * np.log(rounds.uniform()[waiting])

        return self._until_accepted(trial)

    def _each(self, value: ArrayLike) -> NDArray[Any]:
        return np.broadcast_to(np.asarray(value, float), self.size)

    def gamma(self, shape: ArrayLike) -> Vector:
        """Of scale 1, by Marsaglia and Tsang's rejection at a shape that is greater by 1, and then shrunk."""
        shapes = self._each(shape)

        def trial(rounds: Stream, waiting: Indices) -> tuple[Vector, NDArray[np.bool_]]:
            mode, z = shapes[waiting] + 2 / 3, rounds.normal()[waiting]
            step = np.maximum(z / np.sqrt(9 * mode), 1e-15 - 1)
            growth = step * (3 + step * (3 + step))
            return mode * (1 + growth), np.log(rounds.uniform()[waiting]) < z * z / 2 + mode * (
                3 * np.log1p(step) - growth
            )

        larger = self._until_accepted(trial)
        return np.asarray(larger * np.exp(np.maximum(np.log(self.uniform()) / np.maximum(shapes, 1e-100), -600)))

    def beta(self, a: ArrayLike, b: ArrayLike) -> Vector:
        first = self.gamma(a)
        return first / (first + self.gamma(b))

    def poisson(self, mean: ArrayLike) -> Vector:
        """By the inverse transform."""
        from scipy.special import pdtr

        means, shares, counts = self._each(mean), self.uniform(), np.zeros(self.size)
        if (large := means > SEARCHED_UP_TO).any():
            if not np.ndim(mean):  # one table serves all
                reach = TABLED_DEVIATIONS * np.sqrt(means[0])
                table = np.arange(np.floor(max(means[0] - reach, 0)), means[0] + reach)
                return np.asarray(table[0] + np.searchsorted(pdtr(table, means[0]), shares))
            from scipy.stats import poisson

            counts[large] = poisson.ppf(shares[large], means[large])
        rows = np.flatnonzero(~large & (shares > np.exp(-means)))
        chance = np.exp(-means[rows])
        left = shares[rows] - chance
        while len(rows):
            counts[rows] += 1
            chance = chance * means[rows] / counts[rows]
            more = (left > chance) & (chance > 1e-16 * (counts[rows] > means[rows]))
            rows, left, chance = rows[more], (left - chance)[more], chance[more]
        return counts

    def inverse_gaussian(self, mean: ArrayLike, shape: ArrayLike) -> Vector:
        """By Michael, Schucany and Haas. Its variance is mean^3 / shape."""
        half = self._each(mean) * self.normal() ** 2 / (2 * self._each(shape))
        larger = 1 + half + np.sqrt(half * (2 + half))
        return np.asarray(mean * np.where(self.uniform() * (1 + larger) <= larger, 1 / larger, larger))
