"""Volatilities of options with no cash dividends and no term structures."""

import numpy as np
from numpy.typing import NDArray

from pricing.batch import Accuracy, Batch
from pricing.implied.outcomes import UNPRICEABLE, Implied
from pricing.kernels import implied
from pricing.kernels.implied import ABOVE_BOUND, BELOW_INTRINSIC, EXPIRED, FOUND, UNDETERMINED
from pricing.kernels.jit import Vector
from pricing.methods import american

# The search for an American volatility ends at the larger of these, the second being sigma sqrt(t).
HIGHEST_VOLATILITY, HIGHEST_DEVIATION = 100.0, 12.0
NOISE = 1e-12  # the share of an American price that rounding may account for
LEAST_PRICE = 1e-100  # of the strike; the premium's tails are cut off beneath it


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
