"""From a rule for one law to the excesses of a batch."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pricing.batch import Accuracy
from pricing.kernels.fourier import LEAST_VARIANCE, Slices
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.options import SpotMoves
from pricing.kernels.transform import VALUE
from pricing.methods.classic.strip import ROUNDING, without_variance
from pricing.models.laws import Law

# Over the discounted forward, or over a digital's discounted payment.
TOLERANCES: dict[Accuracy, float] = {"fast": 1e-6, "standard": 1e-9, "high": 1e-12}
BOUNDS_ROUNDING = 1e-12  # by which an approximation may leave the no-arbitrage bounds


class Rule(NamedTuple):
    # excess(law, VALUE or TAIL, x, tolerance), or NaN. The law has variance, and no x affects another's result.
    excess: Callable[[Law, int, Vector, float], Vector]
    converges: bool = True

    def excesses(self, slices: Slices, quantity: int, x: Vector, moves: SpotMoves, accuracy: Accuracy) -> Matrix:
        out = np.ascontiguousarray(x[:, None] + moves.log_factors[moves.series])
        order, counts = np.argsort(slices.labels), np.bincount(slices.labels)
        with np.errstate(all="ignore"):  # whatever overflows ends as NaN
            for label, (end, count) in enumerate(zip(np.cumsum(counts), counts, strict=True)):
                rows = order[end - count : end]
                found = self._checked(Law.of(slices, label), quantity, out[rows].ravel(), accuracy)
                out[rows] = found.reshape(count, -1)
        return out

    def _checked(self, law: Law, quantity: int, x: Vector, accuracy: Accuracy) -> Vector:
        variance = law.variance
        if not LEAST_VARIANCE <= variance < math.inf:
            return np.full(len(x), 0.0 if -math.inf < variance < LEAST_VARIANCE else math.nan)
        tolerance = TOLERANCES[accuracy]
        if self.converges and ROUNDING * (abs(law.level) + abs(law.slope)) > tolerance:
            return np.full(len(x), math.nan)  # taking out so large a drift leaves the transform too few digits
        excess = np.where(np.isinf(x), 0, self.excess(law, quantity, x, tolerance))
        bare, slack = without_variance(quantity, x), tolerance if self.converges else BOUNDS_ROUNDING
        bounded = (-bare - slack <= excess) & (excess <= (0 if quantity == VALUE else 1 - bare) + slack)
        return np.where(bounded, excess, math.nan)
