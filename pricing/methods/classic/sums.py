"""Sums over nodes for many points, in bounded memory."""

from collections.abc import Callable

import numpy as np

from pricing.kernels.jit import Vector
from pricing.models.laws import Numbers

MOST_CELLS = 2**15


def in_blocks(function: Callable[[Vector], Numbers], x: Vector, width: int) -> Numbers:
    """function(x), where that takes `width` cells for each x."""
    rows = max(MOST_CELLS // width, 1)
    return np.concatenate([function(x[start : start + rows]) for start in range(0, max(len(x), 1), rows)])


def fourier_sums(u: Vector, terms: Numbers, x: Vector) -> Numbers:
    """Of terms * exp(iux), for each x. A matrix product would round a row by its place among the others."""
    return in_blocks(lambda block: (np.exp(1j * np.outer(block, u)) * terms).sum(axis=1), x, len(u))
