"""Options on rates, as all models take them. Times are in years from today."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.kernels.jit import Matrix, Vector

# Today's discount factors at times of any shape.
Discount = Callable[[NDArray[np.float64]], NDArray[np.float64]]


class Swaptions(NamedTuple):
    """European options to enter swaps of notional 1, on one curve. A caplet or floorlet is one of a single period."""

    sign: Vector  # 1 to pay the fixed rate, as a caplet does, and -1 to receive it
    strike: Vector
    expiry: Vector
    times: Matrix  # the swap's start, which is not before expiry, and its fixed payments; padded with the last of them
    accruals: Matrix  # of each payment; padded with zeros

    def take(self, rows: NDArray[Any] | slice) -> "Swaptions":
        return Swaptions(*(column[rows] for column in self))

    def annuity_and_forward(self, discount: Discount) -> tuple[Vector, Vector]:
        factors = discount(self.times)
        annuity = (self.accruals * factors[:, 1:]).sum(axis=1)
        return annuity, (factors[:, 0] - factors[:, -1]) / annuity
