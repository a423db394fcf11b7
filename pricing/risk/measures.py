"""Value at risk, expected shortfall, and the tests of a backtest."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.kernels.jit import Matrix, Vector

GREEN, YELLOW = 0.95, 0.9999  # Basel's zones end where so few exceptions have these chances


def tail_size(window: int, confidence: float) -> int:
    """In exact arithmetic: in floating point, 500 x (1 - 0.99) rounds up to 6."""
    return math.ceil(window * (1 - Fraction(repr(confidence))))


def var_and_es(pnl: Matrix, confidences: Sequence[float]) -> tuple[Matrix, Matrix]:
    """Of each row of scenarios, with a column for each confidence."""
    losses, sizes = -np.sort(pnl, axis=1), [tail_size(pnl.shape[1], confidence) for confidence in confidences]
    var = np.array([losses[:, size - 1] for size in sizes]).T
    return var, np.array([losses[:, :size].mean(axis=1) for size in sizes]).T


class Coverage(NamedTuple):
    days: int
    exceptions: int
    expected: float
    kupiec: float  # whether there are as many as expected
    kupiec_p: float
    independence: float  # Christoffersen's, whether one makes the next day's more likely
    independence_p: float
    christoffersen: float  # both together
    christoffersen_p: float
    zone: str


def _loglik(hits: int, trials: int, chance: float | None = None) -> float:
    """At the chance that fits best, if none is given."""
    chance = hits / max(trials, 1) if chance is None else chance
    return sum(count * math.log(share) for count, share in ((hits, chance), (trials - hits, 1 - chance)) if count)


def coverage(exceptions: NDArray[np.bool_], confidence: float) -> Coverage:
    from scipy.special import bdtr

    days, hits, chance = len(exceptions), int(exceptions.sum()), 1 - confidence
    kupiec = max(2 * (_loglik(hits, days) - _loglik(hits, days, chance)), 0)
    by_day_before = sum(_loglik(int(next_.sum()), len(next_)) for next_ in _by_day_before(exceptions))
    independence = max(2 * (by_day_before - _loglik(int(exceptions[1:].sum()), days - 1)), 0)
    so_few = bdtr(hits, days, chance) if hits else 0
    zone = "green" if so_few < GREEN else "yellow" if so_few < YELLOW else "red"
    kupiec_p, independence_p = (math.erfc(math.sqrt(ratio / 2)) for ratio in (kupiec, independence))
    expected, both = days * float(1 - Fraction(repr(confidence))), kupiec + independence
    return Coverage(
        days, hits, expected, kupiec, kupiec_p, independence, independence_p, both, math.exp(-both / 2), zone
    )


def _by_day_before(exceptions: NDArray[np.bool_]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    return exceptions[1:][exceptions[:-1]], exceptions[1:][~exceptions[:-1]]


def tenor_weights(tenors: Vector, t: Vector) -> Matrix:
    """By how much the rate to each t follows that to each tenor: linearly between them, and wholly beyond."""
    return np.array([np.interp(t, tenors, unit) for unit in np.eye(len(tenors))]).T
