"""Heston values by a route that shares nothing with the product but the model.

The transform has singularities on the real axis only, so each option's contour may lean from Lewis's line until the
oscillation becomes decay. Dense Gauss-Legendre panels follow it in extended precision, and the logarithm is unwrapped
along the way rather than trusted to stay on a branch.
"""

from typing import NamedTuple

import numpy as np

from tests.pricing.heston_cases import rows

LEANS = (0.0, 0.5, -0.5, 0.1, -0.1, 0.01, -0.01)  # radians
EDGES = np.concatenate([[0], 2 ** np.arange(-3, 90, 0.5)]).astype(np.longdouble)
NEGLIGIBLE = -40
NODES, WEIGHTS = np.polynomial.legendre.leggauss(16)


class Exact(NamedTuple):
    price: float
    delta: float
    gamma: float
    vega: float  # per 0.01 added to the square roots of v0 and theta


def _log1p_ratio(z):
    """log(1 + z) / z, continuous along the path."""
    modulus = np.where(abs(z) < 0.5, 0.5 * np.log1p(2 * z.real + abs(z) ** 2), np.log(abs(1 + z)))
    return np.where(z == 0, 1, (modulus + 1j * np.unwrap(np.angle(1 + z))) / np.where(z == 0, 1, z))


def loadings(s, t, kappa, sigma, rho):
    """log E[(S_t / F)^s] is v0 times the first plus theta times the second, along a path from the real axis."""
    t, kappa, sigma, rho = map(np.longdouble, (t, kappa, sigma, rho))
    if sigma == kappa == 0:
        return s * (s - 1) * t / 2, 0 * s
    b = kappa - rho * sigma * s
    d = np.sqrt(kappa**2 + sigma * (sigma - 2 * kappa * rho) * s - sigma**2 * (1 - rho) * (1 + rho) * s**2)
    span = -np.expm1(-d * t) / d
    limit = s * (s - 1) / (b + d)
    z = sigma**2 * limit * span / 2
    return s * (s - 1) * span / (2 + 2 * z), kappa * limit * (t - span * _log1p_ratio(z))


def _panel_edges(exponent):
    """The distances that cut a ray into easy panels, or None if the integrand grows along it or never dies."""
    values = exponent(EDGES)
    dead = np.flatnonzero(values.real - np.log1p(EDGES) < NEGLIGIBLE)
    faint = np.flatnonzero(values.real < NEGLIGIBLE)
    if not len(dead):
        return None
    last = max(faint[0] if len(faint) else dead[0], 1)
    pieces = np.ceil(abs(np.diff(values[: last + 1])) / 4 + 0.01)
    if values.real[: last + 1].max() > values.real[0] + 3 or pieces.sum() > 5000:
        return None
    counts = np.r_[0, pieces.cumsum()].astype(float)
    return np.interp(np.arange(counts[-1] + 1), counts, EDGES[: last + 1].astype(float))


def exact(sign, spot, strike, t, r, q, v0, kappa, theta, sigma, rho):
    x = np.log(np.longdouble(spot) / strike) + (np.longdouble(r) - q) * t
    asset, cash = spot * np.exp(-q * t), strike * np.exp(-r * t)
    if t * (v0 + kappa * theta) == 0:
        return Exact(max(sign * (asset - cash), 0), sign * asset / spot * np.heaviside(sign * float(x), 0.5), 0, 0)

    def along(direction, distance):
        s = 0.5 + direction * distance.astype(np.longdouble)
        by_v0, by_theta = loadings(s, t, kappa, sigma, rho)
        return s, (s - 1) * x + v0 * by_v0 + theta * by_theta, 2 * (v0**0.5 * by_v0 + theta**0.5 * by_theta)

    rays = [(way, _panel_edges(lambda u, way=way: along(way, u)[1])) for way in 1j * np.exp(1j * np.array(LEANS))]
    direction, edges = min((ray for ray in rays if ray[1] is not None), key=lambda ray: len(ray[1]))
    edges = edges.astype(np.longdouble)[:, None]
    radii = np.diff(edges, axis=0) / 2
    s, exponent, by_volatility = along(direction, (edges[:-1] + radii * (1 + NODES)).ravel())
    terms = np.exp(exponent) * direction * (radii * WEIGHTS).ravel() / np.pi
    capped, tail, density, sensitivity = (
        float((terms * weight).sum().imag) for weight in (1 / (s - s * s), 1 / (1 - s), 1, by_volatility / (s - s * s))
    )
    return Exact(
        price=(asset if sign > 0 else cash) - asset * capped,
        delta=asset / spot * ((sign > 0) - tail),
        gamma=asset / spot**2 * density,
        vega=-0.01 * asset * sensitivity,
    )


def oracle(batch):
    return Exact(*np.array([exact(**row) for row in rows(batch)]).T)
