"""The stored exponentially fitted Gauss-Laguerre rules. scripts/fit_laguerre.py says what they are, and makes them."""

import functools
from pathlib import Path

import numpy as np

from pricing.kernels.jit import Matrix

TABLE = Path(__file__).with_suffix(".txt")
SIZES = (48, 64)
ROWS, SPACING = 15, 0.25  # the rules of each size are evenly spaced in asinh(frequency)
FREQUENCIES = np.sinh(SPACING * np.arange(ROWS))


@functools.cache
def fitted_rules(size: int) -> tuple[Matrix, Matrix]:
    """Nodes and weights, with a row for each frequency."""
    nodes, weights = np.hsplit(np.loadtxt(TABLE, skiprows=1 + ROWS * SIZES.index(size), max_rows=ROWS), 2)
    return nodes, weights
