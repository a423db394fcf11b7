"""What Fourier integration makes of a model's transform.

Throughout, X = log(S_t / F), x = log(F / K), and s = 1/2 + iu runs along Lewis's line. Each quantity is

    H(x) = exp(-x / 2) / pi * integral over u > 0 of Re[exp(iux) E[exp(sX)] weight(s)] du
"""

import math
from typing import NamedTuple

from pricing.kernels.complex_lanes import Complex, complex_exp, plus, scaled
from pricing.kernels.elementary import exp, log
from pricing.kernels.jit import Vector, inline, subroutine
from pricing.kernels.lanes import WIDTH, Lanes, lane, lane_numbers, load, minimum, splat, where
from pricing.kernels.points import Points, ask

VALUE = 0  # weight 1 / (s (1 - s)): H is E[min(S_t, K)] / F
TAIL = 1  # weight 1 / (1 - s): H is E[S_t; S_t < K] / F
DENSITY = 2  # weight 1: H is minus the derivative of TAIL by x
VALUE_BY_VOL, TAIL_BY_VOL = 3, 4  # their derivatives along a shift of volatility

NUDGE = 2.0**-15  # the shift of volatility at which the log moments are differenced
# All but VALUE see X blurred by about these shares of its deviation, so that they converge even at an atom. The filter
# is flat near u = 0, which keeps its effect from reaching strikes that are more than a few hundred blurs away.
BLUR, TAIL_BLUR = 1e-7, 1e-10


class Source(NamedTuple):
    """A model's `LogMoments`, asked at origin + stretch * s. That raises S to a power, or changes the measure."""

    address: int
    points: Points
    origin: float
    stretch: float


class Law(NamedTuple):
    """The distribution of X for one expiry and one set of parameters: the model's, less level + slope * s."""

    source: Source
    parameters: Vector
    level: float
    slope: float
    variance: float  # of the normal law with the same moment at s = 1/2


class Integrand(NamedTuple):
    quantity: int
    law: Law
    nudged: Law  # with volatility up by NUDGE
    twice_nudged: Law


class Sample(NamedTuple):
    """The integrand without exp(iux), as exp(exponent) * weight. The weight includes 1 / pi."""

    exponent: Complex
    weight: Complex
    slack: Lanes
    differenced: Lanes  # the size of the terms whose difference is the weight, if it is one


class Support(NamedTuple):
    """Outside lowest < x < highest an option has no time value, to the tolerance."""

    lowest: float
    highest: float
    period: float  # copies of the time value this far apart do not disturb each other


@inline
def _asked(source: Source, parameters: Vector, s: Complex) -> Complex:
    return ask(source.address, parameters, source.points, plus(scaled(s, source.stretch), source.origin))


@subroutine
def law_of(source: Source, parameters: Vector) -> Law:
    """So that the moments at 0 and 1 are both 1."""
    logs = _asked(source, parameters, Complex(0.5 * minimum(lane_numbers(), 2.0), splat(0.0))).real
    start, middle, end = lane(logs, 0), lane(logs, 1), lane(logs, 2)
    return Law(source, parameters, start, end - start, 4.0 * (start + end) - 8.0 * middle)


@inline
def _log_moment(law: Law, s: Complex) -> Complex:
    return _asked(law.source, law.parameters, s) - plus(scaled(s, law.slope), law.level)


@inline
def _size(z: Complex) -> Lanes:
    return abs(z.real) + abs(z.imag)


@inline
def terms_size(law: Law, u: Lanes, exponent: Complex) -> Lanes:
    """Of what was added up to make the exponent, whose rounding is in proportion."""
    return _size(exponent) + abs(law.level) + abs(law.slope) * (u + 0.5)


@subroutine
def sample(integrand: Integrand, u: Lanes) -> Sample:
    quantity, law, s = integrand.quantity, integrand.law, Complex(splat(0.5), u)
    exponent, poles = _log_moment(law, s), (1 / math.pi) / (u * u + 0.25)
    slack = load(law.source.points.slack, 0)
    if quantity == VALUE:
        return Sample(exponent, Complex(poles, splat(0.0)), slack, splat(0.0))
    if quantity == DENSITY:
        weight = Complex(splat(1 / math.pi), splat(0.0))
    else:
        weight = Complex(poles, splat(0.0)) if quantity == VALUE_BY_VOL else scaled(s, poles)
    differenced = splat(0.0)
    if quantity >= VALUE_BY_VOL:  # one-sided, as volatility may be zero; exact if the exponent is linear in variance
        once, twice = _log_moment(integrand.nudged, s) - exponent, _log_moment(integrand.twice_nudged, s) - exponent
        differenced = _size(weight) * (1.0 + _size(twice) + terms_size(law, u, exponent)) * (4.0 / NUDGE)
        weight = weight * scaled(scaled(once, 4.0) - twice, 0.5 / NUDGE)
    squared = (TAIL_BLUR if quantity == TAIL else BLUR) ** 2 * min(law.variance, 1.0) * u * u
    return Sample(plus(exponent, -(squared * squared) * (squared * squared)), weight, slack, differenced)


@inline
def values_of(exponent: Complex, weight: Complex) -> Complex:
    return complex_exp(exponent) * weight


@inline
def log_remainder(quantity: int, u: Lanes, sampled: Sample) -> Lanes:
    """The log of about the most that the integral beyond u can add."""
    power = -1.0 if quantity == VALUE else 0.0 if quantity in (TAIL, VALUE_BY_VOL) else 1.0
    return sampled.exponent.real + sampled.slack + power * log(u)


@inline
def residues(quantity: int) -> tuple[float, float]:
    """Without variance, H is the first of these for x < 0, and the second times exp(-x) for x > 0."""
    return 1.0 if quantity in (VALUE, TAIL) else 0.0, 1.0 if quantity == VALUE else 0.0


@subroutine
def _reach(integrand: Integrand, side: float, digits: float, ramp: Lanes) -> tuple[float, float]:
    """Chernoff's bound: time value over F is at most E[exp(sX)] exp((s - 1) x), for s > 1 (side 1) and s < 0 (side -1).

    Returns the least |x| at which that falls to exp(-digits), and the s that gives it, from a coarse and a fine ladder.
    """
    law = integrand.law
    normal_best = 0.5 * math.log(2.0 * digits / law.variance)
    bottom = min(normal_best, 0.0) - 3.0
    centre, spacing = 0.5 * (normal_best + 1.0 + bottom), (normal_best + 1.0 - bottom) / (WIDTH - 1)
    least, best = math.inf, 0.0
    for _ in range(2):
        log_gaps = centre + spacing * (ramp - 0.5 * (WIDTH - 1))
        s = 0.5 + side * (0.5 + exp(log_gaps))
        moments = _log_moment(law, Complex(s, splat(0.0))).real
        reaches = where(moments >= 0.0, moments + digits, math.inf) / abs(s - 1.0)
        for rung in range(WIDTH):
            if lane(reaches, rung) < least:
                least, best, centre = lane(reaches, rung), lane(s, rung), lane(log_gaps, rung)
        spacing *= 2 / WIDTH
    return least, best


@inline
def support_of(integrand: Integrand, digits: float, ramp: Lanes) -> Support:
    """To a tolerance of exp(-digits). The ramp is 0, 1, 2, ..."""
    below, _ = _reach(integrand, 1.0, digits, ramp)
    above, s = _reach(integrand, -1.0, digits, ramp)
    if above > digits:  # s = 0 always serves
        above, s = digits, 0.0
    return Support(-below, above, (above + below) * (1.0 - s) / (0.5 - s))
