"""dr = kappa (theta - r) dt + sigma sqrt(r) dW, with r(0) = r0. The rate may touch zero."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pricing.batch import Accuracy
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.paths import SquareRoot, quadratic_exponential
from pricing.models.model import Pick, Quantity, Span
from pricing.rates.contracts import Discount, Swaptions
from pricing.rates.decay import memory
from pricing.rates.jamshidian import break_even, lognormal_bonds, payments
from pricing.rates.models.model import LEVEL, RATE, REVERSION, RateModel, Values, along
from pricing.rates.quoted import Array
from pricing.rates.walks import Noise, Plan, Walk

NEARLY_NORMAL = 1e8  # a chi-square with a larger mean is slow to sum, and its skew is worth under 1e-9
PARAMETERS = (
    replace(RATE, low=0, span=Span(0, 0.3, 0.001)),
    REVERSION,
    replace(LEVEL, low=0, span=Span(1e-4, 3, 0.01)),
    Quantity("sigma", 0, 10, unusual=1.01, implausible=3, span=Span(5e-4, 1, 0.01)),
)


class ChiSquare(NamedTuple):
    """A noncentral one times a scale. Its mean has two parts, which stay finite as the scale goes to zero."""

    scale: Array
    central: Array
    noncentral: Array

    @property
    def variance(self) -> Array:
        return np.asarray(2 * self.scale * (self.central + 2 * self.noncentral))

    def cumulants(self, u: Array) -> Array:
        """log E[exp(u x)]."""
        from scipy.special import log1p  # NumPy's loses the digits of small complex numbers

        twice = np.maximum(2 * self.scale, 1e-100)
        return np.asarray(self.noncentral * u / (1 - twice * u) - self.central / twice * log1p(-twice * u))

    def below(self, x: Array) -> Array:
        from scipy.special import chndtr

        degrees = np.maximum(self.central / self.scale, 1e-14)
        return np.asarray(chndtr(np.maximum(x, 0) / self.scale, degrees, self.noncentral / self.scale))


class Root(NamedTuple):
    """One square-root factor."""

    r0: Array
    kappa: Array
    theta: Array
    sigma: Array

    @property
    def gamma(self) -> Array:
        return np.asarray(np.maximum(np.hypot(self.kappa, np.sqrt(2) * self.sigma), 1e-100))

    def bond(self, life: Array) -> tuple[Array, Array]:
        """A bond is exp(first - second r)."""
        both, held = self.gamma + self.kappa, memory(self.gamma, life)
        bend = np.maximum(self.sigma**2 / both * held, 1e-100)
        return 2 * self.kappa * self.theta / both * (-held * np.log1p(-bend) / bend - life), held / (1 - bend)

    def law(self, expiry: Array, slope: Array) -> ChiSquare:
        """Of the factor at expiry, in the measure of the bond that then has this slope."""
        decay, held = np.exp(-self.gamma * expiry), memory(self.gamma, expiry)
        share = 1 / (2 * decay + (self.kappa + self.gamma + self.sigma**2 * slope) * held)
        central = 2 * self.kappa * self.theta * held * share
        return ChiSquare(self.sigma**2 * held * share / 2, central, 4 * decay * self.r0 * share**2)


def curve(values: Values, times: Array) -> Array:
    root = Root(*along(values, Root._fields, times))
    level, slope = root.bond(times)
    return np.asarray(np.exp(level - slope * root.r0))


def options(values: Values, contracts: Swaptions, discount: Discount, _: Accuracy) -> Vector:
    root, expiry = Root(*along(values, Root._fields, contracts.times)), contracts.expiry[:, None]
    (levels, slopes), amounts = root.bond(contracts.times - expiry), payments(contracts)
    law, worth = root.law(expiry, slopes), amounts * discount(contracts.times)
    mean = (law.central + law.noncentral)[:, 0]
    skewed = (mean > 0) & (mean < NEARLY_NORMAL * law.scale[:, 0])
    level = break_even(amounts * np.exp(levels), slopes, 0, 1e6)
    below = law.below(np.where(skewed, level, 0)[:, None])
    prices = np.maximum((worth * ((contracts.sign[:, None] > 0) - below)).sum(axis=1), 0)
    if skewed.all():
        return np.asarray(prices)
    return np.where(skewed, prices, lognormal_bonds(contracts.sign, worth, slopes * np.sqrt(law.variance[:, :1])))


def summed_walk(factors: Sequence[Values], plan: Plan) -> Walk:
    """Of independent factors, by Andersen's quadratic-exponential steps."""
    times, roots = plan.grid(), [Root(*(one[name] for name in Root._fields)) for one in factors]

    def states(noise: Noise) -> Iterator[Matrix]:
        """The factors and, last, the integral of their sum."""
        yield (state := np.repeat(np.array([*(root.r0 for root in roots), 0.0])[:, None], noise.size, axis=1))
        integral, shock = np.empty((2, noise.size))
        for dt, normals in zip(np.diff(times).tolist(), noise.normals, strict=True):
            for (_, *process), z, factor in zip(roots, normals, state, strict=False):
                quadratic_exponential(SquareRoot._make(map(float, (*process, dt))), z, factor, integral, shock)
                state[-1] += integral
            yield state

    def bonds(place: int, maturities: Vector) -> Callable[[Matrix], Matrix]:
        levels, slopes = zip(*(root.bond(maturities - times[place]) for root in roots), strict=True)
        level, loads = np.sum(levels, axis=0)[:, None], np.column_stack([*slopes, np.ones(len(maturities))])
        return lambda state: np.exp(level - loads @ state)

    return Walk(times, len(roots), states, bonds)


def guess(vol: float, rate: float, pick: Pick) -> dict[str, float]:
    rate = max(rate, 0.002)
    return {
        "r0": rate * pick(0.5, 1.2),
        "kappa": pick(0.02, 0.6),
        "theta": rate + pick(0.002, 0.05),
        "sigma": vol / rate**0.5 * pick(0.5, 2),
    }


CIR = RateModel(
    "cir",
    PARAMETERS,
    guess,
    options,
    "jamshidian",
    lambda values, _, plan: summed_walk([values], plan),
    curve,
    seconds=(5e-5, 0.3),
)
