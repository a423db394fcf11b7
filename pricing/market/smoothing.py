"""A smile's knots from noisy quotes: as smooth as their spreads allow."""

import numpy as np

from pricing.kernels.jit import Vector

TYPICAL_MISS = 0.2  # the root mean square distance from the mids that smoothing may cause, in half spreads
LARGEST_MISS = 0.8
LEEWAY = 0.5  # how far from its mid, in half spreads, a quote lets the smile pass without bending it
STIFFNESSES = 10.0 ** np.arange(-6, 6.1, 0.5)


def merge(x: Vector, y: Vector, half_spread: Vector) -> tuple[Vector, Vector, Vector]:
    """One point for each x, in order, with several weighted by their precision."""
    knots, index = np.unique(x, return_inverse=True)
    precision = np.bincount(index, half_spread**-2)
    return knots, np.bincount(index, y * half_spread**-2) / precision, 1 / np.sqrt(precision)


def _roughness(x: Vector) -> Vector:
    """The upper bands of the matrix whose quadratic form is the integral of the squared second difference."""
    left, right = np.diff(x)[:-1], np.diff(x)[1:]
    stencil = np.array([1 / left, -1 / left - 1 / right, 1 / right]) * np.sqrt(2 / (left + right))
    bands = np.zeros((3, len(x)))
    for first in range(3):
        for second in range(first, 3):
            bands[2 - second + first, second : second + len(left)] += stencil[first] * stencil[second]
    return bands


def smooth(x: Vector, y: Vector, half_spread: Vector) -> Vector:
    """Whittaker's smoother, stiffened until it would stray from the mids. A wide quote follows its tight neighbours."""
    from scipy.linalg import solveh_banded  # slow to import

    if len(x) < 4:
        return y
    precision, roughness, best = half_spread**-2, _roughness(x), y
    roughness *= np.median(precision / roughness[2])
    for stiffness in STIFFNESSES:
        bands = stiffness * roughness
        bands[2] += precision
        try:
            fit = solveh_banded(bands, precision * y)
        except np.linalg.LinAlgError:  # strikes so uneven that rounding has swamped the weights
            break
        misses = np.abs(fit - y) / half_spread
        if np.sqrt(np.mean(misses**2)) > TYPICAL_MISS or misses.max() > LARGEST_MISS or fit.min() <= 0:
            break
        best = fit
    return best


def bend(knots: Vector, smile: Vector, sign: int, x: Vector, y: Vector, half_spread: Vector) -> Vector:
    """The smile, scaled to meet the quotes of calls (sign 1) or puts (-1) on the side where they are in the money."""
    x, y, half_spread = merge(x, y, half_spread)
    common = np.interp(x, knots, smile)
    scales = np.clip(common, y - LEEWAY * half_spread, y + LEEWAY * half_spread) / common
    depth, scales = np.append(0, -sign * x[::-sign]), np.append(1, scales[::-sign])
    return np.asarray(smile * np.interp(-sign * knots, depth, scales))
