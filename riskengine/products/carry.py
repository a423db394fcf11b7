"""How a spot grows to a forward price: at one steady rate, less the cash dividends that it pays on the way."""

from typing import NamedTuple, Self

import numpy as np

from pricing.schedules import SAME_TIME
from riskengine.rows import Floats

_ROUNDS = 60  # each cuts the error in the carry to the dividends' share of the spot, or less


class Dividends(NamedTuple):
    """The `times` in years and the `amounts` of cash dividends, with a row for each contract, padded with 0."""

    times: Floats
    amounts: Floats

    def after(self, elapsed: float) -> Self:
        """Those that are still to come when so many years have passed, with their times from then."""
        return type(self)(self.times - elapsed, self.amounts * (self.times > elapsed + SAME_TIME))

    def revised(self, later: Self, elapsed: float) -> Self:
        """These up to a close that is so many years later, and from then on those of that close."""
        paid = self.amounts - self.after(elapsed).amounts
        return type(self)(np.hstack([self.times, later.times + elapsed]), np.hstack([paid, later.amounts]))

    def grown(self, carry: Floats, t: Floats) -> Floats:
        """What each contract's dividends have grown to by its time t."""
        return np.asarray((self.amounts * np.exp(carry[:, None] * (t[:, None] - self.times))).sum(axis=1))


def forward_prices(spots: Floats, carry: Floats, t: Floats, dividends: Dividends) -> Floats:
    """Each spot less the present value of its dividends, grown at its carry for t years."""
    return np.asarray(spots * np.exp(carry * t) - dividends.grown(carry, t))


def implied_carry(spots: Floats, prices: Floats, t: Floats, dividends: Dividends) -> Floats:
    """The carry at which `forward_prices` gives these prices. NaN where there is no time for that."""
    carry, t = np.zeros(len(t)), np.where(t > 0, t, np.nan)
    for _ in range(_ROUNDS if dividends.amounts.any() else 1):
        carry = np.log((prices + dividends.grown(carry, t)) / spots) / t
    return carry
