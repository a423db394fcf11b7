"""The Black-Scholes volatility that a price implies, or the reason why there is none."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.batch import Accuracy, Batch
from pricing.instruments import features
from pricing.kernels import implied
from pricing.kernels.implied import ABOVE_BOUND, BELOW_INTRINSIC, EXPIRED, FOUND, UNDETERMINED
from pricing.kernels.jit import Vector
from pricing.methods import american
from pricing.methods.grids import default_grid
from pricing.methods.grids.timeline import forwards, legs_of
from pricing.models.black_scholes import BLACK_SCHOLES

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
# The search for an American volatility ends at the larger of these, the second being sigma sqrt(t).
HIGHEST_VOLATILITY, HIGHEST_DEVIATION = 100.0, 12.0
NOISE = 1e-12  # the share of an American price that rounding may account for
LEAST_PRICE = 1e-100  # of the strike; the premium's tails are cut off beneath it
GRID_NOISE, MOST_GRID_DEVIATION, MOST_SECANTS = 1e-7, 6.0, 40  # the first over the strike


class Implied(NamedTuple):
    sigma: Vector  # NaN where there is none
    outcome: Vector  # a key of REASONS

    @property
    def reasons(self) -> NDArray[np.object_]:
        return np.take(np.array(list(REASONS.values()), dtype=np.object_), self.outcome.astype(np.int64))


def european_volatility(batch: Batch, prices: Vector, accuracy: Accuracy = "standard") -> Implied:
    out = Implied(np.empty(len(batch)), np.empty(len(batch)))
    implied.volatilities(batch.options, np.array(prices, dtype=np.float64), *out)
    return out


def american_volatility(batch: Batch, prices: Vector, accuracy: Accuracy = "standard") -> Implied:
    """Inverts the American pricer at this accuracy, so that pricing at the result gives the price back."""
    from scipy.optimize.elementwise import find_root  # slow to import, and only American quotes need it

    def excess(sigma: Vector, rows: NDArray[np.int64]) -> Vector:
        return american.price(batch.take(rows).replace(sigma=sigma.copy()), accuracy) - prices[rows]

    sigma, outcome = np.full(len(batch), np.nan), _against_american_bounds(batch, prices, accuracy)
    rows = np.flatnonzero(outcome == FOUND)
    bracket = (0.0, _enough_volatility(batch.take(rows), prices[rows]))
    root = find_root(excess, bracket, args=(rows,), tolerances={"xrtol": 1e-13, "xatol": 1e-14})
    sigma[rows] = np.where(root.success, root.x, np.nan)
    outcome[rows] = np.select([root.success, np.isnan(root.f_bracket[1])], [FOUND, UNPRICEABLE], ABOVE_BOUND)
    return Implied(sigma, outcome)


def _against_american_bounds(batch: Batch, prices: Vector, accuracy: Accuracy) -> Vector:
    """FOUND where the price lies clearly between the values at zero and at unbounded volatility."""
    sign, spot, strike, t, r, q = batch.options
    floor = american.price(batch.replace(sigma=np.zeros(len(batch))), accuracy)
    ceiling = np.where(sign > 0, spot, strike) * np.exp(np.maximum(-np.where(sign > 0, q, r) * t, 0))
    indistinct = (prices <= floor * (1 + NOISE) + LEAST_PRICE * strike) | (prices >= ceiling * (1 - NOISE))
    faults = [t <= 0, prices < floor * (1 - NOISE), prices >= ceiling, indistinct]
    return np.select(faults, [EXPIRED, BELOW_INTRINSIC, ABOVE_BOUND, UNDETERMINED], FOUND)


def _enough_volatility(batch: Batch, prices: Vector) -> Vector:
    """Early exercise only adds value, so the volatility that a European would need is an upper bound."""
    european = european_volatility(batch, prices).sigma
    limit = np.maximum(HIGHEST_VOLATILITY, HIGHEST_DEVIATION / np.sqrt(batch["t"]))
    return np.where(np.isnan(european), limit, european * 1.01)


def _without_volatility(batch: Batch, early: bool) -> Vector:
    """The best payoff along the forward: at expiry, or for an American on either side of each dividend too."""
    spot, discount, gain = batch["spot"], np.ones(len(batch)), np.zeros(len(batch))
    for leg in legs_of("european", batch):
        before = spot * np.exp(leg.carry * leg.duration)
        gain = np.maximum(gain, discount * batch["sign"] * (spot - batch["strike"])) * early
        spot, discount = np.maximum(before - leg.dividend, 0), discount * np.exp(-leg.r * leg.duration)
        gain = np.maximum(gain, discount * batch["sign"] * (before - batch["strike"])) * early
    return np.maximum(gain, discount * batch["sign"] * (spot - batch["strike"]))


def _on_a_grid(instrument: str, batch: Batch, prices: Vector, accuracy: Accuracy) -> Implied:
    """By secants, on the volatility of a plain European with the same time value, which is nearly a straight line."""
    grid, floor = default_grid(BLACK_SCHOLES, instrument), _without_volatility(batch, instrument == "american")
    sign, spot, strike, t, r, _ = batch.options
    q = r - np.log(np.maximum(forwards(batch), 1e-6 * spot) / spot) / t
    plain = batch.replace(q=q, sign=np.where(spot * np.exp((r - q) * t) > strike, -1.0, 1.0))

    def measured(values: Vector, rows: NDArray[np.int64]) -> Vector:
        found = european_volatility(plain.take(rows), np.nan_to_num(values - floor[rows], nan=-1))
        return np.select([np.isnan(values), found.outcome == ABOVE_BOUND], [np.nan, np.inf], np.nan_to_num(found.sigma))

    faults = [prices < floor - GRID_NOISE * strike, prices < floor + GRID_NOISE * strike]
    faults.append(prices >= np.where(sign > 0, spot, strike) * np.exp(np.maximum(-np.minimum(r, batch["q"]) * t, 0)))
    outcome, sigma = np.select(faults, [BELOW_INTRINSIC, UNDETERMINED, ABOVE_BOUND], FOUND), np.full(len(t), np.nan)
    rows = np.flatnonzero(outcome == FOUND)
    wanted, low, high = measured(prices[rows], rows), np.zeros(len(rows)), MOST_GRID_DEVIATION / np.sqrt(t[rows])
    trial, last, last_gap = np.minimum(wanted, high / 2), low, -wanted
    for _ in range(MOST_SECANTS):
        if not len(rows):
            break
        values = grid.price(batch.take(rows).replace(sigma=trial), accuracy)
        gap, too_low = measured(values, rows) - wanted, values < prices[rows]
        low, high = np.where(too_low, trial, low), np.where(too_low, high, trial)
        miss = np.abs(values - prices[rows]) / strike[rows]
        # A grid's prices have small steps, where it is refined.
        found = (miss < 1e-3 * GRID_NOISE) & (np.abs(gap) < 1e-7) | (high - low < 1e-7) & (miss < 100 * GRID_NOISE)
        sigma[rows[found]] = trial[found]
        with np.errstate(all="ignore"):
            secant = trial - gap * (trial - last) / (gap - last_gap)
        ahead = np.where((low < secant) & (secant < high), secant, np.minimum((low + high) / 2, 2 * trial))
        left = ~found & (high - low >= 1e-7)
        rows, wanted, low, high = rows[left], wanted[left], low[left], high[left]
        trial, last, last_gap = ahead[left], trial[left], gap[left]
    return Implied(sigma, np.where(np.isnan(sigma) & (outcome == FOUND), UNREACHED, outcome).astype(float))


def _volatility(instrument: str, batch: Batch, prices: Vector, accuracy: Accuracy = "standard") -> Implied:
    """With the same dividends and curves as a price would have."""
    plain, batch = american_volatility if instrument == "american" else european_volatility, batch.without("vols")
    if not (needs := features(instrument, batch)):
        return plain(batch, prices, accuracy)
    gridded, out = np.any(list(needs.values()), axis=0) & (batch["t"] > 0), np.empty((2, len(batch)))
    out[:, ~gridded] = plain(batch.take(~gridded), prices[~gridded], accuracy)
    if gridded.any():
        out[:, gridded] = _on_a_grid(instrument, batch.take(gridded), prices[gridded], accuracy)
    return Implied(*out)


SOLVERS = {instrument: partial(_volatility, instrument) for instrument in ("european", "american")}
