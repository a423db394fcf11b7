"""Lewis's integral less a control variate's, by Gauss-Laguerre rules, plain or exponentially fitted.

A point is settled by the first two rules that agree on it. Their complex sums are compared, as real parts alone would
now and then agree by chance.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pricing.kernels.jit import Vector
from pricing.methods.classic.controls import Control
from pricing.methods.classic.fitted_laguerre import FREQUENCIES, ROWS, SIZES, SPACING, fitted_rules
from pricing.methods.classic.strip import ROUNDING, Decay, Support, weight
from pricing.methods.classic.sums import fourier_sums, in_blocks
from pricing.models.laws import Law, Numbers

PLAIN_SIZES = (32, 64, 128, 256, 512, 1024)
# How the fitted rules are tried: the stretch of their scale, and where they start, in scales. A slow decay needs a long
# scale, which is too coarse for the singularities beside u = 0. Gauss-Legendre then covers the part before the start.
ATTEMPTS = ((1, 0), (1, 2), (4, 2), (16, 2), (64, 2), (256, 2))
MARGIN = 16  # the two fitted rules are so near in size that their gap can understate the error
FARTHEST = 20.0  # the x to whose exp(-x / 2) the integral's truncation is matched


class Difference(NamedTuple):
    """The integrand, but for exp(iux)."""

    law: Law
    control: Control
    quantity: int

    def __call__(self, u: Numbers) -> Numbers:
        s = 0.5 + 1j * u
        return np.asarray((np.exp(self.law(s)) - self.control.transform(u)) * weight(self.quantity, s))

    def cutoff(self, decay: Decay, tolerance: float) -> float:
        gaps = np.abs(decay.moments - self.control.transform(decay.s.imag))
        return decay.cutoff(gaps + (decay.ceiling - np.abs(decay.moments)), self.quantity, tolerance)


@functools.cache
def gauss_laguerre(size: int) -> tuple[Vector, Vector]:
    """Nodes, and weights that include exp(x). Library weights leave it out, and so underflow from about 190 nodes."""
    from scipy.linalg import eigvalsh_tridiagonal

    x = eigvalsh_tridiagonal(2.0 * np.arange(size) + 1, np.arange(1.0, size))
    for _ in range(2):  # Newton's steps. The recurrence is in differences of L_k, which keeps small nodes accurate.
        value, rise, twos = np.ones(size), np.zeros(size), np.zeros(size)
        for k in range(size):
            rise = (k * rise - x * value) / (k + 1)
            _, shift = np.frexp(np.hypot(value, rise))
            value, rise, twos = np.ldexp(value + rise, -shift), np.ldexp(rise, -shift), twos + shift
        slope = size * rise / x
        x = x - value / slope
    return x, np.exp(x - 2 * math.log(2) * twos) / (x * slope * slope)


# integrate(difference, x, allowed, least): the integral at each x within its allowed error, or NaN. Whatever x are
# asked, `least` is about the smallest error that any may need.
Integrate = Callable[[Difference, Vector, Vector, float], Vector]


def _plain(difference: Difference, x: Vector, allowed: Vector, least: float) -> Vector:
    """Each rule is stretched to end at the cutoff, so a larger one is a finer one."""
    found, cutoff = np.full(len(x), math.nan), difference.cutoff(Decay.of(difference.law, 0.5), least)
    waiting = np.flatnonzero((allowed >= least) & (cutoff < math.inf))
    before = np.full(len(waiting), complex(math.nan))
    for size in PLAIN_SIZES:
        if not len(waiting):
            break
        nodes, weights = gauss_laguerre(size)
        scale = cutoff / nodes[-1]
        sums = fourier_sums(scale * nodes, scale * weights * difference(scale * nodes), x[waiting])
        settled = np.abs(sums - before) < allowed[waiting]
        found[waiting[settled]], waiting, before = sums[settled].real, waiting[~settled], sums[~settled]
    return found


@functools.cache
def _gauss_legendre(size: int) -> tuple[Vector, Vector]:
    nodes, weights = np.polynomial.legendre.leggauss(size)
    return (nodes + 1) / 2, weights / 2


def _head_sums(difference: Difference, end: float, size: int, x: Vector) -> Numbers:
    """From 0 to the end, in asinh(u)."""
    nodes, weights = (math.asinh(end) * part for part in _gauss_legendre(size))
    return fourier_sums(np.sinh(nodes), weights * np.cosh(nodes) * difference(np.sinh(nodes)), x)


def _fitted_sums(difference: Difference, scale: float, start: float, revival: float, x: Vector) -> Numbers:
    """A column for each size. Each x takes the stored frequency nearest its own, and the scale that makes it exact."""
    frequency = np.abs(x + difference.control.frequency)
    rows = np.minimum(np.rint(np.arcsinh(scale * frequency) / SPACING), ROWS - 1).astype(int)
    scales, columns = np.where(rows > 0, FREQUENCIES[rows] / frequency, scale), []
    for nodes, weights in map(fitted_rules, SIZES):
        u = start + scales[:, None] * nodes[rows]
        sums = scales * (weights[rows] * difference(u) * np.exp(1j * u * x[:, None])).sum(axis=1)
        if start:
            sums += _head_sums(difference, start, 2 * nodes.shape[1], x)
        columns.append(np.where(u[:, -1] > revival, sums, math.nan))
    return np.column_stack(columns)


def _fitted(difference: Difference, x: Vector, allowed: Vector, least: float) -> Vector:
    """These rules need not reach a cutoff. But they must pass every place where the transform can rise again."""
    found, waiting, decay = np.full(len(x), math.nan), np.arange(len(x)), Decay.of(difference.law, 0.5)
    revival = decay.cutoff(np.where(decay.slack > 1, decay.ceiling, 0), difference.quantity, least)
    scale = 1 / math.sqrt(8 * difference.law.variance)
    for stretch, start in ATTEMPTS:
        if not len(waiting):
            break
        rules = functools.partial(_fitted_sums, difference, scale * stretch, scale * stretch * start, revival)
        coarse, fine = in_blocks(rules, x[waiting], max(SIZES)).T
        settled = MARGIN * np.abs(fine - coarse) < allowed[waiting]
        found[waiting[settled]], waiting = fine[settled].real, waiting[~settled]
    return found


def _excess(
    integrate: Integrate, choose: Callable[[Law], Control], law: Law, quantity: int, x: Vector, tolerance: float
) -> Vector:
    support, control, share = Support.of(law, tolerance / 4), choose(law), tolerance / 4
    excess = np.where(support.holds(x), math.nan, 0)
    allowed = share * np.exp(np.minimum(x, 0) / 2)  # the integral's error counts exp(-x / 2) times
    rounding = ROUNDING * min(law.variance**0.5, 0.1) + control.rounding
    if (chosen := support.holds(x) & (allowed > rounding)).any():
        x, least = x[chosen], share * math.exp(max(support.lowest, -FARTHEST) / 2)
        integral = integrate(Difference(law, control, quantity), x, allowed[chosen], least)
        excess[chosen] = control.excess(quantity, x) + np.exp(-x / 2) * integral
    return excess


plain, fitted = functools.partial(_excess, _plain), functools.partial(_excess, _fitted)
