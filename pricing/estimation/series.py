"""A history as a filter sees it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pricing.kernels.jit import Vector
from pricing.kernels.particles.loop import Days

LONGEST_SPAN = 10  # over more steps than this the state cannot be taken as constant, so the return is left out
LEAST_FOR_A_FIT = 50  # returns
FIRST_DAYS = 20


@dataclass(frozen=True)
class Series:
    days: Days
    dt: float  # years to a step

    @property
    def count(self) -> int:
        return len(self.days.span)

    @property
    def seen(self) -> Vector:
        """The observations, without the missing days."""
        return self.days.observed[self.days.span > 0]

    def part(self, start: int, stop: int) -> "Series":
        return Series(Days(self.days.observed[start:stop], self.days.span[start:stop]), self.dt)


def shortfall(closes: Vector, fitting: bool) -> str | None:
    """Why these closes will not do, if they will not."""
    known, least = np.flatnonzero(~np.isnan(closes)), LEAST_FOR_A_FIT if fitting else 1
    moves = np.diff(np.log(closes[known]))[np.diff(known) <= LONGEST_SPAN]
    if len(moves) < least:
        purpose, usable = "a fit" if fitting else "a filter", len(moves) + bool(len(known))
        return f"the series is too short: {purpose} needs at least {least + 1} closes, and it has {usable}"
    if fitting and moves.std() < 1e-10:
        return "the closes never change, or always by the same factor, so there is no volatility to fit"
    return None


def returns(closes: Vector, dt: float) -> Series:
    """One for each day after the first, which must have a close. A missing close is NaN."""
    known = np.flatnonzero(~np.isnan(closes))
    observed, span = np.zeros(len(closes) - 1), np.zeros(len(closes) - 1)
    observed[known[1:] - 1], span[known[1:] - 1] = np.log(closes[known[1:]] / closes[known[:-1]]), np.diff(known)
    observed[span > LONGEST_SPAN] = span[span > LONGEST_SPAN] = 0
    return Series(Days(observed, span), dt)


def levels(closes: Vector, dt: float) -> Series:
    known = ~np.isnan(closes)
    return Series(Days(np.log(np.where(known, closes, 1.0)), known.astype(float)), dt)


class Moments(NamedTuple):
    """Rough figures of returns, by the year, from which a search starts."""

    drift: float
    variance: float
    first_variance: float  # over the first few days
    kurtosis: float  # in excess of the normal's
    leverage: float  # the correlation of a return with the size of the next few

    @classmethod
    def of(cls, series: Series) -> "Moments":
        span = series.days.span[series.days.span > 0]
        drift = series.seen.sum() / span.sum()
        surprises = (series.seen - drift * span) / np.sqrt(span)
        variance = float((surprises**2).mean())
        scores = surprises / math.sqrt(variance)
        sizes = np.abs(scores) - np.abs(scores).mean()
        leverage = np.mean([(scores[:-lag] * sizes[lag:]).mean() for lag in range(1, 6)])
        first = max(float((scores[:FIRST_DAYS] ** 2).mean()), 0.05)
        yearly = variance / series.dt
        return cls(float(drift / series.dt), yearly, first * yearly, float((scores**4).mean() - 3), float(leverage))
