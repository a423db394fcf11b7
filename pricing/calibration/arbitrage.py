"""Static arbitrage that could be traded at the bids and asks (Hirsa, section 7.8), with calendars added."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.kernels.jit import Vector

ROUNDING = 1e-8  # of the forward


class Strip(NamedTuple):
    """The calls, or the puts, of one expiry by rising strike. No bid is 0."""

    t: float
    rows: NDArray[np.int64]
    strike: Vector
    bid: Vector
    ask: Vector
    forward: Vector
    discount: Vector


class Violation(NamedTuple):
    check: str
    row: int  # of the option to sell; for a lower bound, to buy
    against: tuple[int, ...]  # those to buy
    amount: float


def violations(strips: list[Strip], sign: float, american: bool, spot: float, funding: float) -> Iterator[Violation]:
    """Of one right's strips, by rising expiry. What a rate wrong by `funding` would explain does not count."""
    for strip in strips:
        yield from _bounds(strip, sign, american, spot, math.exp(funding * strip.t))
        yield from _verticals(strip, sign, american, math.exp(funding * strip.t))
    for near, far in itertools.pairwise(strips):
        yield from _calendars(near, far, american, 1 if american else math.exp(funding * (far.t - near.t)))


def _found(check: str, gain: Vector, forward: Vector, *legs: NDArray[np.int64]) -> Iterator[Violation]:
    for at in np.flatnonzero(gain > ROUNDING * forward):
        first, *others = (int(leg[at]) for leg in legs)
        yield Violation(check, first, tuple(dict.fromkeys(others)), float(gain[at]))


def _bounds(strip: Strip, sign: float, american: bool, spot: float, leeway: float) -> Iterator[Violation]:
    _, rows, strike, bid, ask, forward, discount = strip
    lower, upper = sign * discount * (forward - strike) / leeway, leeway * discount * (forward if sign > 0 else strike)
    if american:
        lower, upper = np.maximum(lower, sign * (spot - strike)), np.maximum(upper, spot if sign > 0 else strike)
    yield from _found("lower_bound", lower - ask, forward, rows)
    yield from _found("upper_bound", bid - upper, forward, rows)


def _verticals(strip: Strip, sign: float, american: bool, leeway: float) -> Iterator[Violation]:
    _, rows, strike, bid, ask, forward, discount = strip
    low, high = slice(None, -1), slice(1, None)
    dear, cheap = (low, high) if sign > 0 else (high, low)
    most = np.diff(strike) * (np.maximum(discount[low], 1) if american else leeway * discount[low])
    yield from _found("monotonicity", bid[cheap] - ask[dear], forward[low], rows[cheap], rows[dear])
    yield from _found("slope", bid[dear] - ask[cheap] - most, forward[low], rows[dear], rows[cheap])
    share = (strike[2:] - strike[1:-1]) / (strike[2:] - strike[:-2])
    wings = share * ask[:-2] + (1 - share) * ask[2:]
    yield from _found("butterfly", bid[1:-1] - wings, forward[2:], rows[1:-1], rows[:-2], rows[2:])


def _calendars(near: Strip, far: Strip, american: bool, leeway: float) -> Iterator[Violation]:
    """At the same strike for Americans, and the same share of the forward for Europeans.

    Prices are convex in the strike, so the line between two later asks is an offer for any strike between them.
    """
    (here, size), (there, later_size) = (
        (one.strike, np.ones(len(one.rows))) if american else (one.strike / one.forward, one.discount * one.forward)
        for one in (near, far)
    )
    gain = near.bid - leeway * size * np.interp(here, there, far.ask / later_size, np.inf, np.inf)
    below, above = np.searchsorted(there, here, "right") - 1, np.searchsorted(there, here).clip(max=len(there) - 1)
    yield from _found("calendar", gain, near.forward, near.rows, far.rows[below], far.rows[above])
