"""Particle marginal Metropolis-Hastings, with a random walk that adapts during the warm-up and is then fixed."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from pricing.estimation.filters.particles import Particles
from pricing.estimation.parameters import generator
from pricing.estimation.search import reach
from pricing.estimation.surface import Surface
from pricing.kernels.jit import Matrix, Vector

FIRST_WEIGHT = 50  # the first covariance counts as so many draws
OVERDISPERSION = 2.0  # of the chains' starts, so that R-hat can tell whether they have met
SCALE = 2.2  # of a step, over the root of the dimension: a little below the best for an exact likelihood
MOST_RHAT, LEAST_ESS = 1.05, 100


class Walker(NamedTuple):
    """All that one iteration hands to the next."""

    iteration: int
    point: Vector
    height: float  # as it was estimated when the point was accepted; estimating it again would bias the chain
    mean: Vector
    covariance: Matrix


@dataclasses.dataclass(frozen=True)
class Chain:
    surface: Surface
    warmup: int
    seed: int
    number: int

    def _random(self, iteration: int) -> np.random.Generator:
        return generator(self.seed, self.number, iteration + 1)

    def _height(self, point: Vector, random: np.random.Generator) -> float:
        surface, seed = self.surface, int(random.integers(2**63))
        if (point < surface.space.low).any() or (point > surface.space.high).any():
            return -math.inf
        if isinstance(surface.filter, Particles):
            surface = dataclasses.replace(surface, filter=dataclasses.replace(surface.filter, seed=seed))
        return float(surface.daily(point).sum())

    def begin(self, mode: Vector, covariance: Matrix) -> Walker:
        """Near the mode. Where the covariance there is unknown or boundless, a rough one takes its place."""
        space, random, widest = self.surface.space, self._random(0), reach(self.surface)
        sd = np.sqrt(np.nan_to_num(covariance).diagonal())
        shrink = np.minimum(widest / np.maximum(sd, 1e-300), 1)
        covariance = np.nan_to_num(covariance) * shrink * shrink[:, None] + np.diag((0.1 * widest * (sd == 0)) ** 2)
        point = np.clip(mode + OVERDISPERSION * _step(covariance, random), space.low, space.high)
        return Walker(0, point, self._height(point, random), mode, covariance)

    def advance(self, walker: Walker) -> tuple[Walker, bool]:
        """One iteration, and whether it moved."""
        iteration, point, height, mean, covariance = walker
        random = self._random(iteration + 1)
        proposal = point + SCALE / math.sqrt(len(point)) * _step(covariance, random)
        proposed = self._height(proposal, random)
        if accepted := proposed > height - random.standard_exponential():
            point, height = proposal, proposed
        if iteration < self.warmup:
            rate, gap = 1 / (FIRST_WEIGHT + iteration), point - mean
            mean, covariance = mean + rate * gap, (1 - rate) * covariance + rate * gap * gap[:, None]
        return Walker(iteration + 1, point, height, mean, covariance), bool(accepted)


def _step(covariance: Matrix, random: np.random.Generator) -> Vector:
    root = np.linalg.cholesky(covariance + 1e-9 * np.diag(covariance.diagonal()))
    return np.asarray(root @ random.standard_normal(len(root)))


def diagnose(draws: Matrix) -> tuple[float, float]:
    """Rank-normalised split R-hat and the bulk effective sample size, from a row for each chain."""
    from arviz_stats.base import array_stats

    halves = draws[:, : draws.shape[1] // 2], draws[:, -(draws.shape[1] // 2) :]
    if not any(np.ptp(half, axis=1).any() for half in halves):
        return math.nan, 0.0
    with np.errstate(all="ignore"):
        return float(array_stats.rhat(draws)), float(array_stats.ess(draws))
