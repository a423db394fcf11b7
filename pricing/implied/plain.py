"""Volatilities of options with no cash dividends and no term structures."""

from collections.abc import Callable

import numpy as np

from pricing.batch import Accuracy, Batch
from pricing.implied.outcomes import UNPRICEABLE, Implied
from pricing.kernels import implied
from pricing.kernels.implied import ABOVE_BOUND, BELOW_INTRINSIC, EXPIRED, FOUND, UNDETERMINED
from pricing.kernels.jit import Indices, Vector
from pricing.methods import american

# The search for an American volatility ends at the larger of these, the second being sigma sqrt(t).
HIGHEST_VOLATILITY, HIGHEST_DEVIATION = 100.0, 12.0
NOISE = 1e-12  # the share of an American price that rounding may account for
LEAST_PRICE = 1e-100  # of the strike; the premium's tails are cut off beneath it
MOST_SECANTS, LAST_STEP = 12, 1e-11  # a step of this share of the volatility leaves an error of rounding

_Excess = Callable[[Vector, Indices], Vector]  # of the prices at some volatilities over those given, for some rows


def european_volatility(batch: Batch, prices: Vector, accuracy: Accuracy = "standard") -> Implied:
    out = Implied(np.empty(len(batch)), np.empty(len(batch)))
    implied.volatilities(batch.options, np.array(prices, dtype=np.float64), *out)
    return out


def american_volatility(batch: Batch, prices: Vector, accuracy: Accuracy = "standard") -> Implied:
    """Inverts the American pricer at this accuracy, so that pricing at the result gives the price back."""

    def excess(sigma: Vector, rows: Indices) -> Vector:
        return american.price(batch.take(rows).replace(sigma=sigma.copy()), accuracy) - prices[rows]

    sigma, outcome = np.full(len(batch), np.nan), _against_american_bounds(batch, prices, accuracy)
    rows = np.flatnonzero(outcome == FOUND)
    # Early exercise only adds value, so the volatility that a European would need is an upper bound.
    european = european_volatility(batch, prices).sigma
    sigma[rows] = _by_secants(excess, rows, european[rows])
    if len(rows := rows[np.isnan(sigma[rows])]):
        limit = np.maximum(HIGHEST_VOLATILITY, HIGHEST_DEVIATION / np.sqrt(batch["t"][rows]))
        upper = np.where(np.isnan(european[rows]), limit, european[rows] * 1.01)
        sigma[rows], outcome[rows] = _by_brackets(excess, rows, upper)
    return Implied(sigma, outcome)


def _by_secants(excess: _Excess, rows: Indices, upper: Vector) -> Vector:
    """Down from an upper bound, which suits all but the options that are nearly exercised. NaN for those."""
    roots, left = np.full(len(rows), np.nan), np.flatnonzero(upper > 0)
    before, sigma = upper[left], 0.99 * upper[left]
    excess_before = excess(before, rows[left])
    for _ in range(MOST_SECANTS):
        excess_now = excess(sigma, rows[left])
        with np.errstate(all="ignore"):
            step = excess_now * (sigma - before) / (excess_now - excess_before)
        is_found = np.abs(step) < LAST_STEP * sigma
        roots[left[is_found]] = (sigma - step)[is_found]
        goes_on = ~is_found & (np.abs(step) < sigma)
        before, excess_before, sigma = sigma[goes_on], excess_now[goes_on], (sigma - step)[goes_on]
        if not len(left := left[goes_on]):
            break
    return roots


def _by_brackets(excess: _Excess, rows: Indices, upper: Vector) -> Implied:
    from scipy.optimize.elementwise import find_root  # slow to import, and few quotes need it

    root = find_root(excess, (0.0, upper), args=(rows,), tolerances={"xrtol": 1e-13, "xatol": 1e-14})
    outcome = np.select([root.success, np.isnan(root.f_bracket[1])], [FOUND, UNPRICEABLE], ABOVE_BOUND)
    return Implied(np.where(root.success, root.x, np.nan), outcome)


def _against_american_bounds(batch: Batch, prices: Vector, accuracy: Accuracy) -> Vector:
    """FOUND where the price lies clearly between the values at zero and at unbounded volatility."""
    sign, spot, strike, t, r, q = batch.options
    floor = american.price(batch.replace(sigma=np.zeros(len(batch))), accuracy)
    ceiling = np.where(sign > 0, spot, strike) * np.exp(np.maximum(-np.where(sign > 0, q, r) * t, 0))
    indistinct = (prices <= floor * (1 + NOISE) + LEAST_PRICE * strike) | (prices >= ceiling * (1 - NOISE))
    faults = [t <= 0, prices < floor * (1 - NOISE), prices >= ceiling, indistinct]
    return np.select(faults, [EXPIRED, BELOW_INTRINSIC, ABOVE_BOUND, UNDETERMINED], FOUND)
