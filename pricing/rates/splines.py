"""Interpolation as weights: each value between the knots is a fixed sum of the values at them."""

from typing import Literal, NamedTuple, get_args

import numpy as np

from pricing.kernels.jit import Matrix, Vector

Kind = Literal["log_linear", "natural_cubic", "not_a_knot", "catmull_rom", "kochanek_bartels", "tension"]
KINDS = get_args(Kind)
_CUBIC_BELOW = 1e-3  # of tension times width, where the hyperbolic terms begin to cancel


class Spline(NamedTuple):
    kind: Kind = "log_linear"
    tension: float = 0.0  # of kochanek_bartels, from -1 to 1; or of the tension spline, for each unit of x
    bias: float = 0.0
    continuity: float = 0.0

    def weights(self, knots: Vector, x: Vector) -> Matrix:
        """A row for each x, which lies within the knots, and a column for each knot."""
        cell = np.clip(np.searchsorted(knots, x, "right") - 1, 0, len(knots) - 2)
        share, unit = ((x - knots[cell]) / np.diff(knots)[cell])[:, None], np.eye(len(knots))
        linear: Matrix = (1 - share) * unit[cell] + share * unit[cell + 1]
        if self.kind == "log_linear" or len(knots) == 2:
            return linear
        if self.kind in ("natural_cubic", "not_a_knot"):
            from scipy.interpolate import CubicSpline  # slow to import

            ends = "natural" if self.kind == "natural_cubic" else "not-a-knot"
            return np.asarray(CubicSpline(knots, unit, bc_type=ends)(x))
        widths = np.diff(knots)[:, None]
        slopes, width = np.diff(unit, axis=0) / widths, widths[cell]
        if self.kind == "tension":
            bends = _second_derivatives(widths[:, 0], slopes, self.tension)
            left, right = (_sag(part, width * self.tension) for part in (1 - share, share))
            return np.asarray(linear + width**2 * (left * bends[cell] + right * bends[cell + 1]))
        leaving, arriving = (tangents[cell] - slopes[cell] for tangents in self._tangents(widths, slopes))
        return np.asarray(linear + width * share * (1 - share) * ((1 - share) * leaving - share * arriving))

    def _tangents(self, widths: Matrix, slopes: Matrix) -> tuple[Matrix, Matrix]:
        """At the start and the end of each cell, from divided differences, as the knots are uneven.

        Tension pulls them to the slope of the whole chord rather than to zero, so a straight line stays straight.
        """
        tension, bias, corner = (self.tension, self.bias, self.continuity) if self.kind != "catmull_rom" else (0, 0, 0)
        chord = (widths * slopes).sum(axis=0) / widths.sum()
        share = widths[:-1] / (widths[:-1] + widths[1:])
        before, after = (1 + bias) * share * (slopes[:-1] - chord), (1 - bias) * (1 - share) * (slopes[1:] - chord)
        leaving = chord + (1 - tension) * ((1 + corner) * before + (1 - corner) * after)
        arriving = chord + (1 - tension) * ((1 - corner) * before + (1 + corner) * after)
        return np.vstack([slopes[:1], leaving]), np.vstack([arriving, slopes[-1:]])


def _sag(share: Matrix, pull: Matrix) -> Matrix:
    """(sinh(pull share) / sinh(pull) - share) / pull^2, without overflow."""
    safe = np.maximum(pull, _CUBIC_BELOW)
    exact = (np.exp(safe * (share - 1)) * np.expm1(-2 * safe * share) / np.expm1(-2 * safe) - share) / safe**2
    return np.where(pull < _CUBIC_BELOW, (share**3 - share) / 6, exact)


def _second_derivatives(widths: Vector, slopes: Matrix, tension: float) -> Matrix:
    """Those that join the cells' first derivatives. At both ends they are zero."""
    pull = np.maximum(widths * tension, _CUBIC_BELOW)
    is_cubic, coth, cosech = (
        widths * tension < _CUBIC_BELOW,
        1 / np.tanh(pull),
        -2 * np.exp(-pull) / np.expm1(-2 * pull),
    )
    own = widths * np.where(is_cubic, 1 / 3, (pull * coth - 1) / pull**2)
    other = widths * np.where(is_cubic, 1 / 6, (1 - pull * cosech) / pull**2)
    system = np.diag(own[:-1] + own[1:]) + np.diag(other[1:-1], 1) + np.diag(other[1:-1], -1)
    return np.pad(np.linalg.solve(system, np.diff(slopes, axis=0)), ((1, 1), (0, 0)))
