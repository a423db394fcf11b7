"""The law of y = log(S / F) under CEV, where b = 1 - beta and the variance is the local one at F over the whole time.

The radius exp(b y) / (|b| sqrt(variance)) is a Bessel process after unit time, so its square is noncentral chi-square
or the dual of that. Series for those slow down and then fail as the radius grows, which it does without limit as beta
nears 1 or the expiry nears; there the density is integrated instead.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

Array = NDArray[np.float64]

LARGE_RADIUS = 25.0  # from here on the radius is nearly normal, with a standard deviation of at most 1
TAIL_LENGTH = 9.5  # in those deviations
DEBYE_FROM, DEBYE_TERMS = 60.0, 8
LOG_TINY = -20.0  # of a radius below which the density is a pure power of it

_gauss_legendre = functools.cache(np.polynomial.legendre.leggauss)
_RUNGS = np.array([4.0**-4, 4.0**-3, 4.0**-2, 0.25, 1, 2, 4, 8, 16, 64])
_AROUND_THE_PEAK = np.concatenate((-_RUNGS, _RUNGS))
_LOG_SMALL_RADII = np.array([-12, -6, -3, -1, 0, 1, 1.7, 2.4])


@functools.cache
def _debye_polynomials() -> list[Array]:
    """U_k(p) / p^k by powers of p^2, from the recurrence 10.41.9 of the DLMF."""
    p, found = Polynomial([0.0, 1.0]), [Polynomial([1.0])]
    for _ in range(DEBYE_TERMS - 1):
        found.append(p**2 * (1 - p**2) * found[-1].deriv() / 2 + ((1 - 5 * p**2) * found[-1]).integ() / 8)
    return [np.array(one.coef[k::2], dtype=float) for k, one in enumerate(found)]


def _log_bessel(order: Array, log_z: Array) -> Array:
    """log(sqrt(2 pi z) exp(-z) I(order, z)), which tends to 0 as z grows."""
    from scipy.special import gammaln, ive

    z = np.exp(np.clip(log_z, -250, 340))
    reach = np.sqrt(order * order + z * z)
    far = np.maximum(reach, DEBYE_FROM)
    series, squared = np.zeros_like(z), (order / far) ** 2
    for coefficients in reversed(_debye_polynomials()):
        series = series / far + np.polyval(coefficients[::-1], squared)
    out = order * (order / (reach + z) - np.arcsinh(order / z)) + np.log(series * np.sqrt(z / reach))
    out += (order + 0.5) * np.minimum(log_z + 250, 0)
    if (near := reach < DEBYE_FROM).any():
        order, z, log_z = np.broadcast_to(order, z.shape)[near], z[near], log_z[near]
        leading = order * (log_z - math.log(2)) - gammaln(order + 1) + np.log1p(z * z / (4 * order + 4)) - z
        scaled = np.where(z < 5e-4, leading, np.log(ive(order, np.maximum(z, 5e-4))))
        out[near] = scaled + 0.5 * (log_z + math.log(2 * math.pi))
    return np.asarray(out)


class Bessel(NamedTuple):
    """Each field is a column with a row for each option, and so is each argument and result."""

    b: Array  # not zero
    variance: Array  # nor this

    @property
    def order(self) -> Array:
        return 0.5 / np.abs(self.b)

    @property
    def radius(self) -> Array:
        """Today's."""
        return np.asarray(1 / (np.abs(self.b) * np.sqrt(self.variance)))

    def take(self, rows: NDArray[Any]) -> "Bessel":
        return Bessel(self.b[rows], self.variance[rows])

    def log_density(self, y: Array) -> Array:
        b, variance = self
        standard = np.expm1(np.minimum(b * y, np.log(1e30 / self.radius + 2))) / (b * np.sqrt(variance))
        normal = -0.5 * (standard * standard + np.log(2 * math.pi * variance))
        return normal + (1.5 * b - 0.5) * y + _log_bessel(self.order, 2 * np.log(self.radius) + b * y)

    def _peak(self, power: Array | float) -> Array:
        """About where exp(power y) times the density is greatest, leaving aside any growth towards zero radius."""
        b, variance = self
        tilt = (power - 0.5 + 2 * b) * b * variance
        growth = 4 * tilt + np.minimum(np.abs(b) * variance, 1e150) ** 2
        excess = tilt + 0.5 * growth / (1 + np.sqrt(np.maximum(1 + growth, 0)))  # of the squared radius, as a share
        return np.asarray(np.log1p(np.maximum(excess, 1e-15 - 1)) / (2 * b))

    def _integral(self, power: Array | float, start: Array, end: Array, nodes: int) -> Array:
        points, weights = _gauss_legendre(nodes)
        y = 0.5 * (start + end + (end - start) * points)
        terms = np.exp(power * y + self.log_density(y)) * weights
        return np.asarray(0.5 * np.abs(end - start) * terms.sum(axis=1, keepdims=True))

    def lost(self) -> Array:
        """Below beta = 1 the chance of absorption; above it, the share of the forward that the mean lacks."""
        from scipy.special import gammaincc

        return np.asarray(gammaincc(self.order, 0.5 * self.radius**2))

    def beyond(self, power: int, side: Array, k: Array) -> Array:
        """E[exp(power y)] for a power of 0 or 1, over y > k (side 1) or y < k (side -1)."""
        leaks = (self.b < 0) == bool(power)  # then the density lacks what is lost at zero radius
        large, outer = (self.radius >= LARGE_RADIUS).ravel(), np.empty_like(k)
        if large.any():
            outer[large] = self.take(large)._outer_by_quadrature(power, k[large], leaks[large])
        if not large.all():
            outer[~large] = self.take(~large)._outer_by_series(k[~large], leaks[~large])
        whole = 1 - self.lost() * (self.b < 0) if power and (self.b < 0).any() else 1.0
        return np.clip(np.where(side * self.b > 0, outer, whole - outer), 0, 1)

    def _outer_by_series(self, k: Array, leaks: NDArray[np.bool_]) -> Array:
        """The share beyond the strike's radius."""
        from scipy.special import chndtr

        today, degrees = self.radius**2, 2 * self.order
        strike = np.exp(np.clip(np.log(today) + 2 * self.b * k, -700, np.log(1e4 + 4 * degrees * ~leaks)))
        below = chndtr(np.where(leaks, today, strike), degrees + 2 * ~leaks, np.where(leaks, strike, today))
        return np.asarray(np.where(leaks, below, 1 - below))

    def _outer_by_quadrature(self, power: int, k: Array, leaks: NDArray[np.bool_]) -> Array:
        """The tail that leads away from the peak is the one integrated."""
        away = np.where(k > self._peak(power), 1.0, -1.0)
        length = TAIL_LENGTH * np.sqrt(self.variance) * np.exp(-np.clip(self.b * k, -1, 50))
        tail = self._integral(power, k, k + away * length, 24)
        return np.where(away * self.b > 0, tail, 1 - self.lost() * leaks - tail)

    def partial_moment(self, power: Array, side: Array, k: Array) -> Array:
        """As `beyond`, for any power but without the mass at zero: on panels that widen away from the peak."""
        b, log_radius = self.b, np.log(self.radius)
        # All in terms of b y, the log of the radius over today's.
        low, high = np.where(side * b > 0, b * k, -np.inf), np.where(side * b > 0, np.inf, b * k)
        tiny = np.clip(LOG_TINY - log_radius - np.maximum(log_radius, 0), low, high)
        peak = np.clip(b * self._peak(power), tiny, high)
        graded = peak + _AROUND_THE_PEAK * np.exp(-np.maximum(peak + log_radius, 0))
        edges = np.sort(np.clip(np.hstack((tiny, graded, _LOG_SMALL_RADII - log_radius)), tiny, high)) / b
        total = np.zeros_like(k)
        for start, end in zip(edges.T[:-1, :, None], edges.T[1:, :, None], strict=True):
            if (rows := (start != end).ravel()).any():
                total[rows] += self.take(rows)._integral(power[rows], start[rows], end[rows], 16)
        slope = (power - (b < 0) + 2 * b) / b  # of the log of the integrand; it vanishes where the moment explodes
        top = np.where((slope < 0) & (low > -np.inf), low, tiny) / b
        decay = np.maximum(np.abs(slope), 1e-100)
        width = -np.expm1(-decay * (tiny - low)) / decay
        rest = np.exp(np.where(tiny > low, power * top + self.log_density(top), -np.inf)) * width / np.abs(b)
        return np.asarray(total + rest)
