"""The calculator's short way for one ordinary option under Black-Scholes, given as plain numbers."""

import math
from typing import Any, get_args

import numpy as np

from pricing.batch import Accuracy
from pricing.checks import CONTRACT
from pricing.methods import single
from pricing.models.model import VOLATILITY, Quantity

SIGNS = {"call": 1.0, "c": 1.0, "put": -1.0, "p": -1.0}
_ACCURACIES = get_args(Accuracy)
_NUMBERS = frozenset({float, int, np.float64})


def _usual(quantity: Quantity) -> tuple[float, float]:
    return float(max(quantity.low, -quantity.unusual)), float(min(quantity.high, quantity.unusual))


(
    (_LEAST_SPOT, _MOST_SPOT),
    (_LEAST_STRIKE, _MOST_STRIKE),
    (_LEAST_T, _MOST_T),
    (_LEAST_R, _MOST_R),
    (_LEAST_Q, _MOST_Q),
    (_LEAST_SIGMA, _MOST_SIGMA),
) = map(_usual, (*CONTRACT, VOLATILITY))


def single_price(
    instrument: Any, right: Any, spot: Any, strike: Any, t: Any, r: Any, q: Any, sigma: Any, accuracy: Accuracy
) -> float:
    """The price, or NaN for whatever is left to the way of arrays: that alone refuses an input, or warns of one."""
    r, q = 0.0 if r is None else r, 0.0 if q is None else q
    # Written out, since a loop over the six would take as long as all the rest.
    if not (
        type(instrument) is type(right) is str
        and right in SIGNS
        and accuracy in _ACCURACIES
        and type(spot) in _NUMBERS and _LEAST_SPOT <= spot <= _MOST_SPOT
        and type(strike) in _NUMBERS and _LEAST_STRIKE <= strike <= _MOST_STRIKE
        and type(t) in _NUMBERS and _LEAST_T <= t <= _MOST_T
        and type(r) in _NUMBERS and _LEAST_R <= r <= _MOST_R
        and type(q) in _NUMBERS and _LEAST_Q <= q <= _MOST_Q
        and type(sigma) in _NUMBERS and _LEAST_SIGMA <= sigma <= _MOST_SIGMA
    ):  # fmt: skip
        return math.nan
    if instrument == "european":
        return single.european(SIGNS[right], spot, strike, t, r, q, sigma)
    if instrument == "american":
        return single.american(SIGNS[right], spot, strike, float(t), float(r), float(q), float(sigma), accuracy)
    return math.nan
