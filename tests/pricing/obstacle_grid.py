"""An independent American put: BDF2 on a sinh grid with a true obstacle solve, and Richardson extrapolation."""

import numba
import numpy as np
from scipy.interpolate import CubicSpline

HALF_NODES = 1500  # on each side of the strike, in the coarser of the two grids


@numba.njit
def _solve(x, t, r, q, sigma, steps):
    payoff = np.maximum(1 - np.exp(x), 0)
    left, right = x[1:-1] - x[:-2], x[2:] - x[1:-1]
    drift, size = r - q - sigma**2 / 2, len(x)
    below, above = np.zeros(size), np.zeros(size)
    below[1:-1] = (sigma**2 - drift * right) / (left * (left + right))
    above[1:-1] = (sigma**2 + drift * left) / (right * (left + right))
    value, earlier, exercised = payoff.copy(), payoff.copy(), np.zeros(size, np.bool_)
    upper, reduced = np.zeros(size), np.zeros(size)
    for step in range(1, steps + 1):
        tau, dt = t * (step / steps) ** 2, t * (2 * step - 1) / steps**2
        growth = (2 * step - 1) / (2 * step - 3) if step > 2 else 0.0
        known = ((1 + growth) * value - growth**2 / (1 + growth) * earlier) / dt
        diagonal = (1 + 2 * growth) / (1 + growth) / dt + below + above + r
        earlier = value.copy()
        for _ in range(size):
            reduced[0] = max(payoff[0], np.exp(-r * tau) - np.exp(x[0] - q * tau))
            for i in range(1, size - 1):
                pivot = diagonal[i] - below[i] * upper[i - 1]
                upper[i] = 0.0 if exercised[i] else above[i] / pivot
                reduced[i] = payoff[i] if exercised[i] else (known[i] + below[i] * reduced[i - 1]) / pivot
            for i in range(size - 2, -1, -1):
                value[i] = reduced[i] + upper[i] * value[i + 1]
            changed = False
            for i in range(1, size - 1):
                slack = value[i] - (known[i] + below[i] * value[i - 1] + above[i] * value[i + 1]) / diagonal[i]
                better = payoff[i] > 0 and slack > value[i] - payoff[i] - 1e-15 * exercised[i]
                changed |= better != exercised[i]
                exercised[i] = better
            if not changed:
                break
    return value


def american_put(spots: np.ndarray, t: float, r: float, q: float, sigma: float) -> np.ndarray:
    """Struck at 1."""
    deviation, moneyness = sigma * np.sqrt(t), np.log(spots)
    reach = np.abs(moneyness).max() + 6 * deviation + abs(r - q - sigma**2 / 2) * t
    values = []
    for count in (HALF_NODES, 2 * HALF_NODES):
        x = 0.5 * deviation * np.sinh(np.linspace(-1, 1, 2 * count + 1) * np.arcsinh(2 * reach / deviation))
        values.append(CubicSpline(x, _solve(x, t, r, q, sigma, count // 4))(moneyness))
    return values[1] + (values[1] - values[0]) / 3
