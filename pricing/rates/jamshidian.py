"""Options on sums of bonds that all fall as one factor rises, so that exercise is on one side of one level of it."""

import numpy as np

from pricing.rates.contracts import Discount, Swaptions
from pricing.rates.quoted import Array

MOST_STEPS = 60


def payments(contracts: Swaptions) -> Array:
    """What the payer of the fixed rate gets at each of the swap's times. The floating leg is 1 lent for its life."""
    amounts = np.ones(contracts.times.shape)
    amounts[:, 1:] = -contracts.strike[:, None] * contracts.accruals
    amounts[np.arange(len(amounts)), (contracts.times == contracts.times[:, -1:]).argmax(axis=1)] -= 1
    return amounts


def paying(contracts: Swaptions, amounts: Array) -> tuple[Swaptions, Array]:
    """Contracts with no padding that have these payments, and how many of each that takes."""
    accruals = -amounts[:, 1:] / amounts[:, :1]
    accruals[:, -1] -= 1
    return contracts._replace(strike=np.ones(len(amounts)), accruals=accruals), amounts[:, 0]


def present_values(contracts: Swaptions, discount: Discount) -> Array:
    return np.asarray(payments(contracts) * discount(contracts.times))


def balanced(worth: Array) -> Array:
    """With the gains and the costs each scaled to 1. This mix of the log bonds moves as the log of gains over costs."""
    gains, costs = np.maximum(worth, 0), np.maximum(-worth, 0)
    return np.asarray(gains / (_total(gains)[..., None] + 1e-300) - costs / (_total(costs)[..., None] + 1e-300))


def break_even(worth: Array, slopes: Array, low: Array | float, high: Array | float) -> Array:
    """The x between two bounds that brings the sum of worth exp(-slopes x), over the last axis, nearest to zero.

    A swap has only one gain or only one cost. So the log of gains over costs is convex or concave, and all but
    linear, and Newton's method converges on it from anywhere.
    """
    gains, costs = np.maximum(worth, 0), np.maximum(-worth, 0)
    x = np.clip(np.zeros(worth.shape[:-1]), low, high)
    moving = np.ones(x.shape, bool)
    for _ in range(MOST_STEPS):
        exponents = -slopes * x[..., None]
        growth = np.exp(exponents - np.maximum(exponents[..., :1], exponents[..., -1:]))
        up, down = gains * growth, costs * growth
        gain, cost = _total(up) + 1e-300, _total(down) + 1e-300
        excess = np.log(gain / cost)
        slope = np.maximum(_total(down * slopes) / cost - _total(up * slopes) / gain, 1e-200)
        x, before = np.where(moving, np.clip(x - excess / slope, low, high), x), x
        # What is left is of the order of this squared, and the price's error of that squared again.
        moving &= np.abs(x - before) * np.abs(slopes[..., -1]) > 1e-5
        if not moving.any():
            break
    return x


def _total(terms: Array) -> Array:
    return np.asarray(np.einsum("...j->...", terms))


def lognormal_bonds(sign: Array, worth: Array, deviations: Array) -> Array:
    """Where one normal variable moves every bond, each by its own deviation of the log. A sign of 1 pays fixed."""
    from scipy.special import ndtr  # slow to import, and every job loads this file

    deviations = deviations - deviations[..., :1]  # in units of the first bond
    level = break_even(worth * np.exp(-0.5 * deviations**2), deviations, -40 - np.abs(deviations[..., -1]), 40)
    chances = ndtr(-sign[..., None] * (level[..., None] + deviations))
    return np.asarray(np.maximum(sign * _total(worth * chances), 0))
