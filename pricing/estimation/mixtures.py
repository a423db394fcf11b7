"""The law of theta g + sigma sqrt(g) z + resolution z', where g is a gamma or an inverse Gaussian clock.

The closed form of the variance gamma density has a pole at zero once the clock's time is below nu / 2. The last term,
a rounding error of the price, removes it for any parameters. The mixture over g is then summed by the trapezoid rule.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pricing.estimation.parameters import Impossible
from pricing.kernels.jit import Matrix, Vector

FINEST = 1e-6  # the least resolution
STEP = 0.25  # between nodes: half that of log g where g is small, and that of sqrt(g / nu) where it is large
MOST_NODES = 20_000
LARGEST_RETURN = 1.5  # up to which the density is accurate; a table is level beyond it


class Clock(NamedTuple):
    """Its mean is the time, and its variance nu times that."""

    log_density: Callable[[Matrix, Matrix, float], Matrix]  # of g, the time and nu
    log_moment: Callable[[float, float], float]  # log E[exp(w g)] by unit of time, of w and nu
    reach: float  # that moment is finite while w nu is below this


def _gamma(g: Matrix, time: Matrix, nu: float) -> Matrix:
    from scipy.special import gammaln

    return np.asarray(time / nu * np.log(g / nu) - g / nu - gammaln(time / nu) - np.log(g))


def _inverse_gaussian(g: Matrix, time: Matrix, nu: float) -> Matrix:
    return np.log(time) - 0.5 * np.log(2 * math.pi * nu * g**3) - (g - time) ** 2 / (2 * nu * g)


GAMMA = Clock(_gamma, lambda w, nu: -math.log1p(-nu * w) / nu, 1.0)
INVERSE_GAUSSIAN = Clock(_inverse_gaussian, lambda w, nu: 2 * w / (1 + math.sqrt(1 - 2 * nu * w)), 0.5)


@dataclass(frozen=True)
class Mixture:
    clock: Clock
    sigma: float
    nu: float
    theta: float
    resolution: float

    @property
    def variance_rate(self) -> float:
        return self.sigma**2 + self.theta**2 * self.nu

    @property
    def compensator(self) -> float:
        growth = self.theta + self.sigma**2 / 2
        if growth * self.nu >= self.clock.reach:
            raise Impossible(f"the price has no finite mean unless nu (theta + sigma^2 / 2) < {self.clock.reach:g}")
        return -self.clock.log_moment(growth, self.nu)

    def nodes(self, longest: float, largest: float) -> tuple[Vector, Vector]:
        """Values of g and their widths, for times and sizes up to these. Below the first, the rounding is all."""
        unit = 1 / (1 / self.nu + self.theta**2 / (2 * self.sigma**2))
        in_the_tail = largest * math.sqrt(2 * unit) / self.sigma
        top = max(longest + 12 * math.sqrt(self.nu * longest), in_the_tail) + 80 * self.nu
        first = 0.5 * math.log(min(1e-3 * (self.resolution / self.sigma) ** 2 / unit, 1e-12))
        if (last := math.sqrt(top / unit)) - first > MOST_NODES * STEP:
            raise Impossible("nu or sigma is too small for the density to be worked out at this arrival rate")
        places = first + STEP * np.arange(math.ceil((last - first) / STEP) + 1)
        root = np.logaddexp(0, places)
        return unit * root**2, 2 * unit * STEP * root / (1 + np.exp(-places))

    def weights(self, times: Vector, g: Vector, widths: Vector) -> Matrix:
        """A row for each time. The first node takes the mass below it, which for a gamma clock can be nearly all."""
        weights = np.exp(self.clock.log_density(g[None], times[:, None], self.nu)) * widths
        weights[:, 0] += np.where((rest := 1 - weights.sum(axis=1)) > 1e-8, rest, 0)
        return weights

    def _scores(self, sizes: Vector, g: Vector) -> tuple[Matrix, Vector]:
        sd = np.sqrt(self.sigma**2 * g + self.resolution**2)
        return (sizes[:, None] - self.theta * g) / sd, sd

    # The sums go through einsum, whose order does not depend on the number of threads as that of BLAS may.
    def log_density(self, weights: Matrix, sizes: Vector, g: Vector) -> Matrix:
        scores, sd = self._scores(sizes, g)
        normals = np.exp(np.maximum(-0.5 * scores**2, -600)) / (math.sqrt(2 * math.pi) * sd)
        return np.asarray(np.log(np.einsum("tg,sg->ts", weights, normals)))

    def below(self, weights: Matrix, sizes: Vector, g: Vector) -> Matrix:
        from scipy.special import ndtr

        return np.asarray(np.einsum("tg,sg->ts", weights, ndtr(self._scores(sizes, g)[0])))
