"""Forwards and rates from put-call parity: call - put = discount * (forward - strike)."""

import statistics
from typing import NamedTuple

import numpy as np

from pricing.errors import PricingError
from pricing.kernels.jit import Vector
from pricing.market.curve import Curve

PRECISE_RATE = 0.003  # the standard error below which an expiry's own rate is believed
USABLE_RATE = 0.02  # and that below which all expiries together give one


class Pairs(NamedTuple):
    """The strikes of one expiry at which both the call and the put are quoted."""

    t: float
    strike: Vector
    difference: Vector  # call - put, as Europeans
    half_spread: Vector


def forward(pairs: Pairs, discount: float) -> float:
    """A weighted mean that leaves out any pair whose spread does not reach the median: one side of it is stale."""
    forwards = pairs.strike + pairs.difference / discount
    # NumPy's medians take far longer over so few.
    middle = (statistics.median_low if len(forwards) > 2 else statistics.median)(forwards.tolist())
    distance = np.abs(forwards - middle)
    agree = distance <= np.maximum(2 * pairs.half_spread, 1.000001 * statistics.median(distance.tolist()))
    weights = pairs.half_spread[agree] ** -2
    return float((forwards[agree] * weights).sum() / weights.sum())


def _rate(pairs: Pairs) -> tuple[float, float]:
    """From the slope in the strike, with its standard error if mids are spread evenly between bid and ask."""
    weights = 3 * pairs.half_spread**-2
    centred = pairs.strike - np.average(pairs.strike, weights=weights)
    information = float(weights @ centred**2)
    discount = -float((weights * centred) @ pairs.difference) / information
    return (-np.log(discount) / pairs.t, information**-0.5 / discount / pairs.t) if discount > 0 else (0.0, np.inf)


def implied_curve(expiries: list[Pairs]) -> Curve:
    estimates = np.array([(pairs.t, *_rate(pairs)) for pairs in expiries if len(pairs.strike) > 1]).reshape(-1, 3)
    precise = estimates[estimates[:, 2] < PRECISE_RATE]
    t, rate, error = (precise if len(precise) else estimates).T
    if np.sum(error**-2) < USABLE_RATE**-2:
        raise PricingError("its quotes do not determine an interest rate: give a curve, or r in the market file")
    times, index = np.unique(t if len(precise) else np.ones_like(t), return_inverse=True)
    return Curve(times, np.bincount(index, rate * error**-2) / np.bincount(index, error**-2))
