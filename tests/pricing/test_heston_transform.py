"""The Heston transform against the Riccati equations that define it."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

from pricing.models.heston import log_moments
from pricing.models.laws import raw_moments
from tests.pricing.heston_cases import PARAMETERS, corners, rows
from tests.pricing.heston_oracle import loadings


def ours(s, *parameters):
    return raw_moments(log_moments.address, np.array([parameters], dtype=float), s[None])[0]


def slope(b, s, kappa, sigma, rho):
    """Of the loading on v0, by time to expiry."""
    return s * (s - 1) / 2 + (rho * sigma * s - kappa) * b + sigma**2 * b**2 / 2


def integrated(s, t, v0, kappa, theta, sigma, rho):
    """Stepping through time meets no logarithm, and so no branch."""

    def slopes(_, state):
        b = state[: len(s)]
        return np.concatenate([slope(b, s, kappa, sigma, rho), kappa * theta * b])

    end = solve_ivp(slopes, (0, t), np.zeros(2 * len(s), complex), "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    return v0 * end[: len(s)] + end[len(s) :]


def test_the_kernel_and_the_oracle_solve_the_riccati_equations_along_lewis_line():
    s = 0.5 + 1j * np.linspace(0, 6, 37) ** 2
    for row in rows(corners(seed=9, count=80)):
        t, v0, kappa, theta, sigma, rho = parameters = [row[name] for name in ("t", *PARAMETERS)]
        expected = pytest.approx(integrated(s, *parameters), rel=1e-9, abs=1e-11)
        by_v0, by_theta = loadings(s.astype(np.clongdouble), t, kappa, sigma, rho)
        assert ours(s, *parameters) == expected, row
        assert (v0 * by_v0 + theta * by_theta).astype(complex) == expected, row


@pytest.mark.parametrize(
    ("power", "kappa", "sigma", "rho"),
    [(2, 0.3, 0.9, 0.8), (1.1, 0.1, 3, 0.9), (3, 0, 1, 1), (-3, 1.5, 0.6, -0.7), (-1, 0, 2, -1), (40, 1.5, 0.6, -0.7)],
)
def test_a_moment_is_finite_until_it_explodes_and_infinite_ever_after(power, kappa, sigma, rho):
    explosion = quad(lambda b: 1 / slope(b, power, kappa, sigma, rho), 0, np.inf)[0]
    s, parameters = np.array([complex(power)]), (0.04, kappa, 0.06, sigma, rho)
    for t in explosion * np.array([0.1, 0.6, 0.99]):
        assert ours(s, t, *parameters).real == pytest.approx(integrated(s, t, *parameters).real, rel=1e-8)
    for t in explosion * np.linspace(1.001, 12, 100):
        assert ours(s, t, *parameters).real == np.inf
