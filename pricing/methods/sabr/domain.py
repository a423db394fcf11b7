"""Where a surrogate is trained, and so where it may be used."""

from statistics import NormalDist

import numpy as np

from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.sabr import Scaled
from pricing.methods.sabr.expansions import LEAST_ALPHA, hagan

MOST_SCORE = NormalDist().inv_cdf(0.99)
INPUTS = len(Scaled._fields)
ROUNDING = 1 + 1e-9


def _at_the_money(points: Scaled) -> Vector:
    return np.maximum(hagan(points._replace(log_strike=np.zeros(len(points.alpha)))), LEAST_ALPHA)


def inputs_of(points: Scaled) -> Matrix:
    """A row for each. They run from -1 to 1 in the domain; the strike's is its score under Black's law at the money."""
    deviation = _at_the_money(points)
    score = points.log_strike / deviation + deviation / 2
    return np.array([score / MOST_SCORE, 2 * points.alpha - 1, 2 * points.beta - 1, 2 * points.nu - 1, points.rho])


def points_at(inputs: Matrix) -> Scaled:
    """The inverse of `inputs_of`."""
    place, alpha, beta, nu, rho = np.array(inputs, order="C")
    points = Scaled(place, (alpha + 1) / 2, (beta + 1) / 2, (nu + 1) / 2, rho)
    deviation = _at_the_money(points)
    return points._replace(log_strike=deviation * (place * MOST_SCORE - deviation / 2))


def outside(points: Scaled) -> dict[int, str]:
    """The rows that are, and why."""
    found, beyond = {}, np.abs(inputs_of(points)[0]) > ROUNDING
    for row in np.flatnonzero(beyond & (points.alpha > LEAST_ALPHA)).tolist():
        found[row] = "covers strikes from the 1% to the 99% quantile at the volatility at the money, and not this one"
    for name, values in {"nu sqrt(t)": points.nu, "alpha F^(beta - 1) sqrt(t)": points.alpha}.items():
        for row in np.flatnonzero(values > ROUNDING).tolist():
            found[row] = f"covers {name} up to 1, not {values[row]:.6g}"
    return found
