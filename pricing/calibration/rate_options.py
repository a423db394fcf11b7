"""Quoted caps, floors and swaptions, dated and laid out so that a model prices them all at once."""

import datetime as dt
import functools
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from pricing.batch import Accuracy
from pricing.kernels.jit import Matrix, Vector
from pricing.market.curve import YEAR
from pricing.rates import quoted
from pricing.rates.contracts import Discount, Swaptions
from pricing.rates.conventions import Conventions
from pricing.rates.dates import Counts, as_date, as_dates, calendar, maturity, periods, years_from
from pricing.rates.implied import Implied, implied_volatility
from pricing.rates.models.model import RateModel, Values
from pricing.rates.pillars import Instrument, spot_date, swap

_SIGNS = {"payer": [1.0], "receiver": [-1.0], "straddle": [1.0, -1.0]}


def padded(rows: Sequence[Vector], width: int, with_last: bool = False) -> Matrix:
    table = np.zeros((len(rows), width))
    for row, values in zip(table, rows, strict=True):
        row[: len(values)], row[len(values) :] = values, values[-1] * with_last
    return table


class Option(NamedTuple):
    instrument: str
    right: str
    expiry: str | None
    tenor: str
    strike: float | None
    price: float | None
    black_vol: float | None
    normal_vol: float | None

    def parts(self, as_of: dt.date, conventions: Conventions) -> list[tuple[dt.date, Instrument]]:
        """Each expiry with its swap. A cap from spot lacks its first period, whose rate is known."""
        days = calendar(conventions.calendar)
        expiry = (
            as_date(days.rolled(as_dates(maturity(as_of, self.expiry)), conventions.roll)) if self.expiry else as_of
        )
        start = spot_date(expiry, conventions)
        end = maturity(start, self.tenor)
        if self.instrument == "swaption":
            leg = swap(start, end, conventions)
            return [(expiry, leg)] * (expiry > as_of and len(leg.accruals) > 0)
        caplets = periods(as_dates([start]), as_dates([end]), 12 // conventions.float_frequency, forwards=True)
        caplets = caplets.rolled(days, conventions.roll)
        fixings = conventions.fixing_dates(caplets.start)
        accruals = caplets.accruals(conventions.money_day_count)
        dates = np.column_stack([caplets.start, caplets.end])
        each = [(fixing, Instrument(dates[at], accruals[at : at + 1])) for at, fixing in enumerate(fixings.tolist())]
        return [part for part in each[0 if self.expiry else 1 :] if part[0] > as_of]


class Options:
    """Each is a sum of contracts: a cap of its caplets, and a straddle of its two sides."""

    def __init__(self, as_of: dt.date, options: Sequence[Option], conventions: Conventions, discount: Discount) -> None:
        self.discount, self.count = discount, len(options)
        parts = functools.cache(lambda *terms: Option(*terms, *[None] * 4).parts(as_of, conventions))
        rows = [
            (owner, sign, (expiry - as_of).days / YEAR, leg)
            for owner, option in enumerate(options)
            for expiry, leg in parts(*option[:4])
            for sign in _SIGNS[option.right]
        ]
        self.owners: Counts = np.array([row[0] for row in rows], np.int64)
        sign, expiry = (np.array([row[at] for row in rows], float) for at in (1, 2))
        legs = [row[3] for row in rows]
        width = max((len(leg.accruals) for leg in legs), default=1)
        times = padded([years_from(as_of, leg.dates) for leg in legs], width + 1, with_last=True)
        contracts = Swaptions(sign, sign, expiry, times, padded([leg.accruals for leg in legs], width))
        self._annuity, self._forward = contracts.annuity_and_forward(discount)

        strike, price, black, normal = np.array([option[4:] for option in options], float).reshape(-1, 4).T
        with np.errstate(invalid="ignore"):
            self.forward = self._total(self._annuity * self._forward) / self._total(self._annuity)
        self.strike = np.where(np.isnan(strike), self.forward, strike)
        # A volatility serves either side, and the price of the side that is out of the money says most about it.
        is_free = np.array([one.instrument == "swaption" and one.right != "straddle" for one in options], bool)
        is_free &= np.isnan(price) & ~np.isnan(strike)
        sign = np.where(is_free[self.owners], np.where(self.strike < self.forward, -1.0, 1.0)[self.owners], sign)
        self.contracts = contracts._replace(sign=sign, strike=self.strike[self.owners])
        is_straddle = np.array([one.right == "straddle" for one in options], bool)
        self._twins = np.flatnonzero(is_straddle[self.owners] & (sign < 0))  # each follows its payer
        self.sides = self._total(sign)
        by_vol = np.where(np.isnan(normal), self._by("black", black), self._by("normal", normal))
        self.price = np.where(np.isnan(price), by_vol, price)
        self.t = np.zeros(self.count)
        np.maximum.at(self.t, self.owners, expiry)

    def _total(self, each: Vector) -> Vector:
        return np.bincount(self.owners, each, self.count).astype(float)

    def _by(self, formula: Literal["black", "normal"], vols: Vector) -> Vector:
        sign, strike, expiry, *_ = self.contracts
        deviation = vols[self.owners] * np.sqrt(expiry)
        return self._total(self._annuity * getattr(quoted, formula)(sign, self._forward, strike, deviation))

    def implied(self, formula: Literal["black", "normal"], prices: Vector) -> Implied:
        return implied_volatility(formula, self.contracts, prices, self.discount, owners=self.owners)

    @functools.cached_property
    def vol(self) -> Vector:
        """Normal, and flat across a cap."""
        return self.implied("normal", self.price).sigma

    @functools.cached_property
    def intrinsic(self) -> Vector:
        return self._by("normal", np.zeros(self.count))

    def vega(self, at_the_money: bool = False) -> Vector:
        root = np.sqrt(self.contracts.expiry)
        distance = 0 if at_the_money else (self._forward - self.contracts.strike) / (self.vol[self.owners] * root)
        return self._total(self._annuity * root * np.exp(-0.5 * distance**2) / np.sqrt(2 * np.pi))

    @functools.cached_property
    def _blocks(self) -> list[tuple[Counts, Swaptions]]:
        """Caplets go apart, so that they are not padded to the length of a swap."""
        lengths, blocks = (self.contracts.accruals > 0).sum(axis=1), []
        lengths[self._twins] = 0
        for rows, width in (
            (np.flatnonzero(lengths == 1), 1),
            (np.flatnonzero(lengths > 1), self.contracts.times.shape[1]),
        ):
            own = self.contracts.take(rows)
            blocks.append((rows, own._replace(times=own.times[:, : width + 1], accruals=own.accruals[:, :width])))
        return [block for block in blocks if len(block[0])]

    @property
    def payment_years(self) -> float:
        """The years to expiry, summed over every payment that a model prices."""
        return float(sum(own.expiry @ (1 + (own.accruals > 0).sum(axis=1)) for _, own in self._blocks))

    def at(self, model: RateModel, values: Values, accuracy: Accuracy) -> Vector:
        prices = np.empty(len(self.owners))
        for rows, contracts in self._blocks:
            prices[rows] = model.swaptions(values, contracts, self.discount, accuracy)
        if len(self._twins):  # by parity, which halves the work
            twins = self.contracts.take(self._twins)
            own = self.discount if model.takes_curve else lambda times: model.discount(values, times)
            annuity, forward = twins.annuity_and_forward(own)
            prices[self._twins] = prices[self._twins - 1] - annuity * (forward - twins.strike)
        return self._total(prices)
