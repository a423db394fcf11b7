"""Filon's rule, for transforms that decay slowly. Its cost grows only with the logarithm of the range.

On each panel the integrand, less its own steady rotation, is expanded in Legendre polynomials. Their integrals against
exp(iux) are spherical Bessel functions, so a panel may span any number of oscillations.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.kernels.complex_lanes import Complex, norm
from pricing.kernels.elementary import exp
from pricing.kernels.jit import Matrix, Vector, inline, subroutine
from pricing.kernels.lanes import WIDTH, Lanes, any_lane, exchange, lane, lane_max, load, splat, store, where
from pricing.kernels.transform import VALUE_BY_VOL, Integrand, log_remainder, sample, terms_size, values_of
from pricing.kernels.trigonometry import cos_sin

MOST_PANELS = 2048
LAST = WIDTH - 1
ERROR_PER_COEFFICIENT = 0.02  # the first term left out is smaller than the last kept, and its Bessel function small
ERROR_PER_RIPPLE, LEAST_RIPPLE = 1.0, 1e-12  # but not so where the transform swings, perhaps faster than the nodes
NOISE = 2e-16  # the relative error of a term of the integrand, which no narrower panel would remove
STEEPEST = 3.0  # change in the exponent between nodes, where a transform can revive between them
LEAST_UPWARD = 2.0  # below this argument the Bessel recurrence is run downward


class Panels(NamedTuple):
    """The Gauss-Legendre rule, and room for the panels."""

    nodes: Vector
    projection: Matrix  # row j: what a unit value at node j adds to each Legendre coefficient
    centre: Vector
    radius: Vector
    rotation: Vector  # radians for each unit of u
    real: Matrix  # for each panel, the factors of the Bessel functions
    imag: Matrix


def gauss_legendre() -> tuple[Vector, Matrix]:
    """The `nodes` and the `projection`. Inverting leaves less rounding in the latter than the Gauss weights would."""
    nodes, _ = np.polynomial.legendre.leggauss(WIDTH)
    return nodes, np.ascontiguousarray(np.linalg.inv(np.polynomial.legendre.legvander(nodes, LAST)).T, np.float64)


@inline
def _expand(panels: Panels, values: Complex) -> Complex:
    real = imag = splat(0.0)
    for node in range(WIDTH):
        row = load(panels.projection[node], 0)
        real, imag = real + row * lane(values.real, node), imag + row * lane(values.imag, node)
    return Complex(real, imag)


@inline
def _keep(panels: Panels, panel: int, coefficients: Complex, radius: float) -> None:
    """The integral of P_n(y) exp(iwy) from -1 to 1 is 2 i^n j_n(w)."""
    real, imag = panels.real[panel], panels.imag[panel]
    store(real, 0, coefficients.real)
    store(imag, 0, coefficients.imag)
    factor = complex(2.0 * radius)
    for order in range(WIDTH):
        term = factor * complex(real[order], imag[order])
        real[order], imag[order], factor = term.real, term.imag, factor * 1j


@subroutine
def fit_panels(panels: Panels, integrand: Integrand, digits: float) -> int:
    """Walk out from u = 0, each panel as wide as its error allows. Returns their number, or 0 on failure."""
    nodes, tolerance = load(panels.nodes, 0), math.exp(-digits)
    count, start, stretch = 0, 0.0, 0.3
    for _ in range(MOST_PANELS):
        radius = stretch * (start + 0.5)  # in proportion to the distance from the poles
        u = start + radius + radius * nodes
        exponent, weight, slack, differenced = sampled = sample(integrand, u)
        remainders = log_remainder(integrand.quantity, u, sampled)
        if any_lane(
            (slack > 1.0) & (remainders > -digits) & (abs(exponent.real - exchange(exponent.real, 1)) > STEEPEST)
        ):
            stretch *= 0.5
            continue
        rotation = (lane(exponent.imag, LAST) - lane(exponent.imag, 0)) / (lane(u, LAST) - lane(u, 0))
        steadied = Complex(exponent.real, exponent.imag - rotation * radius * nodes)
        coefficients = _expand(panels, values_of(steadied, weight))
        sizes = norm(coefficients)
        share = ERROR_PER_RIPPLE if any_lane(slack > LEAST_RIPPLE) else ERROR_PER_COEFFICIENT
        error = share * radius * math.sqrt(lane(sizes, LAST) + lane(sizes, LAST - 1))
        terms = math.sqrt(lane(sizes, 0)) * (1.0 + lane(terms_size(integrand.law, u, exponent), LAST))
        if integrand.quantity >= VALUE_BY_VOL:
            terms += lane_max(differenced * exp(exponent.real))
        allowed = max(tolerance, NOISE / ERROR_PER_COEFFICIENT * share * radius * terms)
        if error <= allowed:
            panels.centre[count], panels.radius[count], panels.rotation[count] = start + radius, radius, rotation
            _keep(panels, count, coefficients, radius)
            count, start = count + 1, start + 2.0 * radius
            if lane(remainders, LAST) < -digits:
                return count
        # An error near the allowance may be all rounding, and must not narrow the panels for ever.
        change = (allowed / error) ** (1 / WIDTH)
        stretch = min(stretch * (max(0.8 * change, 0.25) if error > allowed else min(max(0.9 * change, 1.0), 2.0)), 1.0)
    return 0


@inline
def _upward(real: Vector, imag: Vector, w: Lanes, cos: Lanes, sin: Lanes) -> Complex:
    """Rounding grows with the order, but more slowly than the factors fall."""
    inverse = 1.0 / w
    bessel, before = sin * inverse, cos * inverse
    total = Complex(splat(0.0), splat(0.0))
    for order in range(WIDTH):
        total = Complex(total.real + real[order] * bessel, total.imag + imag[order] * bessel)
        bessel, before = (2 * order + 1) * inverse * bessel - before, bessel
    return total


@inline
def _downward(real: Vector, imag: Vector, w: Lanes, sin: Lanes) -> Complex:
    """Miller's recurrence on j_n(w) (2n + 1)!! / w^n, which is near 1, with Horner's rule for the powers."""
    bessel = after = splat(1.0)
    total = Complex(splat(0.0), splat(0.0))
    for order in range(LAST, -1, -1):
        ratio = w * (1 / (2 * order + 3))
        bessel, after = bessel - ratio * w * (1 / (2 * order + 5)) * after, bessel
        total = Complex(total.real * ratio + real[order] * bessel, total.imag * ratio + imag[order] * bessel)
    scale = where(abs(w) > 1e-100, sin / (w * bessel), 1.0)
    return Complex(total.real * scale, total.imag * scale)


@subroutine
def sum_panels(panels: Panels, count: int, x: Lanes) -> Lanes:
    total = splat(0.0)
    for panel in range(count):
        real, imag = panels.real[panel], panels.imag[panel]
        w = (x + panels.rotation[panel]) * panels.radius[panel]
        cos, sin = cos_sin(w)
        near = abs(w) < LEAST_UPWARD
        turn_cos, turn_sin = cos_sin(x * panels.centre[panel])
        if any_lane(near):
            part = _downward(real, imag, w, sin)
            total += where(near, part.real * turn_cos - part.imag * turn_sin, 0.0)
        if any_lane(~near):
            part = _upward(real, imag, w, cos, sin)
            total += where(near, 0.0, part.real * turn_cos - part.imag * turn_sin)
    return total
