"""The two formulas by which options on rates are quoted. Each gives a price for an annuity of 1, and broadcasts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def normal(sign: Array, forward: Array, strike: Array, deviation: Array) -> Array:
    """Bachelier's. `deviation` is the volatility times the root of the time."""
    from scipy.special import ndtr  # slow to import

    gap = sign * (forward - strike)
    distance = np.minimum(np.abs(gap) / np.maximum(deviation, 1e-300), 40)
    time_value = np.exp(-0.5 * distance**2) / np.sqrt(2 * np.pi) - distance * ndtr(-distance)
    return np.asarray(np.maximum(gap, 0) + deviation * np.maximum(time_value, 0))


def black(sign: Array, forward: Array, strike: Array, deviation: Array) -> Array:
    """NaN where the forward is not above zero, as a lognormal rate is. For a shifted one, shift both rates."""
    from scipy.special import ndtr

    intrinsic = np.maximum(sign * (forward - strike), 0)
    with np.errstate(all="ignore"):
        side = np.where(forward > strike, -1.0, 1.0)  # the option that is out of the money has no cancellation
        d1 = np.log(forward / strike) / deviation + deviation / 2
        time_value = side * (forward * ndtr(side * d1) - strike * ndtr(side * (d1 - deviation)))
    price = intrinsic + np.where((deviation == 0) | (strike <= 0), 0, np.maximum(time_value, 0))
    return np.where((forward > 0) | (deviation == 0), price, np.nan)
