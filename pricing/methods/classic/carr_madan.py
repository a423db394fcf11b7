"""Carr and Madan's damped transform, inverted on a grid of log strikes by the FFT or the fractional FFT.

Along Re s = c > 1, H's integral gives the excess for x < 0, a call's; along c < 0 it gives that for x > 0, a put's. So
undoing the damping never magnifies an error. Aliasing, truncation, interpolation and rounding are each bounded.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from pricing.kernels.jit import Vector
from pricing.kernels.transform import TAIL
from pricing.methods.classic.strip import ROUNDING, Decay, Side, weight
from pricing.methods.classic.sums import in_blocks
from pricing.models.laws import Law, Numbers

MOST_POINTS = 2**19  # in one transform
LARGEST_DAMPED_LOG_MOMENT = 2.0  # the terms of the sum are as large as this moment, and cancel
STENCIL = np.arange(-5, 7)  # the grid points that interpolate between 0 and 1
_LAGRANGE = np.array([1 / np.prod(node - STENCIL[node != STENCIL]) for node in STENCIL])
_WAVE_ERROR = np.prod(np.abs(0.5 - STENCIL)) / math.factorial(len(STENCIL))  # at one radian a grid step

# invert(terms, divisions, span): the real part of the sum of terms[j] exp(2 pi i j k / divisions), for the k that
# interpolation between 0 and span needs, from STENCIL[0] on. None if that takes too many points.
Invert = Callable[[Numbers, int, int], Vector | None]


def _whole_period(terms: Numbers, divisions: int, span: int) -> Vector | None:
    if divisions > MOST_POINTS:
        return None
    sums = np.fft.ifft(terms, divisions, norm="forward").real
    return sums.take(np.arange(STENCIL[0], span + STENCIL[-1] + 1), mode="wrap")


def _span_only(terms: Numbers, divisions: int, span: int) -> Vector | None:
    """As a convolution, because 2 j k = j^2 + k^2 - (k - j)^2."""
    count = span + len(STENCIL)
    if (size := 1 << (len(terms) + count).bit_length()) > MOST_POINTS:
        return None
    lags = np.arange(1 - len(terms), count) + STENCIL[0]
    chirp = np.exp(1j * math.pi / divisions * (np.arange(np.abs(lags).max() + 1) ** 2 % (2 * divisions)))
    spectrum = np.fft.fft(terms * chirp[: len(terms)], size) * np.fft.fft(chirp[np.abs(lags)].conj(), size)
    return np.asarray((np.fft.ifft(spectrum)[len(terms) - 1 : len(lags)] * chirp[np.abs(lags[-count:])]).real)


def _damping(side: Side, tolerance: float) -> tuple[float, float]:
    """The line c that allows the shortest period in x, and that period.

    Of the copies a period away, the damping suppresses one, and some moment beyond c bounds the other.
    """
    digits, room = -math.log(tolerance), side.gaps - side.gaps[:, None]
    outer = np.where(room > 0, (digits + side.log_moments) / room, math.inf).min(axis=1)
    periods = np.where(side.log_moments < LARGEST_DAMPED_LOG_MOMENT, np.maximum(digits / side.gaps, outer), math.inf)
    return side.s(side.gaps[periods.argmin()]), float(periods.min())


def _divisions(sizes: Vector, tolerance: float) -> int:
    """Of the period, so that waves of these sizes are interpolated within the tolerance."""
    divisions, turns = 1 << len(sizes).bit_length(), 2 * math.pi * np.arange(len(sizes))
    while sizes @ np.minimum(_WAVE_ERROR * (turns / divisions) ** len(STENCIL), 3) > tolerance:
        divisions *= 2
    return divisions


def _interpolated(grid: Vector, places: Vector) -> Vector:
    cells = places.astype(int)
    offsets = (places - cells)[:, None] - STENCIL
    shares = _LAGRANGE / np.where(offsets == 0, 1e-200, offsets)
    return np.asarray((shares * grid[cells[:, None] + STENCIL - STENCIL[0]]).sum(axis=1) / shares.sum(axis=1))


def _one_side(invert: Invert, side: Side, quantity: int, x: Vector, share: float) -> Vector | float:
    if not len(side.gaps):
        return math.nan
    c, period = _damping(side, share)
    decay, step = Decay.of(side.law, c), 2 * math.pi / period
    count = decay.cutoff(decay.ceiling, quantity, share) * period / (2 * math.pi)
    if not count < MOST_POINTS / 2:
        return math.nan
    s = c - 1j * side.direction * step * np.arange(int(count) + 2)  # up or down the line, so that the grid is in |x|
    terms = step * np.exp(side.law(s)) * weight(quantity, s)
    terms[0] /= 2
    if not ROUNDING * np.abs(terms).sum() < share:
        return math.nan
    divisions, reach = _divisions(np.abs(terms), share), side.reach(share)
    grid = invert(terms, divisions, int(reach / period * divisions))
    if grid is None:
        return math.nan
    damped = in_blocks(partial(_interpolated, grid), np.abs(x) / period * divisions, len(STENCIL))
    return np.asarray(np.exp((c - 1) * x) * damped)


def _excess(invert: Invert, law: Law, quantity: int, x: Vector, tolerance: float) -> Vector:
    excess, share = np.zeros(len(x)), tolerance / 5  # two aliases, and the three other errors
    for direction, chosen in ((1, x <= 0), (-1, x > 0)):
        side = Side.of(law, direction)
        if (chosen := chosen & (np.abs(x) < side.reach(share))).any():
            excess[chosen] = _one_side(invert, side, quantity, x[chosen], share)
    return np.asarray(excess + 0.5 * (x == 0) * (quantity == TAIL))


fft, fractional_fft = partial(_excess, _whole_period), partial(_excess, _span_only)
