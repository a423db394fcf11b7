"""Black-Scholes implied volatility.

The time value, as a share of its upper bound, is a function of the distance |ln(F / K)| and the deviation
sigma sqrt(t). Halley's method runs on its logarithm, or in the upper half on that of what it lacks of the bound. Both
are concave and are approached from the side on which Newton's method cannot overshoot.
"""

import math

from pricing.kernels.black import legs_of
from pricing.kernels.elementary import log, mills_ratio, normal_density
from pricing.kernels.jit import Vector, inline, kernel
from pricing.kernels.lanes import WIDTH, Lanes, Mask, any_lane, load, maximum, minimum, splat, sqrt, store, where
from pricing.kernels.options import Options, load_tile

FOUND, EXPIRED, BELOW_INTRINSIC, ABOVE_BOUND, UNDETERMINED = 0.0, 1.0, 2.0, 3.0, 4.0
ROUNDING = 2.0**-52
LEAST_SHARE = 1e-290
LEAST_PRECISION = 1e-6  # where rounding in the price moves the volatility by more than this share, none is given
SERIES_BELOW = 0.04
CONVERGED = 1e-6  # the step after one of this size would be below rounding
MOST_STEPS = 30


@inline
def _ratio_gap(centre: Lanes, ratio: Lanes, deviation: Lanes) -> Lanes:
    """The difference of Mills' ratios across a short interval, by its Taylor series: subtracting would cancel."""
    half, even, odd = 0.5 * deviation, ratio, 1.0 - centre * ratio
    term, total = deviation, deviation * odd
    for order in (2.0, 4.0, 6.0):
        even = (order - 1.0) * even - centre * odd
        odd = order * odd - centre * even
        term *= half * half * (1.0 / (order * (order + 1.0)))
        total += term * odd
    return total


@inline
def _share_and_slope(distance: Lanes, deviation: Lanes, upper_half: Mask) -> tuple[Lanes, Lanes]:
    centre, narrow = distance / deviation, deviation < SERIES_BELOW
    near = 0.5 * deviation - centre
    density, near_ratio = normal_density(near), mills_ratio(where(narrow, centre, near))
    far_ratio = mills_ratio(centre + 0.5 * deviation)
    lacking = density * (near_ratio + far_ratio)
    share = where(near < 0.0, density * (near_ratio - far_ratio), 1.0 - lacking)
    if any_lane(narrow):
        share = where(narrow, density * _ratio_gap(centre, near_ratio, deviation), share)
    return maximum(where(upper_half, lacking, share), 1e-300), where(upper_half, -density, density)


@inline
def _first_deviation(distance: Lanes, target: Lanes, upper_half: Mask) -> Lanes:
    """Too small in the lower half and too large in the upper, from the Gaussian bound on either tail."""
    tail = sqrt(-2.0 * log(target))
    wide = tail + sqrt(tail * tail + 2.0 * distance)
    return where(upper_half, wide, maximum(2.0 * distance / wide, math.sqrt(2.0 * math.pi) * target))


@inline
def _deviation(distance: Lanes, target: Lanes, upper_half: Mask) -> tuple[Lanes, Lanes]:
    """The solution, and the share's slope there: zero if the iteration did not settle."""
    deviation, slope = _first_deviation(distance, target, upper_half), splat(0.0)
    moving = target > 0.0
    for _ in range(MOST_STEPS):
        share, new_slope = _share_and_slope(distance, deviation, upper_half)
        growth, centre = new_slope / share * deviation, distance / deviation
        newton = log(target / share) / growth
        bend = centre * centre - 0.25 * deviation * deviation - growth
        step = newton / maximum(1.0 + 0.5 * newton * bend, 0.5)
        deviation = where(moving, deviation + deviation * minimum(maximum(step, -0.5), 2.0), deviation)
        slope = where(moving, new_slope, slope)
        moving = moving & (abs(step) > CONVERGED)
        if not any_lane(moving):
            break
    return deviation, where(moving, 0.0, abs(slope))


@kernel
def volatilities(options: Options, prices: Vector, sigma: Vector, outcome: Vector) -> None:
    for start in range(0, len(prices), WIDTH):
        sign, spot, strike, t, r, q = load_tile(options, start)
        price, legs = load(prices, start), legs_of(spot, strike, t, r, q)
        bound, ceiling = minimum(legs.asset, legs.cash), where(sign > 0.0, legs.asset, legs.cash)
        intrinsic = maximum(sign * legs.gap, 0.0)
        share, lacking = (price - intrinsic) / bound, (ceiling - price) / bound
        noise = ROUNDING * where(intrinsic > 0.0, ceiling, price) / bound
        target = minimum(share, lacking)
        solvable = (target > maximum(noise, LEAST_SHARE)) & (t > 0.0)
        deviation, slope = _deviation(abs(legs.moneyness), where(solvable, target, 0.25), lacking < share)
        result = where(solvable & (noise < LEAST_PRECISION * slope * deviation), FOUND, UNDETERMINED)
        result = where(share < -4.0 * abs(noise), BELOW_INTRINSIC, where(lacking <= 0.0, ABOVE_BOUND, result))
        result = where(t > 0.0, result, EXPIRED)
        store(sigma, start, where(result > FOUND, math.nan, deviation / sqrt(t)))
        store(outcome, start, result)
