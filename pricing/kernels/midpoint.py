"""The midpoint rule, for transforms that decay soon. Even spacing makes the sum a Fourier series in x.

With step 2 pi / period the rule adds to the integral its copies at every multiple of the period, in alternating sign.
The copies' time values are negligible, and their payoffs are a geometric series that is taken off again: so the poles
at s = 0 and s = 1 do not limit the step, and no control variate is needed.
"""

import math
from typing import NamedTuple

from pricing.kernels.jit import Vector, inline
from pricing.kernels.lanes import WIDTH, Lanes, lane, rint, splat, store
from pricing.kernels.transform import Integrand, log_remainder, sample, values_of
from pricing.kernels.trigonometry import cos_sin

MOST_BLOCKS = 64  # of WIDTH nodes; with more, Filon's panels are cheaper


class Series(NamedTuple):
    """Room for the terms."""

    real: Vector
    imag: Vector


@inline
def _blocks_needed(integrand: Integrand, step: float, digits: float, ramp: Lanes) -> int:
    """The first trial length from which on the remainder is negligible, or 0 if there is none."""
    trials = rint(1.0 + ramp + (MOST_BLOCKS - WIDTH) / (WIDTH - 1) ** 4 * (ramp * ramp) * (ramp * ramp))
    ends = trials * (WIDTH * step)
    remainders = log_remainder(integrand.quantity, ends, sample(integrand, ends))
    blocks = 0
    for trial in range(WIDTH - 1, -1, -1):
        if not lane(remainders, trial) < -digits:
            break
        blocks = int(lane(trials, trial))
    return blocks


@inline
def fit_series(series: Series, integrand: Integrand, period: float, digits: float, ramp: Lanes) -> int:
    """Returns the number of terms, or 0 if too many would be needed."""
    step = 2.0 * math.pi / period
    count = WIDTH * _blocks_needed(integrand, step, digits, ramp)
    for start in range(0, count, WIDTH):
        exponent, weight, _, _ = sample(integrand, (ramp + (start + 0.5)) * step)
        values = values_of(exponent, weight)
        store(series.real, start, values.real * step)
        store(series.imag, start, values.imag * step)
    return count


@inline
def sum_series(series: Series, count: int, period: float, x: Lanes) -> Lanes:
    """Clenshaw's recurrence, for the cosines and for the sines of (term + 1/2) step x."""
    cos, sin = cos_sin(x * (math.pi / period))
    twice_cos = 2.0 - 4.0 * sin * sin
    even = even_before = odd = odd_before = splat(0.0)
    for term in range(count - 1, -1, -1):
        even, even_before = twice_cos * even + (series.real[term] - even_before), even
        odd, odd_before = twice_cos * odd + (series.imag[term] - odd_before), odd
    return (even - even_before) * cos - (odd + odd_before) * sin


@inline
def aliased_share(period: float) -> float:
    """The sum lacks this share of both branches of the payoff."""
    return 1.0 / (1.0 + math.exp(0.5 * period))
