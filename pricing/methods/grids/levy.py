"""A Levy model as rates of jumping between the nodes of an even grid, from its density and its exponent alone."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from pricing.batch import Batch
from pricing.kernels.jit import Matrix
from pricing.methods.grids.extent import FARTHEST, LEAST_DEVIATION, Reach
from pricing.models.laws import Law, Numbers, slices_of
from pricing.models.model import Model

_POINTS, _WEIGHTS = leggauss(5)
_POWERS = 2.0 ** np.arange(-4, 21, 0.125)
LARGEST_JUMP = 300.0


class Jumps(NamedTuple):
    """Row 0 is of jumps down, and row 1 of jumps up."""

    rates: Matrix  # by 1, 2, ... cells
    beyond: Matrix  # the rate of all those that are at least so long, also past the grid
    growth_beyond: Matrix  # the same, each weighted by the factor that it puts on the spot

    @property
    def drift(self) -> float:
        """That they give the spot."""
        return float((self.growth_beyond - self.beyond)[:, 0].sum())


class Levy:
    """Of one row."""

    def __init__(self, model: Model, batch: Batch) -> None:
        self.model, self.t = model, float(batch["t"][0])
        self.row = {name: float(batch[name][0]) for name in model.names}
        self.law = Law.of(slices_of(model, batch, np.ones(1)), 0)

    @functools.cached_property
    def _moments(self) -> Matrix:
        """Their logarithms, at the powers 1/2 - _POWERS and 1/2 + _POWERS."""
        with np.errstate(invalid="ignore"):
            return np.asarray(np.nan_to_num(self.law(0.5 + np.outer([-1, 1], _POWERS)).real, nan=np.inf, posinf=np.inf))

    def reach(self, rarity: float, and_back: bool, farthest: float = FARTHEST) -> Reach:
        """By Chernoff's bound, how far a path goes with this log probability; or how far, and then all the way back.

        Paths are weighted by the root of the spot, which is halfway between what puts and calls care about.
        """
        moments = np.maximum(self._moments, 0)
        if and_back:
            both = (np.maximum.outer(*moments) + rarity) / np.add.outer(_POWERS, _POWERS)
            sides = np.full(2, both.min())
        else:
            sides = ((moments + rarity) / _POWERS).min(axis=1)
        deviation = max(np.sqrt(max(self.law.variance, 0)), LEAST_DEVIATION)
        return Reach(np.array([deviation]), *np.clip(sides, 5 * deviation, farthest)[:, None])

    def _sums(self, edges: Numbers, cell: float) -> tuple[Matrix, Matrix]:
        """Gauss's points between the edges, down and up, and the rate of jumps that each stands for."""
        halves = np.diff(edges)[:, None] / 2
        sizes = np.multiply.outer([-1, 1], edges[:-1, None] + halves * (1 + _POINTS))
        density = self.model.jump_density
        with np.errstate(under="ignore"):
            return sizes, halves * _WEIGHTS * density(self.row, sizes, cell / 2) if density else 0 * sizes

    def jumps(self, cell: float, count: int) -> Jumps:
        """Each jump is shared by its two nodes so as to keep its variance, which is second order for any density.

        The shortest jumps and any diffusion are the rates to the next nodes that make the law's moment at 1/2 exact.
        """
        sizes, rates = self._sums(cell * np.arange(1, count + 1), cell)
        variances, farther = rates * sizes**2, (1 + _POINTS) / 2
        shares = np.zeros((2, count))
        shares[:, :-1] += (variances * (1 - farther)).sum(axis=2)
        shares[:, 1:] += (variances * farther).sum(axis=2)
        sizes, rates = self._sums(np.geomspace(cell / 2**30, cell, 31), cell)
        shares[:, 0] += (rates * np.abs(sizes) ** 3).sum(axis=(1, 2)) / cell
        lengths = np.outer([-cell, cell], np.arange(1, count + 1))
        near = shares / lengths**2
        sizes, far = (one.reshape(2, -1) for one in self._sums(np.geomspace(cell * count, LARGEST_JUMP, 200), cell))
        counted = (near * np.expm1(lengths / 2) ** 2).sum() + (far * np.expm1(sizes / 2) ** 2).sum()
        near[:, 0] += (self.law.variance / (4 * self.t) - counted) / (np.expm1(lengths[:, 0] / 2) ** 2).sum()

        def summed(inside: Matrix, outside: Matrix) -> Matrix:
            return np.asarray(np.cumsum(inside[:, ::-1], axis=1)[:, ::-1] + outside.sum(axis=1, keepdims=True))

        return Jumps(near, summed(near, far), summed(near * np.exp(lengths), far * np.exp(sizes)))


def mirrored(jumps: Jumps, cell: float) -> Jumps:
    """As the log strike sees them: the other way, and weighted by their factors."""
    lengths = np.outer([-cell, cell], np.arange(1, jumps.rates.shape[1] + 1))
    return Jumps((jumps.rates * np.exp(lengths))[::-1], jumps.growth_beyond[::-1], jumps.beyond[::-1])
