"""Fang and Oosterlee's recursion on cosine coefficients, for Bermudans and discrete barriers under Levy models.

A call is priced as a put in units of the spot, since a payoff that grows would multiply the rounding errors.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricing.kernels.jit import Vector
from pricing.methods.grids.claims import Claims, Profiles, Size
from pricing.methods.grids.extent import extent
from pricing.methods.grids.levy import Levy
from pricing.methods.grids.timeline import Leg

RARITY = 17.0
FILTER_STRENGTH, FILTER_ORDER = 30.0, 8

Numbers = NDArray[Any]


class _Series:
    """In y = side log(S / K), on an interval. Sets of intervals are given by their ends, in order."""

    def __init__(self, claims: Claims, levy: Levy, terms: int, side: float) -> None:
        self.levy, self.terms, self.side, self.strike = levy, terms, side, float(claims.batch["strike"][0])
        low, high, _, _ = extent(claims, levy.reach(RARITY, and_back=False), claims.legs[-1].growth, np.zeros(1))
        self.low, self.high = np.sort(side * (np.append(low, high) - np.log(self.strike)))
        self.frequency = np.pi / (self.high - self.low) * np.arange(terms)
        self.y = np.linspace(self.low, self.high, 2 * terms + 1)
        self.power = (1 - side) / 2 + 1j * side * self.frequency
        self.exponent = levy.law(self.power) / levy.t

    def _waves(self, frequency: Vector, ends: Vector, growth: float = 0.0) -> Numbers:
        """The integrals of exp(growth y + i frequency (y - low)), over half the interval's length."""
        ends, signs = np.clip(ends, self.low, self.high), np.resize([-1.0, 1.0], len(ends))
        rate = growth + 1j * frequency
        sums = (signs * np.exp(np.outer(rate, ends - self.low) + growth * self.low)).sum(axis=1)
        return np.asarray(
            np.where(rate == 0, (signs * ends).sum(), sums / np.where(rate == 0, 1, rate)) * 2 / (self.high - self.low)
        )

    def constant(self, ends: Vector) -> Vector:
        return self._waves(self.frequency, ends).real

    def put(self, ends: Vector) -> Vector:
        ends = np.minimum(ends, 0)
        return np.asarray(self.constant(ends) - self._waves(self.frequency, ends, 1.0).real)

    def stepped(self, coefficients: Vector, leg: Leg) -> Numbers:
        """The value a leg earlier is the real part of the series with these terms."""
        terms = coefficients * np.exp(leg.duration * (self.exponent + self.power * leg.carry - leg.r))
        terms[0] /= 2
        return np.asarray(terms)

    def on_grid(self, terms: Numbers) -> Vector:
        """The filter keeps a slowly decaying transform from ringing."""
        filtered = terms * np.exp(-FILTER_STRENGTH * (np.arange(self.terms) / self.terms) ** FILTER_ORDER)
        return np.fft.ifft(filtered, 4 * self.terms, norm="forward").real[: len(self.y)]

    def restricted(self, terms: Numbers, ends: Vector) -> Vector:
        """The coefficients of that value within the intervals: a Hankel and a Toeplitz product in one transform."""
        count, waves = self.terms, self._waves(self.frequency[1] * np.arange(2 * self.terms), ends)
        waves = np.concatenate((waves[count - 1 : 0 : -1].conj(), waves))
        sums = np.fft.ifft(np.fft.fft(waves, 3 * count) * np.fft.fft(terms.conj(), 3 * count).conj()).real
        return np.asarray((sums[count - 1 : 2 * count - 1] + sums[count - 1 :: -1]) / 2)

    def exercised(self, terms: Numbers) -> Vector:
        """There may be no boundary, or several."""
        excess = np.where(self.y < 0, -np.expm1(np.minimum(self.y, 0)) - self.on_grid(terms), -1e-300)
        at = np.flatnonzero(np.diff(excess > 0))
        roots = self.y[at] + (self.y[1] - self.y[0]) * excess[at] / (excess[at] - excess[at + 1])
        edges = np.concatenate(([self.low], roots, [self.high]))
        first, second = edges[: len(edges) // 2 * 2], edges[1 : (len(edges) + 1) // 2 * 2 - 1]
        stop, hold = (first, second) if excess[0] > 0 else (second, first)
        return self.put(stop) + self.restricted(terms, hold)

    def roll_back(self, coefficients: Vector, legs: list[Leg], on_date: Callable[[Numbers], Vector]) -> Profiles:
        terms = self.stepped(coefficients, legs[-1])
        for leg in reversed(legs[:-1]):
            terms = self.stepped(on_date(terms), leg)
        way = slice(None, None, int(self.side))
        return Profiles(self.strike * np.exp(self.side * self.y[None, way]), self.on_grid(terms)[None, way])


def profiles(claims: Claims, size: Size) -> Profiles:
    levy, row = Levy(claims.model, claims.batch), claims.row
    series = _Series(claims, levy, size.nodes * size.scale, -row["sign"])
    levels = np.log(np.clip(np.ravel(claims.barriers), 1e-200, 1e200) / row["strike"])
    alive = np.sort(series.side * levels)
    on_date = series.exercised if claims.instrument == "bermudan" else lambda terms: series.restricted(terms, alive)
    spots, values = series.roll_back(series.put(alive), claims.legs, on_date)
    values = values * (spots if row["sign"] > 0 else row["strike"])
    if row.get("rebate") or row.get("cash"):
        plain = _Series(claims, levy, series.terms, 1.0)
        rebates = row["rebate"] * plain.constant(np.array([-np.inf, *levels, np.inf]))
        last = rebates - row.get("cash", 0) * plain.constant(levels)
        values += plain.roll_back(last, claims.legs, lambda terms: rebates + plain.restricted(terms, levels)).values
    return Profiles(spots, values)
