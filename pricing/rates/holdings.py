"""Bonds, swaps and options on rates as they are booked, with dates; and the periods of their legs."""

import datetime as dt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.kernels.jit import Vector
from pricing.rates.conventions import Conventions
from pricing.rates.dates import ICMA, Counts, Dates, Periods, as_dates, calendar, days_between, months_later, periods

SWAPS, CAPS, OPTIONS = ("swap", "ois"), ("cap", "floor"), ("swaption", "bond_option")
HELD = ("zero_bond", "coupon_bond", *SWAPS, *CAPS, *OPTIONS)
WITH_COUPONS = ("coupon_bond", "bond_option")
_LONGER_THAN_A_PERIOD = 400  # days
_MONTH = 365.25 / 12
_FIXED_AHEAD = 31  # days, by which a period may start after its fixing


class Holdings(NamedTuple):
    """Each is for a notional of 1. What is left out is NaN, NaT or None, and is then as the conventions have it."""

    instrument: NDArray[Any]
    sign: Vector  # 1 for a payer, a cap and a put on a bond, which gain as rates rise; else -1
    rate: Vector  # the coupon, the fixed rate, or the strike of a cap or swaption
    strike: Vector  # the clean price at which a bond's option is struck
    spread: Vector
    start: Dates
    maturity: Dates
    expiry: Dates
    frequency: Vector
    float_frequency: Vector
    day_count: NDArray[Any]
    fixing: Vector  # of the first floating period that is not paid; of an overnight one, its compounded rate so far
    next_fixing: Vector

    def rows(self, *instruments: str) -> Counts:
        return np.flatnonzero(np.isin(self.instrument, instruments))


class Leg(NamedTuple):
    """The periods that are not paid, of some holdings."""

    holding: Counts
    periods: Periods
    paid: Dates
    accrual: Vector

    def take(self, chosen: NDArray[Any]) -> "Leg":
        return Leg(self.holding[chosen], self.periods.take(chosen), self.paid[chosen], self.accrual[chosen])

    @property
    def place(self) -> Counts:
        """Of each period among its holding's."""
        return np.arange(len(self.holding)) - np.searchsorted(self.holding, self.holding)


class Legs:
    """A swap's floating periods add up to one long one, unless they have a spread or start within the `horizon`."""

    def __init__(self, holdings: Holdings, as_of: dt.date, conventions: Conventions, horizon: int = 0) -> None:
        self.holdings, self.today, self.conventions, self._horizon = holdings, as_dates(as_of), conventions, horizon
        self.days, is_bond = calendar(conventions.calendar), np.isin(holdings.instrument, WITH_COUPONS)
        is_overnight = holdings.instrument == "ois"
        usual = np.select([is_bond, is_overnight], [2, 1], conventions.fixed_frequency)
        self.frequency = np.where(np.isnan(holdings.frequency), usual, holdings.frequency)
        usual = np.where(is_overnight, self.frequency, conventions.float_frequency)
        self.float_frequency = np.where(np.isnan(holdings.float_frequency), usual, holdings.float_frequency)
        usual = np.select([is_bond, is_overnight], [ICMA, conventions.money_day_count], conventions.fixed_day_count)
        self._day_count = np.where(holdings.day_count.astype(bool), holdings.day_count, usual).astype(str)
        start, unstated = holdings.start.copy(), np.isnat(holdings.start) & (holdings.instrument == "swaption")
        start[unstated] = self.days.later(holdings.expiry[unstated], conventions.spot_lag)
        self.start = np.fmax(start, self.today - _LONGER_THAN_A_PERIOD)  # earlier periods are paid
        self._maturity, rows = holdings.maturity.copy(), np.flatnonzero(~np.isnat(start) & ~is_bond)
        self._maturity[rows] = self._unadjusted(start[rows], holdings.maturity[rows], self.float_frequency[rows])

    def _unadjusted(self, start: Dates, maturity: Dates, frequency: Vector) -> Dates:
        """A maturity may be booked as the business day that it rolls to, but periods count from the unrolled one."""
        months = 12 // frequency.astype(np.int64)
        regular = months_later(
            start, np.rint(days_between(start, maturity) / _MONTH / months).astype(np.int64) * months
        )
        return np.where(self.days.rolled(regular, self.conventions.roll) == maturity, regular, maturity)

    def _periods(self, rows: Counts, frequency: Vector, **options: Any) -> Periods:
        return periods(self.start[rows], self._maturity[rows], 12 // frequency[rows].astype(int), **options)

    def _unpaid(self, rows: Counts, own: Periods, paid: Dates, accrual: Vector) -> Leg:
        return Leg(rows[own.leg], own, paid, accrual).take(paid > self.today)

    def accruals(self, holding: Counts, own: Periods, until: Dates | None = None) -> Vector:
        """By each holding's own day count."""
        names, kinds = np.unique(self._day_count, return_inverse=True)
        if len(names) == 1:
            return own.accruals(names[0], until)
        accruals = np.empty(len(holding))
        for kind, name in enumerate(names.tolist()):
            alike = kinds[holding] == kind
            accruals[alike] = own.take(alike).accruals(name, None if until is None else until[alike])
        return accruals

    def coupons(self, rows: Counts) -> Leg:
        """A holiday moves a bond's payment, but not its interest."""
        own = self._periods(rows, self.frequency, month_ends=True)
        return self._unpaid(rows, own, self.days.rolled(own.end, "following"), self.accruals(rows[own.leg], own))

    def fixed(self, rows: Counts) -> Leg:
        own = self._periods(rows, self.frequency).rolled(self.days, self.conventions.roll)
        return self._unpaid(rows, own, own.end, self.accruals(rows[own.leg], own))

    def floating(self, rows: Counts) -> Leg:
        days = days_between(self.start[rows], self.today) + self._horizon + _FIXED_AHEAD
        near = (np.maximum(days, 0) * self.float_frequency[rows] / 360).astype(int) + 4
        adds_up = np.isin(self.holdings.instrument[rows], SWAPS) & (np.nan_to_num(self.holdings.spread[rows]) == 0)
        own = self._periods(rows, self.float_frequency, most=np.where(adds_up, near, 2**40)).rolled(
            self.days, self.conventions.roll
        )
        return self._unpaid(rows, own, own.end, own.accruals(self.conventions.money_day_count))

    def fixing_dates(self, leg: Leg) -> Dates:
        before = np.minimum(self.conventions.fixing_dates(leg.periods.start), leg.periods.start)
        return np.where((self.holdings.instrument == "ois")[leg.holding], leg.periods.start, before)
