"""The Black or normal volatility at which a swaption, or a whole cap, has a price."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from pricing.implied import outcomes
from pricing.kernels.implied import ABOVE_BOUND, BELOW_INTRINSIC, EXPIRED, FOUND, UNDETERMINED
from pricing.kernels.jit import Vector
from pricing.rates import quoted
from pricing.rates.contracts import Discount, Swaptions
from pricing.rates.quoted import Array

MOST_STEPS = 100
ROUNDING = 1e-15  # of the notional: what a difference of bonds may be off by
NOT_LOGNORMAL = len(outcomes.REASONS)
REASONS = (*outcomes.REASONS.values(), "Black's formula needs the forward rate and the strike above zero: give a shift")


class Implied(outcomes.Implied):
    @property
    def reasons(self) -> Array:
        return np.take(np.array(REASONS, object), self.outcome.astype(np.int64))


def implied_volatility(
    quote: Literal["black", "normal"],
    contracts: Swaptions,
    prices: Vector,
    discount: Discount,
    shift: Vector | float = 0.0,
    owners: Array | None = None,
) -> Implied:
    """One for each price. For caps, the contracts are their caplets, and `owners` has the place of each one's price.

    A shift, for all contracts or for each, is added to Black's forward and strike.
    """
    places = np.arange(len(prices)) if owners is None else owners
    annuity, forward = contracts.annuity_and_forward(discount)
    forward, strike, root = forward + shift, contracts.strike + shift, np.sqrt(contracts.expiry)
    gap, live, lognormal = forward - strike, root > 0, quote == "black"

    def total(each: Array) -> Vector:
        return np.bincount(places, annuity * each, len(prices)).astype(float)

    def time_value_and_vega(sigma: Vector) -> tuple[Vector, Vector]:
        deviation, formula = sigma[places] * root, quoted.black if lognormal else quoted.normal
        d1 = np.log(forward / strike) / deviation + deviation / 2 if lognormal else gap / deviation
        vega = root * np.exp(-0.5 * d1**2) / np.sqrt(2 * np.pi) * (forward if lognormal else 1)
        return total(formula(np.where(gap > 0, -1, 1), forward, strike, deviation)), total(np.where(live, vega, 0))

    with np.errstate(all="ignore"):
        intrinsic = total(np.maximum(contracts.sign * gap, 0))
        wanted, noise = prices - intrinsic, ROUNDING * (intrinsic > 0) * (10 + total(1 + np.abs(strike)))
        faults = {
            EXPIRED: total(live) == 0,
            NOT_LOGNORMAL: lognormal & (total(live & (np.minimum(forward, strike) <= 0)) > 0),
            BELOW_INTRINSIC: wanted < -noise,
            ABOVE_BOUND: lognormal & (wanted >= total(live * np.minimum(forward, strike)) * (1 - 1e-14)),
            UNDETERMINED: ~(wanted > noise + 1e-290),
        }
        outcome = np.select(list(faults.values()), list(faults), FOUND)
        level = np.sqrt(np.abs(forward * strike)) if lognormal else 1
        start = (np.sqrt(2 * np.pi) * wanted + 0.4 * total(live * np.abs(gap))) / total(root * level)
        sigma = _solved(time_value_and_vega, wanted, np.where(outcome == FOUND, start, np.nan))
    return Implied(sigma, np.where(np.isnan(sigma) & (outcome == FOUND), UNDETERMINED, outcome))


def _solved(value_and_slope: Callable[[Vector], tuple[Vector, Vector]], wanted: Vector, sigma: Vector) -> Vector:
    """Newton's method between the logs of both, which halves its bracket when a step would leave it."""
    low, high, moving = sigma * 1e-9, sigma * 1e9, np.isfinite(sigma)
    for _ in range(MOST_STEPS):
        value, slope = value_and_slope(sigma)
        low, high = np.where(value < wanted, sigma, low), np.where(value > wanted, sigma, high)
        step = np.log(wanted / value) * value / (slope * sigma)
        tried = sigma * np.exp(np.clip(step, -1, 1))
        sigma = np.where(moving, np.where((low <= tried) & (tried <= high), tried, np.sqrt(low * high)), sigma)
        moving &= ~(np.abs(step) < 1e-8) & (high > low * (1 + 1e-13))
        if not moving.any():
            break
    return np.where(moving, np.nan, sigma)
