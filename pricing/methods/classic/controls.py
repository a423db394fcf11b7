"""Control variates for Lewis's integral: transforms that are near a law's, and whose integrals are known."""

import cmath
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pricing.kernels.jit import Vector
from pricing.kernels.transform import VALUE
from pricing.methods.classic.strip import without_variance
from pricing.methods.lognormal import normal_excess
from pricing.models.laws import Law, Numbers

EXP1_ROUNDING = 3e-14  # of SciPy's exp(z) E1(z) / pi, which is at its worst near z = 5


class Control(NamedTuple):
    transform: Callable[[Numbers], Numbers]  # at s = 1/2 + iu, as a function of u
    excess: Callable[[int, Vector], Vector]  # its own, for a quantity and x
    frequency: float  # at which it turns as u grows
    rounding: float  # of its integral


def black(law: Law) -> Control:
    """The normal law that has the same moment at u = 0. The difference then has no poles at s = 0 and s = 1."""
    variance = law.variance
    return Control(
        lambda u: np.exp(-0.5 * variance * (u * u + 0.25)),
        lambda quantity, x: normal_excess(quantity, x, np.sqrt(variance)),
        frequency=0.0,
        rounding=0.0,
    )


def heston_asymptote(law: Law) -> tuple[complex, complex]:
    """The log of a Heston law's transform tends to slope * u + level. They are NaN if it has no such limit."""
    t, v0, kappa, theta, sigma, rho = law.parameters.tolist()
    if sigma * sigma == 0 or abs(rho) == 1:
        return math.nan, math.nan
    total, root = v0 + kappa * theta * t, math.sqrt(1 - rho * rho)
    slope = -total / sigma * complex(root, rho)
    level = (kappa - rho * sigma / 2) * total * complex(1, rho / root)
    level = (level + 2 * kappa * theta * complex(math.log(2 * root), math.asin(rho))) / (sigma * sigma)
    # That is along the model's own Re s = 1/2. A power's or a digital's line lies beside it, and may run downwards.
    level -= 1j * slope * (law.origin + law.stretch / 2 - 0.5)
    if law.stretch < 0:
        slope, level = slope.conjugate(), level.conjugate()
    return slope * abs(law.stretch) - 1j * law.slope, level - law.level - law.slope / 2


def asymptotic(law: Law) -> Control:
    """For Heston laws."""
    slope, level = heston_asymptote(law)

    def excess(quantity: int, x: Vector) -> Vector:
        from scipy.special import exp1

        # The weights are sums of 1 / (1 - s) and 1 / s, and each of those leaves an exponential integral.
        z = (x - 1j * slope) / 2
        integral = 1j * (np.exp(z) * exp1(z) - (np.exp(-z) * exp1(-z) if quantity == VALUE else 0))
        return np.asarray((np.exp(level - x / 2) * integral).real / math.pi - without_variance(quantity, x))

    return Control(lambda u: np.exp(slope * u + level), excess, slope.imag, EXP1_ROUNDING * np.exp(level.real))


def by_rule_of_thumb(law: Law) -> Control:
    """For Heston laws: the asymptote where the transform decays slowly, unless it starts far above the transform."""
    slope, level = heston_asymptote(law)
    slow = law.parameters[0] > 0.02 and -slope.real < 0.055
    return asymptotic(law) if slow and cmath.isfinite(level) and level.real < 1 else black(law)
