"""What Fourier integration asks of a model, and what it makes of the answers.

A model supplies one kernel, its `LogMoments`. The integration calls that kernel through its address, so it is compiled
once for all models. Throughout, X = log(S_t / F), x = log(F / K), and s = 1/2 + iu runs along Lewis's line. Each
quantity is

    H(x) = exp(-x / 2) / pi * integral over u > 0 of Re[exp(iux) E[exp(sX)] weight(s)] du
"""

import math
from typing import NamedTuple

from pricing.kernels.complex_lanes import Complex, complex_exp, scaled
from pricing.kernels.elementary import exp, log
from pricing.kernels.jit import Kernel, Vector, inline, subroutine
from pricing.kernels.lanes import WIDTH, Lanes, lane, load, splat, store, where
from pricing.kernels.linking import call

# kernel(parameters, real, imag) replaces each s by log E[exp(sX)], continuous in s; parameters[0] is t. It is asked
# along Lewis's line, and at real s, where the real part must be infinite if the moment is.
LogMoments = Kernel[[Vector, Vector, Vector], None]

VALUE = 0  # weight 1 / (s (1 - s)): H is E[min(S_t, K)] / F
TAIL = 1  # weight 1 / (1 - s): H is E[S_t; S_t < K] / F
DENSITY = 2  # weight 1: H is minus the derivative of TAIL by x
SENSITIVITY = 3  # the derivative of VALUE along a shift of volatility

NUDGE = 2.0**-12  # the shift of volatility at which the log moments are differenced
BLUR = 1e-7  # derivatives see X with normal noise of this relative size, so that they converge even at an atom


class Law(NamedTuple):
    """The distribution of X for one expiry and one set of parameters."""

    address: int  # of the model's LogMoments
    parameters: Vector
    nudged: Vector  # the parameters with volatility up by NUDGE
    twice_nudged: Vector
    exchange: Vector  # room for WIDTH complex numbers on their way to the model and back


class Integrand(NamedTuple):
    law: Law
    quantity: int
    variance: float  # of the normal law with the same moment at s = 1/2


class Support(NamedTuple):
    """Outside lowest < x < highest an option has no time value, to the tolerance."""

    lowest: float
    highest: float
    period: float  # copies of the time value this far apart do not disturb each other


@inline
def _log_moment(law: Law, parameters: Vector, s: Complex) -> Complex:
    real, imag = law.exchange[:WIDTH], law.exchange[WIDTH:]
    store(real, 0, s.real)
    store(imag, 0, s.imag)
    call(law.address, (parameters, real, imag))
    return Complex(load(real, 0), load(imag, 0))


@inline
def variance_of(law: Law) -> float:
    return -8.0 * lane(_log_moment(law, law.parameters, Complex(splat(0.5), splat(0.0))).real, 0)


@subroutine
def sample(integrand: Integrand, u: Lanes) -> tuple[Complex, Complex]:
    """The integrand without exp(iux), as exp(exponent) * weight. The weight includes 1 / pi."""
    law, quantity, variance = integrand
    s = Complex(splat(0.5), u)
    exponent = _log_moment(law, law.parameters, s)
    poles = (1 / math.pi) / (u * u + 0.25)
    if quantity == VALUE:
        return exponent, Complex(poles, splat(0.0))
    if quantity == TAIL:
        weight = scaled(s, poles)
    elif quantity == DENSITY:
        weight = Complex(splat(1 / math.pi), splat(0.0))
    else:  # one-sided, as volatility may be zero; exact where the exponent is linear in the variances
        once, twice = _log_moment(law, law.nudged, s) - exponent, _log_moment(law, law.twice_nudged, s) - exponent
        weight = scaled(scaled(once, 4.0) - twice, poles * (0.5 / NUDGE))
    return Complex(exponent.real - 0.5 * BLUR**2 * variance * u * u, exponent.imag), weight


@inline
def values_of(exponent: Complex, weight: Complex) -> Complex:
    return complex_exp(exponent) * weight


@inline
def log_remainder(quantity: int, u: Lanes, exponent: Complex) -> Lanes:
    """The log of about the most that the integral beyond u can add."""
    power = -1.0 if quantity == VALUE else 1.0 if quantity == DENSITY else 0.0
    return exponent.real + power * log(u)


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
    normal_best = 0.5 * math.log(2.0 * digits / integrand.variance)
    bottom = min(normal_best, 0.0) - 3.0
    centre, spacing = 0.5 * (normal_best + 1.0 + bottom), (normal_best + 1.0 - bottom) / (WIDTH - 1)
    least, best = math.inf, 0.0
    for _ in range(2):
        log_gaps = centre + spacing * (ramp - 0.5 * (WIDTH - 1))
        s = 0.5 + side * (0.5 + exp(log_gaps))
        moments = _log_moment(law, law.parameters, Complex(s, splat(0.0))).real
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
