"""Circular functions across lanes, for finite arguments."""

import math

from pricing.kernels.jit import inline
from pricing.kernels.lanes import Lanes, maximum, minimum, polynomial, rint, where

SINE_SERIES = tuple((-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11))
COSINE_SERIES = tuple((-1) ** k * math.pi ** (2 * k) / math.factorial(2 * k) for k in range(11))
ARCTANGENT_SERIES = tuple((-1) ** k / (2 * k + 1) for k in range(11))
TAN_1_16, TAN_2_16, TAN_3_16 = (math.tan(k * math.pi / 16) for k in (1, 2, 3))


@inline
def cos_sin(angle: Lanes) -> tuple[Lanes, Lanes]:
    """The error is that of rounding the angle once more."""
    half_turns = angle * (1 / math.pi)
    whole = rint(half_turns)
    rest = minimum(maximum(half_turns - whole, -0.5), 0.5)  # a fused subtraction strays when the angle is huge
    sign = 1.0 - 2.0 * abs(whole - 2.0 * rint(0.5 * whole))
    return sign * polynomial(rest * rest, COSINE_SERIES), sign * rest * polynomial(rest * rest, SINE_SERIES)


@inline
def atan2(y: Lanes, x: Lanes) -> Lanes:
    """The angle of a point other than the origin, from -pi to pi."""
    short, long = minimum(abs(x), abs(y)), maximum(abs(x), abs(y))
    low, high = short < TAN_1_16 * long, short > TAN_3_16 * long
    # Turning back by the nearest multiple of pi / 8 leaves an angle that the series reaches.
    turn, slope = where(low, 0.0, where(high, math.pi / 4, math.pi / 8)), where(low, 0.0, where(high, 1.0, TAN_2_16))
    rest = (short - slope * long) / (long + slope * short)
    in_octant = turn + rest * polynomial(rest * rest, ARCTANGENT_SERIES)
    in_quadrant = where(abs(y) > abs(x), math.pi / 2 - in_octant, in_octant)
    in_half = where(x < 0.0, math.pi - in_quadrant, in_quadrant)
    return where(y < 0.0, -in_half, in_half)
