"""What a search for a volatility finds."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.kernels.implied import ABOVE_BOUND, BELOW_INTRINSIC, EXPIRED, FOUND, UNDETERMINED
from pricing.kernels.jit import Vector

UNPRICEABLE, UNREACHED = UNDETERMINED + 1, UNDETERMINED + 2
REASONS = {
    FOUND: "",
    EXPIRED: "no time is left, so the price says nothing about volatility",
    BELOW_INTRINSIC: "the price is below the option's value at zero volatility",
    ABOVE_BOUND: "the price is at or above the option's value at unbounded volatility",
    UNDETERMINED: "the price has no time value beyond rounding, so a whole range of volatilities gives it",
    UNPRICEABLE: "the American pricer has no value for so negative a rate over so long a time",
    UNREACHED: "no volatility that a grid can handle gives the price",
}


class Implied(NamedTuple):
    sigma: Vector  # NaN where there is none
    outcome: Vector  # a key of REASONS

    @property
    def reasons(self) -> NDArray[np.object_]:
        return np.take(np.array(list(REASONS.values()), dtype=np.object_), self.outcome.astype(np.int64))
