"""Integrals of exponential decay, in forms that keep their digits as its speed goes to zero."""

import math

import numpy as np

from pricing.rates.quoted import Array

_SERIES = [1 / math.factorial(power + 2) for power in reversed(range(9))]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)


def memory(speed: Array | float, t: Array | float) -> Array:
    """The integral of exp(-speed s) up to t."""
    x = np.asarray(-speed * t)
    return np.asarray(t * np.divide(np.expm1(x), x, out=np.ones(x.shape), where=x != 0))


def summed_memory(speed: Array | float, t: Array | float) -> Array:
    """The integral of `memory`."""
    x = np.asarray(speed * t)
    small = np.abs(x) < 0.1
    return np.asarray(t * t * np.where(small, np.polyval(_SERIES, -x), (1 - memory(x, 1.0)) / np.where(small, 1, x)))


def joint_memory(first: Array | float, second: Array | float, t: Array | float) -> Array:
    """The integral of the product of two memories, whose speeds have one sign."""
    small = np.abs((first + second) * t) < 0.2
    closed = summed_memory(first, t) + summed_memory(second, t) - memory(first, t) * memory(second, t)
    a, b, half = (np.asarray(one)[..., None] for one in (first, second, t / 2))
    by_nodes = (half * _WEIGHTS * memory(a, half * (1 + _NODES)) * memory(b, half * (1 + _NODES))).sum(axis=-1)
    return np.asarray(np.where(small, by_nodes, closed / np.where(small, 1, first + second)))
