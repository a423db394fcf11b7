"""The instruments that a curve is built from. Each exchanges a notional at its ends against a rate's payments."""

import datetime as dt
import math
from typing import NamedTuple

import numpy as np

from pricing.kernels.jit import Vector
from pricing.market.curve import YEAR
from pricing.rates.conventions import Conventions
from pricing.rates.dates import (
    DAY_COUNTS,
    ICMA,
    Dates,
    as_date,
    as_dates,
    calendar,
    maturity,
    months_later,
    periods,
    years_from,
)

BASES = ("par", "zero", "deposit", "future", "swap", "ois")
LONGEST_BILL = 185  # days: longer par yields are those of bonds with half-yearly coupons


class Quote(NamedTuple):
    tenor: str
    rate: float  # a decimal; of a future, 1 less a hundredth of its price
    basis: str = "par"
    start: dt.date | None = None  # unless it is the spot date

    @property
    def name(self) -> str:
        return " ".join([self.tenor, self.basis, *[str(self.start)] * (self.start is not None)])


class Instrument(NamedTuple):
    dates: Dates  # its start, and its payments
    accruals: Vector
    convexity: float = 0.0  # the forward rate is the quoted one less this share of itself plus 1 / accrual


def spot_date(as_of: dt.date, conventions: Conventions) -> dt.date:
    return as_date(calendar(conventions.calendar).later(as_dates(as_of), conventions.spot_lag))


def instrument(as_of: dt.date, quote: Quote, conventions: Conventions) -> Instrument:
    if quote.basis in ("par", "zero"):
        return _treasury(quote.start or as_of, quote.tenor, quote.basis)
    days, is_overnight = calendar(conventions.calendar), quote.tenor == "1D"
    start = quote.start or spot_date(as_of, conventions._replace(spot_lag=0) if is_overnight else conventions)
    if quote.basis in ("swap", "ois"):
        return swap(start, maturity(start, quote.tenor), conventions, is_overnight=quote.basis == "ois")
    if is_overnight:
        end = days.later(as_dates(start), 1)
    elif quote.basis == "future" and quote.tenor.endswith("M") and _third_wednesday(start) == start:
        end = as_dates(_third_wednesday(maturity(start, quote.tenor)))
    else:
        in_days = conventions.thirty_day_months and quote.tenor.endswith("M")
        tenor = f"{30 * float(quote.tenor[:-1])}D" if in_days else quote.tenor
        roll = "following" if tenor[-1] in "DW" and conventions.roll == "modified_following" else conventions.roll
        end = days.rolled(as_dates(maturity(start, tenor)), roll)
    dates = as_dates([start, end.item()])
    convexity = _convexity(years_from(as_of, dates), conventions) if quote.basis == "future" else 0.0
    return Instrument(dates, DAY_COUNTS[conventions.money_day_count](dates[:1], dates[1:]), convexity)


def swap(start: dt.date, end: dt.date, conventions: Conventions, is_overnight: bool = False) -> Instrument:
    """Its fixed leg. On one curve the floating leg is worth the notional at the start less that at the end."""
    months = 12 if is_overnight else 12 // conventions.fixed_frequency
    is_regular = any(months_later(as_dates(start), np.arange(0, 2401, months)) == as_dates(end))
    leg = periods(as_dates([start]), as_dates([end]), months, forwards=is_regular)
    leg = leg.rolled(calendar(conventions.calendar), conventions.roll)
    day_count = conventions.money_day_count if is_overnight else conventions.fixed_day_count
    return Instrument(np.append(leg.start[:1] if len(leg.start) else as_dates(start), leg.end), leg.accruals(day_count))


def _treasury(start: dt.date, tenor: str, basis: str) -> Instrument:
    """A bond-equivalent yield, as the US Treasury publishes it: no holidays and no lag."""
    ends = as_dates([start, maturity(start, tenor)])
    if basis == "zero" or (days := (ends[1] - ends[0]).astype(int)) <= LONGEST_BILL:
        return Instrument(ends, np.diff(ends).astype(int) / YEAR)
    leg = periods(ends[:1], ends[:1] + days, 6, forwards=True)
    return Instrument(np.append(ends[0], leg.end), leg.accruals(ICMA))


def _third_wednesday(day: dt.date) -> dt.date:
    return day.replace(day=15 + (2 - day.replace(day=15).weekday()) % 7)


def _convexity(times: Vector, conventions: Conventions) -> float:
    """In the Hull-White model, after Kirikos and Novak. With no reversion it is Ho and Lee's."""

    def decayed(time: float, speed: float = conventions.futures_reversion) -> float:
        return -math.expm1(-speed * time) / speed if speed * time > 1e-12 else time

    span, start = decayed(times[1] - times[0]), max(times[0], 0)
    spread = span * decayed(start, 2 * conventions.futures_reversion) + decayed(start) ** 2 / 2
    return -math.expm1(-(conventions.futures_volatility**2) * span * spread)
