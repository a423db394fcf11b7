"""Volatilities of options that only a grid can price."""

import numpy as np
from numpy.typing import NDArray

from pricing.batch import Accuracy, Batch
from pricing.implied.outcomes import UNREACHED, Implied
from pricing.implied.plain import european_volatility
from pricing.kernels.implied import ABOVE_BOUND, BELOW_INTRINSIC, FOUND, UNDETERMINED
from pricing.kernels.jit import Vector
from pricing.methods.grids import default_grid
from pricing.methods.grids.timeline import forwards, legs_of
from pricing.models.black_scholes import BLACK_SCHOLES

NOISE = 1e-7  # of the strike
NARROWEST = 1e-7  # bracket of volatility
MOST_DEVIATION, MOST_SECANTS = 6.0, 40

Rows = NDArray[np.int64]


def _without_volatility(batch: Batch, early: bool) -> Vector:
    """The best payoff along the forward: at expiry, or for an American on either side of each dividend too."""
    spot, discount, gain = batch["spot"], np.ones(len(batch)), np.zeros(len(batch))
    for leg in legs_of("european", batch):
        before = spot * np.exp(leg.carry * leg.duration)
        gain = np.maximum(gain, discount * batch["sign"] * (spot - batch["strike"])) * early
        spot, discount = np.maximum(before - leg.dividend, 0), discount * np.exp(-leg.r * leg.duration)
        gain = np.maximum(gain, discount * batch["sign"] * (before - batch["strike"])) * early
    return np.maximum(gain, discount * batch["sign"] * (spot - batch["strike"]))


def _against_bounds(batch: Batch, prices: Vector, floor: Vector) -> Vector:
    sign, spot, strike, t, r, q = batch.options
    ceiling = np.where(sign > 0, spot, strike) * np.exp(np.maximum(-np.minimum(r, q) * t, 0))
    faults = [prices < floor - NOISE * strike, prices < floor + NOISE * strike, prices >= ceiling]
    return np.select(faults, [BELOW_INTRINSIC, UNDETERMINED, ABOVE_BOUND], FOUND)


def _plain_twins(batch: Batch) -> Batch:
    """Europeans on the same forwards with no dividends, and out of the money, so that they are all time value."""
    _, spot, strike, t, r, _ = batch.options
    q = r - np.log(np.maximum(forwards(batch), 1e-6 * spot) / spot) / t
    return batch.replace(q=q, sign=np.where(spot * np.exp((r - q) * t) > strike, -1.0, 1.0))


def grid_volatility(instrument: str, batch: Batch, prices: Vector, accuracy: Accuracy) -> Implied:
    """By secants, on the volatility of a plain European with the same time value, which is nearly a straight line."""
    grid, twins = default_grid(BLACK_SCHOLES, instrument), _plain_twins(batch)
    floor = _without_volatility(batch, early=instrument == "american")

    def measured(values: Vector, rows: Rows) -> Vector:
        found = european_volatility(twins.take(rows), np.nan_to_num(values - floor[rows], nan=-1))
        return np.select([np.isnan(values), found.outcome == ABOVE_BOUND], [np.nan, np.inf], np.nan_to_num(found.sigma))

    outcome, sigma = _against_bounds(batch, prices, floor), np.full(len(batch), np.nan)
    rows = np.flatnonzero(outcome == FOUND)
    wanted, low, high = measured(prices[rows], rows), np.zeros(len(rows)), MOST_DEVIATION / np.sqrt(batch["t"][rows])
    trial, last, last_gap = np.minimum(wanted, high / 2), low, -wanted
    for _ in range(MOST_SECANTS):
        if not len(rows):
            break
        values = grid.price(batch.take(rows).replace(sigma=trial), accuracy)
        with np.errstate(all="ignore"):  # a secant that is no number gives way to bisection
            gap = measured(values, rows) - wanted
            secant = trial - gap * (trial - last) / (gap - last_gap)
        too_low, miss = values < prices[rows], np.abs(values - prices[rows]) / batch["strike"][rows]
        low, high = np.where(too_low, trial, low), np.where(too_low, high, trial)
        closed = high - low < NARROWEST  # as on one of the small steps that a grid's prices have where it is refined
        found = (miss < 1e-3 * NOISE) & (np.abs(gap) < NARROWEST) | closed & (miss < 100 * NOISE)
        sigma[rows[found]] = trial[found]
        ahead = np.where((low < secant) & (secant < high), secant, np.minimum((low + high) / 2, 2 * trial))
        left = ~found & ~closed
        rows, wanted, low, high = rows[left], wanted[left], low[left], high[left]
        trial, last, last_gap = ahead[left], trial[left], gap[left]
    return Implied(sigma, np.where(np.isnan(sigma) & (outcome == FOUND), UNREACHED, outcome).astype(float))
