"""Which of the sound quotes a fit leaves out, and why."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.calibration.targets import Targets
from pricing.market.curve import YEAR

LEAST_TIME_VALUE = 1e-9  # of the forward; any less is lost in the pricers' tolerance


class Filters(NamedTuple):
    """These let everything through."""

    in_the_money: bool = True
    min_days: float = 0
    max_days: float = math.inf
    min_price: float = 0
    max_spread: float = math.inf  # over the mid
    min_delta: float = 0  # of the out-of-the-money option at that strike


FILTERED = ("too_short", "too_long", "in_the_money", "cheap", "wide", "far")
USUAL = Filters(in_the_money=False, min_days=5, max_spread=0.5, min_delta=0.005)


def reasons(quotes: Targets, filters: Filters) -> NDArray[np.object_]:
    """The first for each quote, or "" if it is kept."""
    time_value, days = (quotes.price - quotes.intrinsic) / (quotes.discount * quotes.forward), quotes.t * YEAR
    farthest = -NormalDist().inv_cdf(filters.min_delta) if filters.min_delta else math.inf
    faults = {
        "worthless": np.abs(time_value) < LEAST_TIME_VALUE,
        "out_of_bounds": np.isnan(quotes.vol),
        "too_short": days < filters.min_days - 1e-6,
        "too_long": days > filters.max_days + 1e-6,
        "in_the_money": (quotes.sign * quotes.moneyness > 1e-12) & (not filters.in_the_money),
        "cheap": quotes.price < filters.min_price,
        "wide": 2 * quotes.half_spread / quotes.price > filters.max_spread,
        "far": np.abs(quotes.d1) > farthest,
    }
    return np.select(list(faults.values()), list(faults), "").astype(object)
