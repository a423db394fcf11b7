"""What is known about a boundary before iterating: its limits, and Li's QD+ approximation."""

from typing import NamedTuple

from pricing.kernels.elementary import exp, expm1, log, normal_cdf, normal_density
from pricing.kernels.jit import inline, subroutine
from pricing.kernels.lanes import Lanes, maximum, minimum, sqrt, where

DEEPEST = 60.0  # no spot that matters lies further below the strike
SETTLING_DEVIATIONS = 5.5  # paths that stray further than this have a weight of 1e-8
LEAST_RATE = 1e-12  # QD+ divides by r


class Put(NamedTuple):
    r: Lanes
    q: Lanes
    sigma: Lanes
    level: Lanes  # ln X
    deepest: Lanes  # the depth that the boundary never passes
    settled: Lanes  # the time to expiry beyond which the boundary is flat


@inline
def put_of(r: Lanes, q: Lanes, sigma: Lanes, side: float) -> Put:
    variance = sigma * sigma
    drift = r - q - 0.5 * variance
    pull = sqrt(maximum(drift * drift + 2.0 * r * variance, 1e-200))
    break_even = log(minimum(maximum(r / q, 1e-300), 1e300))
    level = where(q > r, break_even, 0.0) if side > 0 else break_even
    # The perpetual put falls like spot ** -power. Both forms are one root, each where it does not cancel.
    power = where(drift > 0.0, (pull + drift) / variance, 2.0 * r / (pull - drift))
    perpetual = level + log(1.0 + 1.0 / maximum(power, 1e-100))
    deepest = minimum(maximum(where(r < 0.0, -break_even, perpetual), 0.0), DEEPEST)
    spread = SETTLING_DEVIATIONS * sigma
    travel = where(drift > 0.0, 0.0, deepest)
    root_time = (spread + sqrt(spread * spread + 4.0 * pull * travel)) / (2.0 * pull)
    return Put(r, q, sigma, level, deepest, root_time * root_time)


@inline
def _short_time_depth(put: Put, tau: Lanes) -> Lanes:
    """The leading asymptotics for q < r, q = r and q > r in one expression."""
    deviation = put.sigma * sqrt(tau)
    incentive = tau * (5.0 * maximum(put.r - put.q, 0.0) / deviation + 7.0 * maximum(put.r, 0.0))
    below_strike = deviation * (sqrt(2.0 * log(1.0 + 1.0 / maximum(incentive, 1e-20))) + 0.5 * deviation)
    depth = maximum(below_strike + put.level, 0.64 * deviation)
    return depth * put.deepest / sqrt(depth * depth + put.deepest * put.deepest)


@subroutine
def first_depth(put: Put, tau: Lanes, side: float, steps: int) -> Lanes:
    """Newton steps on the QD+ equation. A negative rate counts as zero, with the same drift."""
    deviation = put.sigma * sqrt(tau)
    if side < 0:
        return minimum(0.64 * deviation, put.deepest)
    r, q, variance = maximum(put.r, LEAST_RATE), put.q - minimum(put.r, 0.0), put.sigma * put.sigma
    interest, dividends = -expm1(-r * tau), -expm1(-q * tau)
    rate, tilt = 2.0 * r / variance, 2.0 * (r - q) / variance - 1.0
    root = sqrt(tilt * tilt + 4.0 * rate / interest)
    scale = rate / (interest * root)
    exponent = -0.5 * (tilt + root) + (1.0 - interest) * scale * (1.0 - scale / root)
    theta_weight, precision = 2.0 / (variance * root), 1.0 / deviation
    depth = _short_time_depth(put, tau)
    for _ in range(steps):
        boundary = exp(put.level - depth)
        d_plus = (put.level - depth + (r - q) * tau) * precision + 0.5 * deviation
        cash = (1.0 - interest) * normal_cdf(d_plus - deviation)
        asset = (1.0 - dividends) * normal_cdf(d_plus)
        density = (1.0 - dividends) * normal_density(d_plus) * precision
        pasting = dividends + asset  # 1 + the European put's delta
        premium = interest + cash - boundary * pasting  # of exercise over the European put
        theta = r * (1.0 - interest - cash) - boundary * (q * (1.0 - pasting) + 0.5 * variance * density)
        theta_slope = -q * (1.0 - pasting) - density * (r - q + 0.5 * variance * (1.0 - d_plus * precision))
        miss = boundary * pasting + exponent * premium - theta_weight * theta
        slope = boundary * (pasting * (1.0 - exponent) + density - theta_weight * theta_slope)
        depth = minimum(maximum(depth + miss / abs(slope), 0.6 * depth), minimum(1.5 * depth, put.deepest))
    return depth
