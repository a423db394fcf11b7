"""Tenors, business days, day counts and payment schedules, on arrays of dates."""

import datetime as dt
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pricing.errors import PricingError, unknown
from pricing.kernels.jit import Vector
from pricing.market.curve import YEAR

Dates = NDArray[np.datetime64]
Counts = NDArray[np.int64]

UNITS_A_YEAR = {"D": 365.0, "W": 365 / 7, "M": 12.0, "Y": 1.0}
ROLLS = {
    "modified_following": "modifiedfollowing",
    "following": "following",
    "preceding": "preceding",
    "unadjusted": "following",
}
_CENTRES = {"NEW_YORK": "US", "LONDON": "XLON", "TARGET": "XECB", "SIFMA": "XSIF", "TOKYO": "XJPX"}
_HOLIDAY_YEARS = range(1950, 2101)  # the library knows none later


def as_dates(dates: object) -> Dates:
    return np.asarray(dates, dtype="datetime64[D]")


def as_date(one: Dates) -> dt.date:
    return cast(dt.date, one.item())


def days_between(start: Dates, end: Dates) -> Counts:
    return np.asarray(end - start).astype(np.int64)


def years_from(as_of: dt.date, dates: Dates) -> Vector:
    return days_between(as_dates(as_of), dates) / YEAR


def _looked_up(function: Callable[[NDArray[Any]], NDArray[Any]], keys: NDArray[Any]) -> NDArray[Any]:
    """NumPy's calendar is slow, and the dates of many legs lie in a far shorter range."""
    if keys.size > 1000 and 0 < (span := int((keys.max() - (first := keys.min())).astype(np.int64)) + 1) < keys.size:
        return np.asarray(function(first + np.arange(span))[(keys - first).astype(np.int64)])
    return function(keys)


def _first_day(months: Counts) -> Dates:
    return _looked_up(lambda some: as_dates(some.astype("datetime64[M]")), np.asarray(months))


def _month_and_day(dates: Dates) -> tuple[Counts, Counts]:
    months = _looked_up(lambda some: some.astype("datetime64[M]").astype(np.int64), dates)
    return months, days_between(_first_day(months), dates) + 1


def _day_of(months: Counts, day: Counts) -> Dates:
    """Or the month's last, if it is too short."""
    return np.minimum(_first_day(months) + (day - 1), _first_day(months + 1) - 1)


def months_later(dates: Dates, months: Counts | int) -> Dates:
    month, day = _month_and_day(dates)
    return _day_of(month + months, day)


def nominal_years(tenor: str) -> float:
    """Whatever the date, so 12M is 1Y."""
    return float(tenor[:-1]) / UNITS_A_YEAR[tenor[-1]]


def maturity(start: dt.date, tenor: str) -> dt.date:
    """For tenors like 24D, 1W, 1.5M and 10Y, without a holiday calendar."""
    count, unit = float(tenor[:-1]), tenor[-1]
    if not nominal_years(tenor) <= 200:
        raise PricingError(f"the tenor {tenor} is longer than 200 years")
    if unit in "DW":
        return start + dt.timedelta(round(count * (7 if unit == "W" else 1)))
    months, fraction = divmod(count * (12 if unit == "Y" else 1), 1)
    return as_date(months_later(as_dates(start), int(months))) + dt.timedelta(round(30 * fraction))


class Calendar(NamedTuple):
    days: np.busdaycalendar

    def rolled(self, dates: Dates, roll: str) -> Dates:
        if roll == "unadjusted":
            return dates
        return _looked_up(lambda some: np.busday_offset(some, 0, ROLLS[roll], busdaycal=self.days), dates)  # type: ignore[call-overload]

    def later(self, dates: Dates, count: int) -> Dates:
        """By business days, or earlier if the count is negative."""
        return as_dates(np.busday_offset(dates, count, "preceding" if count > 0 else "following", busdaycal=self.days))


@functools.lru_cache(maxsize=64)
def calendar(name: str) -> Calendar:
    """`none`, `weekends`, or centres joined by +: a day is a holiday if it is one in any of them."""
    if name.lower() == "none":
        return Calendar(np.busdaycalendar("1111111"))
    closed = [day for centre in name.upper().replace(" ", "").split("+") for day in _holidays(centre)]
    return Calendar(np.busdaycalendar(holidays=closed))


def _holidays(centre: str) -> list[dt.date]:
    if centre == "WEEKENDS":
        return []
    import holidays

    if centre == "SOFR":  # it is not published on a Good Friday when bonds trade for half the day
        exchange = holidays.financial_holidays("XNYS", years=_HOLIDAY_YEARS, language="en_US")
        return _holidays("SIFMA") + exchange.get_named("Good Friday")
    code = _CENTRES.get(centre, centre)
    if code in holidays.list_supported_financial():
        return list(holidays.financial_holidays(code, years=_HOLIDAY_YEARS))
    if len(code) == 2 and code in holidays.list_supported_countries():
        return list(holidays.country_holidays(code, years=_HOLIDAY_YEARS))
    known = ["none", "weekends", "sofr", *(name.lower() for name in _CENTRES)]
    raise PricingError(f"{unknown('calendar', centre.lower(), known)}; a country's or a market's code does too")


def _thirty_360(start: Dates, end: Dates, european: bool = False) -> Vector:
    (first_month, first), (last_month, last) = _month_and_day(start), _month_and_day(end)
    first = np.minimum(first, 30)
    last = np.where(european | (first == 30), np.minimum(last, 30), last)
    return np.asarray((30 * (last_month - first_month) + last - first) / 360)


def _thirty_360_us(start: Dates, end: Dates) -> Vector:
    """The end of February counts as the 30th, at the end of a period only if it does at the start."""
    (first_month, first), (last_month, last) = _month_and_day(start), _month_and_day(end)
    opens, closes = (_month_and_day(day + 1)[0] % 12 == 2 for day in (start, end))
    opens, closes = opens & (first_month % 12 == 1), closes & (last_month % 12 == 1)
    first = np.where(opens, 30, np.minimum(first, 30))
    last = np.where(opens & closes | (first == 30) & (last == 31), 30, last)
    return np.asarray((30 * (last_month - first_month) + last - first) / 360)


def _in_calendar_years(dates: Dates) -> Vector:
    year = dates.astype("datetime64[Y]")
    first = as_dates(year)
    return np.asarray(year.astype(np.int64) + days_between(first, dates) / days_between(first, as_dates(year + 1)))


DAY_COUNTS: dict[str, Callable[[Dates, Dates], Vector]] = {
    "act/360": lambda start, end: days_between(start, end) / 360,
    "act/365": lambda start, end: days_between(start, end) / 365,
    "30/360": _thirty_360,
    "30e/360": functools.partial(_thirty_360, european=True),
    "30/360 us": _thirty_360_us,
    "act/act isda": lambda start, end: _in_calendar_years(end) - _in_calendar_years(start),
}
ICMA = "act/act"  # a bond's: the share of a regular period, so only `Periods` can count it
DAY_COUNT_NAMES = (*DAY_COUNTS, ICMA)


class Periods(NamedTuple):
    """Those of many legs, one after the other."""

    leg: Counts
    start: Dates
    end: Dates
    regular: Vector  # years, if each day is its share of a whole period

    def take(self, chosen: NDArray[Any]) -> "Periods":
        return Periods(*(column[chosen] for column in self))

    def accruals(self, day_count: str, until: Dates | None = None) -> Vector:
        end = self.end if until is None else until
        if day_count == ICMA:
            return np.asarray(self.regular * days_between(self.start, end) / days_between(self.start, self.end))
        return DAY_COUNTS[day_count](self.start, end)

    def rolled(self, days: Calendar, roll: str) -> "Periods":
        """A stub that rolling leaves no days is gone."""
        moved = self._replace(start=days.rolled(self.start, roll), end=days.rolled(self.end, roll))
        return moved.take(moved.start < moved.end)


def periods(
    start: Dates,
    end: Dates,
    months: ArrayLike,
    month_ends: bool = False,
    forwards: bool = False,
    most: ArrayLike = 2**40,
) -> Periods:
    """Counted back from each end, so that an odd period comes first; or else on from each start.

    With `month_ends`, a leg that is counted from the last day of a month has all its dates there. Of a leg with more
    than the `most` periods, the last of those runs to its end.
    """
    months, anchor = np.broadcast_to(months, start.shape), start if forwards else end
    month, day = _month_and_day(anchor)
    day = np.where(month_ends & (_month_and_day(anchor + 1)[1] == 1), 31, day)
    needed = np.maximum((_month_and_day(end)[0] - _month_and_day(start)[0]) // months + 1, 0)
    counts = np.minimum(needed, most)
    leg, stops = np.repeat(np.arange(len(start)), counts), np.cumsum(counts)
    place = np.arange(len(leg)) - (stops - counts + (0 if forwards else needed))[leg]
    month, day, months = month[leg] + place * months[leg], day[leg], months[leg]
    opens, closes = _day_of(month, day), _day_of(month + months, day)
    first, last = np.maximum(opens, start[leg]), np.minimum(closes, end[leg])
    last[stops[counts > 0] - 1] = end[counts > 0]
    regular = months / 12 * days_between(first, last) / days_between(opens, closes)
    return Periods(leg, first, last, regular).take(first < last)
