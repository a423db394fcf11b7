"""Elementary functions across lanes. The C library's would be called one lane at a time.

They expect finite arguments and do not pass NaN on, so inputs are checked before a kernel sees them. The rough forms
serve inner loops whose result is a small correction.
"""

import math

from pricing.kernels import coefficients as fitted
from pricing.kernels.jit import inline
from pricing.kernels.lanes import (
    Lanes,
    binary_exponent,
    maximum,
    minimum,
    polynomial,
    power_of_two,
    rint,
    sqrt,
    where,
)

LOG2_E = 1 / math.log(2)
LN2_HEAD = round(math.log(2) * 2**32) / 2**32  # its products with exponents are exact
LN2_TAIL = -4.2009150726810846e-11  # ln 2 - LN2_HEAD
DENSITY_AT_ZERO = 1 / math.sqrt(2 * math.pi)
ATANH_SERIES = tuple(2 / (2 * k + 3) for k in range(10))


@inline
def _exp_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """exp(x) as scale * (1 + excess), with the scale a power of two: zero once exp(x) underflows."""
    bounded = minimum(maximum(x, -708.0), 709.0)
    whole = rint(bounded * LOG2_E)
    rest = bounded - whole * LN2_HEAD - whole * LN2_TAIL
    return where(x < -708.0, 0.0, power_of_two(whole)), rest * polynomial(rest, fitted.EXPM1)


@inline
def exp(x: Lanes) -> Lanes:
    scale, excess = _exp_parts(x)
    return scale * excess + scale


@inline
def expm1(x: Lanes) -> Lanes:
    scale, excess = _exp_parts(x)
    return scale * excess + (scale - 1.0)


@inline
def log(x: Lanes) -> Lanes:
    """For positive normal numbers."""
    whole = binary_exponent(x * math.sqrt(2.0))
    excess = x * power_of_two(-whole) - 1.0
    z = excess / (2.0 + excess)
    reduced = excess - z * (excess - z * z * polynomial(z * z, ATANH_SERIES))
    return whole * LN2_HEAD + (reduced + whole * LN2_TAIL)


@inline
def log1p(x: Lanes) -> Lanes:
    """For x above -1."""
    rounded = 1.0 + x
    return log(rounded) + (x - (rounded - 1.0)) / rounded


@inline
def normal_density(x: Lanes) -> Lanes:
    return DENSITY_AT_ZERO * exp(-0.5 * x * x)


@inline
def mills_ratio(x: Lanes) -> Lanes:
    """The normal tail beyond |x| over the density at x."""
    size = minimum(abs(x), 1e20)
    return polynomial(size, fitted.MILLS_NUMERATOR) / polynomial(size, fitted.MILLS_DENOMINATOR)


@inline
def normal_cdf(x: Lanes) -> Lanes:
    tail = normal_density(x) * mills_ratio(x)
    return where(x < 0.0, tail, 1.0 - tail)


@inline
def normal_quantile(share: Lanes) -> Lanes:
    """For shares from 0 to 1; tails below 1e-17 are taken as that."""
    tail = maximum(minimum(share, 1.0 - share), 1e-17)
    reach = sqrt(-2.0 * log(tail)) - math.sqrt(math.log(4.0))
    size = reach * polynomial(reach, fitted.QUANTILE_NUMERATOR) / polynomial(reach, fitted.QUANTILE_DENOMINATOR)
    return where(share < 0.5, -size, size)


@inline
def _rough_exp2(x: Lanes) -> Lanes:
    bounded = maximum(x, -500.0)  # products of the result stay clear of subnormal numbers, which are slow
    whole = rint(bounded)
    return power_of_two(whole) * polynomial(bounded - whole, fitted.ROUGH_EXP2)


@inline
def rough_exp(x: Lanes) -> Lanes:
    """For x below 700."""
    return _rough_exp2(x * LOG2_E)


@inline
def rough_density(x: Lanes) -> Lanes:
    return _rough_exp2(x * x * (-0.5 * LOG2_E) + math.log2(DENSITY_AT_ZERO))


@inline
def rough_mills_ratio(x: Lanes) -> Lanes:
    """At |x|, which is below 1e20."""
    return polynomial(abs(x), fitted.ROUGH_MILLS_NUMERATOR) / polynomial(abs(x), fitted.ROUGH_MILLS_DENOMINATOR)


@inline
def rough_mills_ratios(x: Lanes, y: Lanes) -> tuple[Lanes, Lanes]:
    """Mills' ratio at |x| and at |y|, both below 1e20, for the price of one division."""
    x, y = abs(x), abs(y)
    below_x, below_y = polynomial(x, fitted.ROUGH_MILLS_DENOMINATOR), polynomial(y, fitted.ROUGH_MILLS_DENOMINATOR)
    above_x, above_y = polynomial(x, fitted.ROUGH_MILLS_NUMERATOR), polynomial(y, fitted.ROUGH_MILLS_NUMERATOR)
    shared = 1.0 / (below_x * below_y)
    return above_x * below_y * shared, above_y * below_x * shared
