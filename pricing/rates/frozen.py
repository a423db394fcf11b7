"""A swap rate's sensitivities to the forward rates, held at today's values. They give its volatility in one sum."""

from typing import NamedTuple

import numpy as np

from pricing.kernels.jit import Matrix, Vector
from pricing.rates import quoted
from pricing.rates.contracts import Swaptions
from pricing.rates.jamshidian import payments


class Frozen(NamedTuple):
    annuity: Vector
    forward: Vector
    strike: Vector
    weights: Matrix  # of the forward swap rate, by the log of each period's growth

    @classmethod
    def of(cls, contracts: Swaptions, factors: Matrix) -> "Frozen":
        """From the payments alone, so that it also serves an option on a bond."""
        worth, periods = payments(contracts) * factors, np.diff(contracts.times) * factors[:, 1:]
        annuity = periods.sum(axis=1)
        forward, gap = (factors[:, 0] - factors[:, -1]) / annuity, worth.sum(axis=1) / annuity
        later = np.cumsum((gap[:, None] * periods - worth[:, 1:])[:, ::-1], axis=1)[:, ::-1]
        return cls(annuity, forward, forward - gap, later / annuity[:, None])

    def options(self, sign: Vector, variance: Vector, shift: Vector) -> Vector:
        """The swap rate plus a shift is taken as lognormal, with the variance that it starts with."""
        level = self.forward + shift
        return self.annuity * quoted.black(sign, level, self.strike + shift, np.sqrt(variance) / np.abs(level))
