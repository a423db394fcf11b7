"""SABR's expansions for Black's deviation, sigma sqrt(t).

Hagan, Kumar, Lesniewski and Woodward, "Managing smile risk"; Le Floc'h and Kennedy, "Explicit SABR calibration through
simple expansions". As published they are 0 / 0 at the money, at nu = 0 and at beta = 1. Here each such quotient is a
function of its own, so one formula holds everywhere.
"""

import math
from typing import NamedTuple

from pricing.kernels.elementary import exp, expm1, log, log1p
from pricing.kernels.jit import Vector, inline, kernel, subroutine
from pricing.kernels.lanes import WIDTH, Lanes, load, load_or, polynomial, sqrt, store, where

SINH_SERIES = tuple(1 / math.factorial(2 * k + 3) for k in range(9))  # of (sinh(x) - x) / x^3, for |x| < 1
NEGLIGIBLE = 1e-100


class Scaled(NamedTuple):
    """In units where the forward and the time to expiry are 1, a European depends on no more than these."""

    log_strike: Vector  # ln(K / F)
    alpha: Vector  # alpha F^(beta - 1) sqrt(t), and positive
    beta: Vector
    nu: Vector  # nu sqrt(t)
    rho: Vector


class Path(NamedTuple):
    """The shortest way to a strike zeta away, where the volatility at y is sqrt(1 + 2 rho y + y^2) times today's."""

    end: Lanes  # that factor at the strike
    mean: Lanes  # its harmonic mean, Hagan's z / x(z); 0 where a perfect correlation bars the way


@inline
def _tile(points: Scaled, start: int) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    log_strike, alpha, beta, nu, rho = points
    return load(log_strike, start), load_or(alpha, start, 1.0), load(beta, start), load(nu, start), load(rho, start)


@subroutine
def _expm1_ratio(x: Lanes) -> Lanes:
    return where(abs(x) > NEGLIGIBLE, expm1(x) / x, 1.0)


@subroutine
def _log1p_ratio(x: Lanes) -> Lanes:
    return where(abs(x) > NEGLIGIBLE, log1p(x) / x, 1.0)


@subroutine
def _sinh_terms(x: Lanes) -> tuple[Lanes, Lanes]:
    """sinh(x) / x, and its logarithm over x^2."""
    growth = exp(x)
    excess = where(abs(x) < 1.0, polynomial(x * x, SINH_SERIES), (0.5 * (growth - 1.0 / growth) - x) / (x * x * x))
    return 1.0 + excess * x * x, excess * _log1p_ratio(excess * x * x)


@inline
def _path(zeta: Lanes, rho: Lanes) -> Path:
    distance, tilt = abs(zeta), where(zeta < 0.0, -rho, rho)
    centre = distance + tilt
    end = sqrt(centre * centre + (1.0 - tilt) * (1.0 + tilt))
    exp_length = where(centre < 0.0, (1.0 - tilt) / (end - centre), (end + centre) / (1.0 + tilt))
    rate = (exp_length + 1.0) / (end + 1.0)  # (exp_length - 1) / distance, without the cancellation
    return Path(end, where(exp_length < math.inf, 1.0 / (rate * _log1p_ratio(rate * distance)), 0.0))


@inline
def _spreading(zeta: Lanes, rho: Lanes, path: Path) -> Lanes:
    """ln(sqrt(end) / mean) over the square of the path's length. At the money it is (2 - 3 rho^2) / 24."""
    length = zeta / path.mean
    ratio, log_ratio = _sinh_terms(0.5 * length)
    free = 0.25 * (1.0 - rho) * (1.0 + rho) * ratio * ratio / path.end
    short = 0.5 * free * _log1p_ratio(-free * length * length) - 0.25 * log_ratio
    long = log(sqrt(path.end) / path.mean) / (length * length)
    return where(path.mean > 0.0, where(abs(length) < 1.0, short, long), 0.0)


@kernel
def hagan(points: Scaled, out: Vector) -> None:
    for start in range(0, len(out), WIDTH):
        log_strike, alpha, beta, nu, rho = _tile(points, start)
        skew = (1.0 - beta) * log_strike
        midway, square = alpha * exp(-0.5 * skew), skew * skew
        leading = midway * _path(nu * log_strike / midway, rho).mean / (1.0 + square / 24.0 + square * square / 1920.0)
        backbone = (1.0 - beta) * midway
        correction = backbone * backbone + 6.0 * rho * beta * nu * midway + (2.0 - 3.0 * rho * rho) * nu * nu
        store(out, start, leading * (1.0 + correction / 24.0))


@kernel
def le_floch_kennedy(points: Scaled, out: Vector) -> None:
    for start in range(0, len(out), WIDTH):
        log_strike, alpha, beta, nu, rho = _tile(points, start)
        skew = (1.0 - beta) * log_strike
        local = alpha / _expm1_ratio(skew)  # the harmonic mean of the local volatility, from the forward to the strike
        zeta = nu * log_strike / local
        path = _path(zeta, rho)
        leading = local * path.mean
        backbone, chord = (1.0 - beta) * leading, beta * _expm1_ratio(beta * log_strike) / _expm1_ratio(log_strike)
        correction = 0.25 * (backbone * backbone * _sinh_terms(0.5 * skew)[1] + rho * nu * alpha * chord)
        store(out, start, leading * (1.0 + correction + nu * nu * _spreading(zeta, rho, path)))
