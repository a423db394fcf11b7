"""The sizes behind each accuracy, and the tables that kernels read them from."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from pricing.batch import Accuracy
from pricing.kernels.american.boundary import Collocation
from pricing.kernels.american.premium import Quadrature
from pricing.kernels.american.scenarios import SAMPLES, Sampling
from pricing.kernels.jit import Matrix, Vector


class Scheme(NamedTuple):
    nodes: int  # of the boundary's polynomial
    lags: int  # Gauss-Legendre points in the boundary's integrals
    sweeps: int
    start_steps: int  # of Newton's method on QD+
    points: int  # Gauss-Legendre points in the premium's integral


CONTRACTIONS = (0.1, 0.25)  # the range of the shares of an error that a plain sweep leaves

_COARSE = Scheme(6, 4, 2, 2, 16)
_MEDIUM = Scheme(10, 8, 4, 2, 48)
_FINE = Scheme(16, 16, 8, 4, 96)
_FINER = Scheme(24, 32, 12, 6, 256)
_FINEST = Scheme(32, 48, 20, 6, 512)

# An option takes the first scheme whose limit its difficulty, roughly max(|r|, |q|) t, is within.
LADDERS: dict[Accuracy, dict[float, Scheme]] = {
    "fast": {0.15: _COARSE, 0.7: _MEDIUM, 2.0: _FINE, math.inf: _FINER},
    "standard": {0.125: _MEDIUM, 0.7: _FINE, math.inf: _FINER},
    "high": {0.3: _FINER, math.inf: _FINEST},
}
TWO_BOUNDARIES: dict[Accuracy, Scheme] = {
    "fast": Scheme(12, 12, 12, 4, 48),
    "standard": Scheme(16, 16, 20, 4, 128),
    "high": Scheme(24, 32, 30, 6, 512),
}
# The size, per unit of strike, of the Chebyshev terms that interpolation across spot scenarios may drop.
SCENARIO_TOLERANCES: dict[Accuracy, float] = {"fast": 1e-7, "standard": 1e-9, "high": 1e-11}
LARGEST_PANEL = 512  # a Gauss-Legendre rule takes cubic time to find, so larger ones repeat this one


def _over_angles(angles: Vector, complements: Vector, weights: Vector) -> Quadrature:
    """u = sin(angle) ** 2 removes the square roots at both ends. The complements keep 1 - u accurate near zero."""
    sines, cosines = np.sin(angles), np.sin(complements)
    return Quadrature(sines, cosines**2, 2 * sines * cosines * weights)


@functools.cache
def gauss_legendre(size: int) -> Quadrature:
    panels = math.ceil(size / LARGEST_PANEL)
    points, weights = legendre.leggauss(size // panels)
    half_width = np.pi / 4 / panels
    angles = np.add.outer(2 * np.arange(panels) + 1, points).ravel() * half_width
    return _over_angles(angles, angles[::-1], np.tile(weights, panels) * half_width)


@functools.cache
def tanh_sinh(size: int) -> Quadrature:
    """Points crowd towards lag zero, to resolve the thin layer that a spot near the boundary leaves there."""
    steps, spacing = np.linspace(-2.1, 2.6, size, retstep=True)
    stretched = np.pi * np.sinh(steps)
    share, rest = 1 / (1 + np.exp(-stretched)), 1 / (1 + np.exp(stretched))
    return _over_angles(share * np.pi / 2, rest * np.pi / 2, np.pi**2 / 2 * spacing * np.cosh(steps) * share * rest)


def _values_to_coefficients(nodes: Vector) -> Matrix:
    return np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1)).astype(np.float64)


def _relaxations(sweeps: int) -> Vector:
    """Chebyshev acceleration: each sweep removes the errors of one rate of contraction."""
    return 1 / (1 - np.interp(chebyshev.chebpts1(sweeps), (-1, 1), CONTRACTIONS))


@functools.cache
def collocation(scheme: Scheme) -> Collocation:
    nodes, lags, sweeps, start_steps, _ = scheme
    z = chebyshev.chebpts2(nodes + 1)
    to_chebyshev = _values_to_coefficients(z)[:, 1:].copy()
    node_roots, rule = (1 + z[1:]) / 2, gauss_legendre(lags)
    interpolation = chebyshev.chebvander(2 * np.outer(node_roots, rule.roots).ravel() - 1, nodes) @ to_chebyshev
    tables = node_roots, np.sqrt(rule.rests), rule.weights, interpolation, to_chebyshev
    return Collocation(*tables, start_steps, _relaxations(sweeps))


@functools.cache
def sampling(accuracy: Accuracy) -> Sampling:
    nodes = chebyshev.chebpts2(SAMPLES)
    return Sampling(nodes, _values_to_coefficients(nodes).T.copy(), SCENARIO_TOLERANCES[accuracy])
