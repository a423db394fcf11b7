"""Black's formula with corrections for skewness and kurtosis. They have no error control.

A correction is sd * n(d) * polynomial(d), to first order in the standard deviation sd, with d Black's d1.
"""

import math

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from pricing.kernels.jit import Vector
from pricing.kernels.transform import VALUE
from pricing.methods.classic.strip import Side, taylor_terms
from pricing.methods.lognormal import normal_excess
from pricing.models.laws import Law

CIRCLE = 64
SHAPE_TOLERANCE = 1e-7  # of skewness and kurtosis, or of their size if that is above 1


def shape(law: Law, s: float) -> tuple[float, float, float]:
    """The standard deviation, skewness and excess kurtosis of X under the measure exp(sX), or NaN.

    A wide circle aliases and a narrow one magnifies rounding. Its last terms show both, so they choose the radius.
    """
    room = min(abs(Side.of(law, direction).edge() - s) for direction in (-1, 1))
    radii = min(room / 2, 1 / math.sqrt(law.variance)) / 2.0 ** np.arange(8)
    terms = taylor_terms(law, np.full(len(radii), s), radii, CIRCLE)
    errors = 24 * np.abs(terms[:, -8:]).max(axis=1) / (2 * terms[:, 2]) ** 2
    best = np.nan_to_num(errors, nan=math.inf).argmin()
    second, third, fourth = terms[best, 2:5] * (2, 6, 24)
    if not errors[best] < SHAPE_TOLERANCE * max(1, abs(fourth) / second**2):
        return math.nan, math.nan, math.nan
    return np.sqrt(second) / radii[best], third / second**1.5, fourth / second**2


def expansion(corrections: int, law: Law, quantity: int, x: Vector, _: float) -> Vector:
    """With the first of: skewness, kurtosis, and skewness squared.

    TAIL is a digital's, whose law is mirrored. It is turned back, so that a digital is the slope of the call's price.
    """
    mirror = 1 if quantity == VALUE else -1
    sd, skewness, kurtosis = shape(law, (1 - mirror) / 2)
    factors = np.array([mirror * skewness / 6, kurtosis / 24, skewness**2 / 72])
    polynomials = np.array([[2 * sd, -1, 0, 0, 0], [-1, -3 * sd, 1, 0, 0], [3, 15 * sd, -6, -5 * sd, 1]])
    polynomial, d = factors[:corrections] @ polynomials[:corrections], mirror * x / sd + sd / 2
    if quantity == VALUE:
        correction = -sd * np.exp(-d * d / 2) * polyval(d, polynomial)
    else:
        correction = np.exp(-((d - sd) ** 2) / 2) * (polyval(d, polyder(polynomial)) - d * polyval(d, polynomial))
    return np.asarray(normal_excess(quantity, x, np.asarray(sd)) + correction / math.sqrt(2 * math.pi))
