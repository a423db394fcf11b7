"""Options under CEV. Every accuracy gives the same precision.

A value depends on the spot through the forward and through the variance. Its derivative by the variance is half of
spot^2 gamma, by the backward equation, and so gamma also gives vega and the variance's part in delta and rho.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.batch import POINT, Accuracy, Batch, Greeks, Method, no_moves
from pricing.kernels.fourier import LEAST_VARIANCE
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.options import SpotMoves
from pricing.methods.bessel import Array, Bessel
from pricing.methods.grids.timeline import legs_of
from pricing.models.cev import lacks_moment
from pricing.schedules import CURVES

NEARLY_ZERO = 1e-30  # stands in for 1 - beta = 0, and for a power of 0
MOST_LOG_VARIANCE = 600.0
STEP = 2e-4  # of differences, in standard deviations or in the log of the variance
LEAST_DIFFERENCED = 1e-9  # with less variance, a difference of prices would be mostly rounding
BLOCK = 1024  # prices worked out at once, so that the nodes of their integrals stay in the cache


def _clock(batch: Batch) -> tuple[Vector, Vector]:
    """The log of the integral of (forward / spot)^(2 beta - 2) to expiry, and the mean time under that weight."""
    starts, ends, carry = np.zeros((1, len(batch))), batch["t"][None], (batch["r"] - batch["q"])[None]
    if len(batch) and CURVES.keys() & batch.columns.keys():
        starts, ends, _, carry, *_ = map(np.array, zip(*legs_of("european", batch), strict=True))
    bends = 2 * (batch["beta"] - 1) * carry * (ends - starts)
    sizes = np.maximum(np.abs(bends), 1e-100)
    logs = np.log((starts - ends) * (np.expm1(-sizes) / sizes)) + np.cumsum(bends, axis=0) - np.minimum(bends, 0)
    lateness = np.where(sizes < 1e-4, 0.5 + bends / 12, -1 / np.expm1(-bends) - 1 / bends)
    whole = np.logaddexp.reduce(logs)
    return whole, np.nansum(np.exp(logs - whole) * (starts + lateness * (ends - starts)), axis=0)


class _Terms(NamedTuple):
    """Columns with a row for each option."""

    law: Bessel
    certain: NDArray[np.bool_]  # there is no variance, although the law has a trace of it
    clock: Array  # the variance over the square of today's local volatility
    sign: Array
    power: Array
    k: Array  # log(S / F) at which exercise starts
    asset: Array  # today's value of F^power
    cash: Array  # and of the strike
    discount: Array

    @classmethod
    def of(cls, batch: Batch) -> "_Terms":
        sign, spot, strike, t, r, q, sigma, beta = (
            column[:, None] for column in (*batch.options, batch["sigma"], batch["beta"])
        )
        power = batch["power"][:, None] if "power" in batch.columns else np.ones_like(t)
        b, power = (np.where(np.abs(one) < NEARLY_ZERO, NEARLY_ZERO, one) for one in (1 - beta, power))
        carry, discount = (r - q) * t, np.exp(-r * t)
        log_clock = _clock(batch)[0][:, None]
        log_variance = 2 * (np.log(sigma) - b * np.log(spot)) + log_clock
        variance = np.exp(np.minimum(log_variance, MOST_LOG_VARIANCE))
        law, paid = Bessel(b, np.maximum(variance, LEAST_VARIANCE)), spot**power
        k, asset = np.log(strike / paid) / power - carry, np.minimum(paid * np.exp(power * carry - r * t), 1e300)
        k = np.where(np.isfinite(k), k, np.log(strike) / power - np.log(spot) - carry)  # after the spot is wiped out
        clock = np.exp(np.minimum(log_clock, MOST_LOG_VARIANCE))
        return cls(law, variance < LEAST_VARIANCE, clock, sign, power, k, asset, strike * discount, discount)

    @property
    def side(self) -> Array:
        """Of k, on which the option is exercised."""
        return np.asarray(self.sign * np.sign(self.power))

    def chance(self) -> Array:
        return self.unless_certain(self.law.beyond(0, self.side, self.k))

    def unless_certain(self, share: Array) -> Array:
        return np.where(self.certain, np.heaviside(self.side * -self.k, 0.5), share)

    def density(self, tilt: Array | float) -> Array:
        """At k, times exp(tilt k)."""
        return np.exp(tilt * self.k + self.law.log_density(self.k))


class _Slopes(NamedTuple):
    by_forward: Array  # by its log, with the variance held
    at_the_strike: Array  # the part of spot^2 gamma that is concentrated there when the variance is small
    elsewhere: Array


def _derivative(function: Callable[[float], Array]) -> Array:
    return (8 * (function(STEP) - function(-STEP)) - (function(2 * STEP) - function(-2 * STEP))) / (12 * STEP)


def _european(terms: _Terms) -> Array:
    held = terms.unless_certain(terms.law.beyond(1, terms.sign, terms.k))
    price = terms.sign * (terms.asset * held - terms.cash * terms.chance())
    # Above beta = 1 the mean falls short of the forward, and a call may be worth less than the forward contract.
    floor = np.maximum(terms.sign * (terms.asset - terms.cash), 0) * ((terms.sign < 0) | (terms.law.b > 0))
    return np.clip(price, floor, np.where(terms.sign > 0, terms.asset, terms.cash))


def _european_slopes(terms: _Terms) -> _Slopes:
    law = terms.law
    held = terms.unless_certain(law.beyond(1, terms.sign, terms.k))
    leak = _derivative(lambda step: law._replace(variance=law.variance * np.exp(step)).lost())
    elsewhere = -2 * terms.asset * leak / law.variance * ((terms.sign > 0) & (law.b < 0))
    return _Slopes(terms.sign * terms.asset * held, terms.asset * terms.density(1 - 2 * law.b), elsewhere)


def _digital(terms: _Terms) -> Array:
    """A spot that is sure to end at the strike pays nothing."""
    return np.asarray(terms.discount * terms.chance() * ~(terms.certain & (terms.k == 0)))


def _digital_slopes(terms: _Terms) -> _Slopes:
    law, size = terms.law, terms.sign * terms.discount * ~terms.certain
    scale = np.minimum(np.sqrt(law.variance), 1)
    steepness = _derivative(lambda step: law.log_density(terms.k + step * scale)) / scale
    curvature = -size * terms.density(-2 * law.b) * (1 - 2 * law.b + steepness)
    return _Slopes(size * terms.density(0.0), curvature, 0 * size)


def _power_held(terms: _Terms) -> Array:
    return terms.asset * terms.unless_certain(terms.law.partial_moment(terms.power, terms.side, terms.k))


def _power(terms: _Terms) -> Array:
    price = terms.sign * (_power_held(terms) - terms.cash * terms.chance())
    price = np.where(np.abs(terms.power) > NEARLY_ZERO, price, terms.sign * (terms.discount - terms.cash))
    return np.clip(price, 0, np.where(terms.sign > 0, np.inf, terms.cash))


def _power_slopes(terms: _Terms) -> _Slopes:
    law, power = terms.law, terms.power
    by_forward = terms.sign * power * _power_held(terms)
    kink = terms.asset * np.abs(power) * terms.density(power - 2 * law.b)
    by_log_variance = _derivative(
        lambda step: _power(terms._replace(law=law._replace(variance=law.variance * np.exp(step))))
    )
    slight = law.variance < LEAST_DIFFERENCED
    return _Slopes(
        by_forward,
        np.where(slight, kink, 0),
        np.where(slight, (power - 1) * by_forward, 2 * by_log_variance / law.variance),
    )


@dataclass(frozen=True)
class _Payoff:
    value: Callable[[_Terms], Array]
    slopes: Callable[[_Terms], _Slopes]

    @np.errstate(all="ignore")
    def revalue(self, batch: Batch, moves: SpotMoves, accuracy: Accuracy = "standard") -> Matrix:
        out = np.empty((len(batch), moves.factors.shape[1]))
        for start in range(0, out.size, BLOCK):
            rows, scenarios = np.divmod(np.arange(start, min(start + BLOCK, out.size)), out.shape[1])
            block, factors = batch.take(rows), moves.factors[moves.series[rows], scenarios]
            block = block.replace(spot=block["spot"] * np.maximum(factors, 1e-100))
            out[rows, scenarios] = self.value(_Terms.of(block)).ravel()
        if "power" in batch.columns:
            out[lacks_moment(batch, batch["power"]) & (batch["sign"] > 0)] = np.nan
        return np.where(np.isfinite(out), out, np.nan)

    def price(self, batch: Batch, accuracy: Accuracy = "standard") -> Vector:
        return self.revalue(batch, no_moves(batch)).ravel()

    @np.errstate(all="ignore")
    def greeks(self, batch: Batch, accuracy: Accuracy = "standard") -> Greeks:
        """Where the payoff's kink is not smoothed at all, delta is the mean of its two sides and gamma is zero."""
        today, terms, spot, t = self.price(batch), _Terms.of(batch), batch["spot"], batch["t"]
        by_forward, at_the_strike, elsewhere = map(np.ravel, self.slopes(terms))
        b, variance, clock = map(np.ravel, (*terms.law, terms.clock))
        curvature = at_the_strike * ~terms.certain.ravel() + elsewhere
        by_clock = -b * variance * curvature  # the effect of multiplying the clock by exp(-2 b), to first order
        return Greeks(
            price=today,
            delta=(by_forward + by_clock) / spot,
            gamma=curvature / spot / spot,
            vega=(at_the_strike + elsewhere) * np.sqrt(variance) * np.sqrt(clock) * POINT,
            theta=self.price(batch.a_day_later()) - today,
            rho=(t * (by_forward - today) + _clock(batch)[1] * by_clock) * POINT,
        )


_PAYOFFS = {
    "european": _Payoff(_european, _european_slopes),
    "digital": _Payoff(_digital, _digital_slopes),
    "power": _Payoff(_power, _power_slopes),
}


def cev(instrument: str) -> Method:
    payoff = _PAYOFFS[instrument]
    return Method("closed_form", payoff.price, payoff.greeks, payoff.revalue)
