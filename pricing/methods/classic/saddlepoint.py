"""Lugannani and Rice's saddlepoint approximations. They are exact for a normal law, and have no error control.

Under the share measure, a call over the forward is the chance that X less an exponential variable exceeds -x. Carr and
Madan approximate that on a base law of the same form, a Gaussian less an exponential. A digital is a tail of X itself,
and takes the ordinary Gaussian base. Below, m is the law's log moment, and the saddlepoint is at s = 1 + t.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.transform import VALUE
from pricing.methods.classic.strip import Side, Support, taylor_terms
from pricing.methods.classic.sums import in_blocks
from pricing.models.laws import Law, Numbers

CIRCLE = 16  # points, for derivatives
MOST_STEPS = 80
SETTLED = 1e-8  # a step of Newton's that leaves an error of about its square
BRIDGE = np.array([-2.0, -1.0, 1.0, 2.0])  # the t through which the formulas' 0 / 0 at t = 0 is bridged, in steps
WIDEST_STEP, NARROWEST_STEP = 0.02, 1e-4  # as t times the standard deviation
NEGLIGIBLE = 1e-16


def _root(function: Callable[[Vector, Numbers], tuple[Vector, Vector]], start: Vector, ends: Matrix) -> Vector:
    """Of an increasing function(points, rows), given with its slope: by Newton's method, kept between the ends."""
    roots, rows, (low, high), point = np.full(len(start), math.nan), np.arange(len(start)), ends, start
    for _ in range(MOST_STEPS):
        value, slope = function(point, rows)
        low, high, step = np.where(value < 0, point, low), np.where(value < 0, high, point), -value / slope
        settled = np.abs(step) < SETTLED * (1 + np.abs(point))
        roots[rows[settled]] = (point + step)[settled]
        point = np.where((low < point + step) & (point + step < high), point + step, (low + high) / 2)
        waiting = ~settled & (high - low > 1e-12 * np.abs(point))
        if not waiting.any():
            break
        rows, low, high, point = rows[waiting], low[waiting], high[waiting], point[waiting]
    return roots


class Strip(NamedTuple):
    """A law, and the s between which it has moments."""

    law: Law
    low: float
    high: float

    def derivatives(self, s: Vector) -> tuple[Vector, Vector, Vector]:
        """m, m' and m''."""
        radius = np.minimum(np.minimum(s - self.low, self.high - s) / 8, (1 + np.abs(s)) / 32)
        terms = taylor_terms(self.law, s, radius, CIRCLE)
        return terms[:, 0], terms[:, 1] / radius, 2 * terms[:, 2] / radius**2


def _gaussian_shape(strip: Strip, t: Vector) -> Matrix:
    """The base's saddlepoint, and the factor of its density in the correction."""
    m, slope, curvature = strip.derivatives(1 + t)
    w = np.sign(t) * np.sqrt(2 * (t * slope - m))
    return np.array([w, 1 / (t * np.sqrt(curvature)) - 1 / w])


def _gaussian_excess(shape: Matrix, x: Vector) -> Vector:
    from scipy.special import ndtr

    (w, factor), side = shape, np.where(x > 0, 1.0, -1.0)
    return np.asarray(side * ndtr(side * w) - np.exp(-w * w / 2) / math.sqrt(2 * math.pi) * factor + 0.5 * (x == 0))


def _exponential_shape(strip: Strip, t: Vector) -> Matrix:
    """The base's saddlepoint over its rate, the factor of its density in the correction, and the rate."""
    m, slope, curvature = strip.derivatives(1 + t)

    def signed_root(t: Vector, of_the_normal: Vector) -> Vector:
        return np.asarray(np.sign(t) * np.sqrt(of_the_normal + 2 * (np.log1p(t) - t / (1 + t))))

    def mismatch(tau: Vector, rows: Numbers) -> tuple[Vector, Vector]:
        root = signed_root(tau, curvature[rows] * tau * tau)
        return root - target[rows], tau * (curvature[rows] + (1 + tau) ** -2) / root

    target, rate = signed_root(t, 2 * (t * slope - m)), np.sqrt(curvature)
    tau = _root(mismatch, t, np.where(t > 0, [0 * t, target / rate], [[-1], [0]]))
    ratio = np.sqrt((curvature + (1 + tau) ** -2) / (curvature + (1 + t) ** -2))
    return np.array([tau, (ratio / t - 1 / tau) / rate, rate])


def _exponential_excess(shape: Matrix, x: Vector) -> Vector:
    from scipy.special import log_ndtr, ndtr

    tau, factor, rate = shape
    d = 1 / (rate * (1 + tau)) - rate * tau
    cash = np.exp(rate * (rate / 2 - d) + log_ndtr(d - rate))  # the base's density is this times the rate
    return np.asarray(-np.expm1(-np.maximum(x, 0)) - (ndtr(d) - cash + rate * cash * factor))


def _excess(strip: Strip, quantity: int, x: Vector) -> Vector:
    less_exponential = quantity == VALUE
    shape, excess = (
        (_exponential_shape, _exponential_excess) if less_exponential else (_gaussian_shape, _gaussian_excess)
    )

    def mismatch(s: Vector, rows: Numbers) -> tuple[Vector, Vector]:
        _, slope, curvature = strip.derivatives(s)
        return (slope - 1 / s + x[rows], curvature + s**-2) if less_exponential else (slope + x[rows], curvature)

    low, variance = 0.0 if less_exponential else strip.low, strip.law.variance
    centre = 0.5 - x / variance  # the start is the normal law's saddlepoint
    start = centre / 2 + np.sqrt(centre**2 / 4 + 1 / variance) if less_exponential else centre
    start = np.clip(start, 0.5 + 0.999 * (low - 0.5) if low else 0, 0.5 + 0.9 * (strip.high - 0.5))
    t = _root(mismatch, start, np.outer((low, strip.high), np.ones(len(x)))) - 1
    shapes = shape(strip, t)

    spread = math.sqrt(variance + less_exponential)
    step = min(WIDEST_STEP / spread, (strip.high - 1) / 20, (1 - low) / 20)
    if (near := np.abs(t) < max(step, NARROWEST_STEP / spread)).any():
        shares = np.array([-1, 2, -2, 1]) / (t[near, None] / step - BRIDGE)
        bridged = (shape(strip, step * BRIDGE)[:, None] * shares).sum(axis=2) / shares.sum(axis=1)
        shapes[:, near] = bridged if step >= NARROWEST_STEP / spread else math.nan
    return excess(shapes, x)


def saddlepoint(law: Law, quantity: int, x: Vector, _: float) -> Vector:
    strip = Strip(law, Side.of(law, -1).edge(), Side.of(law, 1).edge())
    excess = in_blocks(partial(_excess, strip, quantity), x, CIRCLE)
    if (unsolved := np.isnan(excess)).any():  # far enough out, no saddlepoint is needed
        excess[unsolved & ~Support.of(law, NEGLIGIBLE).holds(x)] = 0
    return excess
