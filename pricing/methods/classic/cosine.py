"""Fang and Oosterlee's COS method, with the density of X under the share measure.

There every payoff lies between 0 and 1, so neither a wide range nor a high strike magnifies an error. The range comes
from Chernoff's bounds and the number of terms from the transform's decay.
"""

import math

import numpy as np

from pricing.kernels.jit import Vector
from pricing.kernels.transform import VALUE
from pricing.methods.classic.strip import Decay, Support, without_variance
from pricing.methods.classic.sums import fourier_sums
from pricing.models.laws import Law

MOST_TERMS = 2**16


def cosine(law: Law, quantity: int, x: Vector, tolerance: float) -> Vector:
    support, decay = Support.of(law, tolerance / 4), Decay.of(law, 1.0)
    inside, width = support.holds(x), support.highest - support.lowest
    count = decay.cutoff(decay.ceiling, quantity, tolerance / 8) * width / math.pi  # a term is up to 4 of Lewis's
    if not count < MOST_TERMS:
        return np.where(inside, math.nan, 0)
    u = math.pi / width * np.arange(1, count + 2)
    density = 2 / width * np.exp(law(1 + 1j * u) + 1j * u * support.highest).real
    below = support.highest - x[inside]  # how much of the range lies below the strike
    if quantity == VALUE:
        terms, beyond = density / (1 + u * u), np.exp(below - width)
        at_the_end = 1 / width + terms[1::2].sum() - terms[::2].sum()
        found = (below + 1) / width - beyond * at_the_end + fourier_sums(u, terms * (1 - 1j / u), below).real
    else:
        found = below / width + fourier_sums(u, density / u, below).imag
    excess = np.zeros(len(x))
    excess[inside] = found - without_variance(quantity, x[inside])
    return excess
