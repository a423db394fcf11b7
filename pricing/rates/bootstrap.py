"""The discount curve on which every quoted instrument is worth par.

The log of the discount factor is interpolated between the instruments' ends, and the zero rate is flat beyond the
last. A spline ties each end to its neighbours, so all are solved together, by Newton's method, and for many sets of
quotes at once.
"""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.errors import PricingError
from pricing.kernels.jit import Matrix, Vector
from pricing.rates.conventions import Conventions
from pricing.rates.dates import years_from
from pricing.rates.pillars import Quote, instrument
from pricing.rates.splines import Spline

MOST_QUOTES = 200
_MOST_STEPS, _LONGEST_STEP = 100, 1.0
_TOLERANCE = 2e-14  # in the price of a unit notional
_FORWARDS = (-1.0, 3.0)  # a solution beyond these is none
_CELLS_AT_ONCE = 2**21


class BadQuote(PricingError):
    """`place` is among the quotes as they were given."""

    def __init__(self, cause: str, place: int) -> None:
        super().__init__(cause)
        self.place = place


class Nodes(NamedTuple):
    t: Vector
    spline: Spline

    def weights(self, t: Vector) -> Matrix:
        """Of the nodes' log discount factors in that of each time. A time that is past has the factor 1."""
        last = self.t[-1]
        inside = self.spline.weights(np.append(0, self.t), np.clip(t, 0, last))[:, 1:]
        return np.asarray(inside * np.maximum(t / last, 1)[:, None])


class DiscountCurve(NamedTuple):
    nodes: Nodes
    logs: Vector  # of the nodes' discount factors

    def log_discount(self, t: NDArray[np.float64]) -> NDArray[np.float64]:
        distinct, places = np.unique(t, return_inverse=True)
        return np.asarray(np.einsum("tn,n->t", self.nodes.weights(distinct), self.logs)[places].reshape(np.shape(t)))

    def discount(self, t: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.exp(self.log_discount(t))


class Bootstrap:
    """`quotes`, and all that has a column for each, are in the order of their `ends`."""

    def __init__(self, as_of: dt.date, quotes: Sequence[Quote], conventions: Conventions) -> None:
        if not 0 < len(quotes) <= MOST_QUOTES:
            raise BadQuote(f"a curve takes 1 to {MOST_QUOTES} quotes, not {len(quotes):,}", 0)
        held = []
        for place, quote in enumerate(quotes):
            try:
                held.append(instrument(as_of, quote, conventions))
            except PricingError as error:
                raise BadQuote(str(error), place) from None
        self.as_of, self.conventions = as_of, conventions
        self.order = np.argsort([one.dates[-1] for one in held], kind="stable")
        self.quotes, held = [quotes[place] for place in self.order], [held[place] for place in self.order]
        self.starts, self.ends = (np.array([one.dates[at] for one in held]) for at in (0, -1))
        self.rates, self.nodes = np.array([one.rate for one in self.quotes]), self._nodes()
        dates = np.unique(np.concatenate([one.dates for one in held]))
        self._weights = self.nodes.weights(years_from(as_of, dates))
        self._notionals, self._annuities = np.zeros((2, len(held), len(dates)))
        for row, one in enumerate(held):
            places = np.searchsorted(dates, one.dates)
            self._notionals[row, places[[0, -1]]], self._annuities[row, places[1:]] = (1, -1), one.accruals
        self._convexity, self._length = np.array([one.convexity for one in held]), self._annuities.sum(axis=1)
        self._is_zero = self.quotes[0].basis == "zero"

    def _nodes(self) -> Nodes:
        t = years_from(self.as_of, self.ends)
        for at, quote in enumerate(self.quotes):
            if quote.start and quote.start < self.as_of:
                raise self._fault(at, f"the {quote.name} began before {self.as_of}; leave it out")
            if self.ends[at] <= self.starts[at]:
                raise self._fault(at, f"the {quote.name} ends on the same day as it starts")
            if at and t[at] == t[at - 1]:
                raise self._fault(at, f"the {quote.name} ends on the same day as the {self.quotes[at - 1].name}")
            if (quote.basis == "zero") != (self.quotes[0].basis == "zero"):
                raise self._fault(at, f"the {quote.name} would mix par and zero rates")
        return Nodes(t, self.conventions.spline)

    def _fault(self, at: int, cause: str) -> BadQuote:
        return BadQuote(cause, int(self.order[at]))

    def curve(self) -> DiscountCurve:
        logs = self.solve(self.rates[None])[0]
        if np.isnan(logs).any():
            at = self._first_impossible()
            quote = self.quotes[at]
            raise self._fault(
                at, f"no discount factor with a sane forward rate gives the {quote.name} {quote.rate:.4%}"
            )
        return DiscountCurve(self.nodes, logs)

    def _first_impossible(self) -> int:
        for count in range(1, len(self.quotes)):
            shorter = Bootstrap(self.as_of, self.quotes[:count], self.conventions)
            if np.isnan(shorter.solve(shorter.rates[None])).any():
                return count - 1
        return len(self.quotes) - 1

    def convexity(self, rates: Matrix | Vector) -> Matrix:
        """By which the rates of futures lie above their forward rates."""
        return np.asarray(self._convexity * (rates + 1 / self._length))

    def repriced(self, logs: Vector) -> Vector:
        """The quotes that a curve gives."""
        if self._is_zero:
            return -logs / self.nodes.t
        factors = np.exp(self._weights @ logs)
        forwards = (self._notionals @ factors) / (self._annuities @ factors)
        return np.asarray((forwards + self._convexity / self._length) / (1 - self._convexity))

    def solve(self, rates: Matrix) -> Matrix:
        """The nodes' log discount factors for each row of quotes, or NaN where there is no curve."""
        if self._is_zero:
            return -rates * self.nodes.t
        size = max(_CELLS_AT_ONCE // self._notionals.size, 1)
        forwards = rates - self.convexity(rates)
        logs = np.vstack([self._newton(forwards[start : start + size]) for start in range(0, len(rates), size)])
        between = -np.diff(logs, prepend=0) / np.diff(self.nodes.t, prepend=0)
        is_sane = ((between > _FORWARDS[0]) & (between < _FORWARDS[1])).all(axis=1, keepdims=True)
        return np.where(is_sane, logs, np.nan)

    def _newton(self, forwards: Matrix) -> Matrix:
        """Each row stops by itself, so its curve does not depend on the rows beside it."""
        flows = self._notionals - forwards[:, :, None] * self._annuities
        logs, solved = -np.clip(forwards, -0.1, 0.3) * self.nodes.t, np.full(forwards.shape, np.nan)
        rows = np.arange(len(forwards))
        with np.errstate(all="ignore"):
            for _ in range(_MOST_STEPS):
                values = flows[rows] * np.exp(np.einsum("tn,sn->st", self._weights, logs[rows]))[:, None]
                excess, slopes = values.sum(axis=2), values @ self._weights
                sound = np.isfinite(slopes).all(axis=(1, 2)) & (np.linalg.slogdet(slopes)[0] != 0)
                rows, excess, scale = rows[sound], excess[sound], np.abs(values[sound]).sum(axis=2)
                steps = np.linalg.solve(slopes[sound], excess[..., None])[..., 0]
                logs[rows] -= np.clip(steps, -_LONGEST_STEP, _LONGEST_STEP)
                done = (np.abs(excess) <= _TOLERANCE * scale).all(axis=1)
                solved[rows[done]], rows = logs[rows[done]], rows[~done]
                if not len(rows):
                    break
        return solved
