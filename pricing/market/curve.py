"""Discount curves, with the log of the discount factor linear in time between pillars."""

import calendar
import datetime as dt
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pricing.catalogue import PricingError
from pricing.kernels.jit import Vector

YEAR = 365
LONGEST_BILL = 185  # days: longer par yields are those of bonds with half-yearly coupons


class Curve(NamedTuple):
    """Continuous zero rates at increasing positive times. Outside them the zero rate is flat."""

    t: Vector
    rate: Vector

    def zero_rate(self, t: Vector) -> Vector:
        inside = np.clip(t, self.t[0], self.t[-1])
        return np.asarray(np.interp(inside, self.t, self.rate * self.t) / inside)

    def discount(self, t: Vector) -> Vector:
        return np.exp(-self.zero_rate(t) * t)


def _months_later(date: dt.date, months: int) -> dt.date:
    year, month = divmod(date.year * 12 + date.month - 1 + months, 12)
    return dt.date(year, month + 1, min(date.day, calendar.monthrange(year, month + 1)[1]))


def maturity(as_of: dt.date, tenor: str) -> dt.date:
    """For tenors like 24D, 1W, 1.5M and 10Y, without a holiday calendar."""
    count, unit = float(tenor[:-1]), tenor[-1]
    if unit in "DW":
        return as_of + dt.timedelta(round(count * (7 if unit == "W" else 1)))
    months, fraction = divmod(count * (12 if unit == "Y" else 1), 1)
    return _months_later(as_of, int(months)) + dt.timedelta(round(30 * fraction))


def _pillars(as_of: dt.date, quotes: Iterable[tuple[str, float]]) -> list[tuple[int, str, float]]:
    pillars = sorted(((maturity(as_of, tenor) - as_of).days, tenor, rate) for tenor, rate in quotes)
    for (before, earlier, _), (days, tenor, _) in zip([(0, "today", 0.0), *pillars], pillars, strict=False):
        if days <= before:
            raise PricingError(f"the tenor {tenor} ends on the same day as {earlier}")
    return pillars


def from_zero_rates(as_of: dt.date, quotes: Iterable[tuple[str, float]]) -> Curve:
    days, _, rates = zip(*_pillars(as_of, quotes), strict=True)
    return Curve(np.array(days) / YEAR, np.array(rates))


def _par_flows(as_of: dt.date, days: int, par_yield: float) -> tuple[Vector, Vector]:
    """Times and amounts of the security that costs 1 today."""
    if days <= LONGEST_BILL:
        return np.array([days / YEAR]), np.array([1 + par_yield * days / YEAR])
    ends = np.array([(_months_later(as_of, 6 * period) - as_of).days for period in range(days // 181 + 2)])
    paid = ends[1:][ends[:-1] < days]
    amounts = par_yield / 2 * np.minimum((days - ends[: len(paid)]) / np.diff(ends)[: len(paid)], 1)
    amounts[-1] += 1
    return np.minimum(paid, days) / YEAR, amounts


def _deposit_flows(as_of: dt.date, days: int, rate: float) -> tuple[Vector, Vector]:
    """Simple interest, actual/360."""
    return np.array([days / YEAR]), np.array([1 + rate * days / 360])


def _thirty_360(start: dt.date, end: dt.date) -> float:
    first = min(start.day, 30)
    last = 30 if end.day == 31 and first == 30 else end.day
    return (360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first) / 360


def _fixed_leg(
    as_of: dt.date, days: int, rate: float, months: int, accrual: Callable[[dt.date, dt.date], float]
) -> tuple[Vector, Vector]:
    """With the notional at its end, which makes the floating leg worth par: one curve both projects and discounts."""
    end = as_of + dt.timedelta(days)
    regular = (_months_later(as_of, months * period) for period in range(days // (28 * months) + 1))
    dates = [*(date for date in regular if date < end), end]
    amounts = rate * np.array([accrual(*period) for period in pairwise(dates)])
    amounts[-1] += 1
    return np.array([(date - as_of).days for date in dates[1:]]) / YEAR, amounts


# By the dollar market's conventions, but starting today.
_FLOWS: dict[str, Callable[[dt.date, int, float], tuple[Vector, Vector]]] = {
    "par": _par_flows,
    "deposit": _deposit_flows,
    "swap": partial(_fixed_leg, months=6, accrual=_thirty_360),
    "ois": partial(_fixed_leg, months=12, accrual=lambda start, end: (end - start).days / 360),
}


def from_par_yields(as_of: dt.date, quotes: Iterable[tuple[str, float]]) -> Curve:
    """Bootstrap bond-equivalent yields, as the US Treasury publishes them."""
    return bootstrap(as_of, [(tenor, rate, "par") for tenor, rate in quotes])


def bootstrap(as_of: dt.date, quotes: Sequence[tuple[str, float, str]]) -> Curve:
    """The curve on which each instrument is worth par. A quote is a tenor, a rate and par, deposit, swap or ois."""
    curve, bases = Curve(np.empty(0), np.empty(0)), {tenor: basis for tenor, _, basis in quotes}
    for days, tenor, rate in _pillars(as_of, (quote[:2] for quote in quotes)):
        times, amounts = _FLOWS[bases[tenor]](as_of, days, rate)
        curve = Curve(np.append(curve.t, days / YEAR), np.append(curve.rate, rate))
        if not _solve_last_rate(curve, times, amounts):
            raise PricingError(f"no positive discount factor gives the {tenor} yield of {rate:.4%}")
    return curve


def _solve_last_rate(curve: Curve, times: Vector, amounts: Vector) -> bool:
    from scipy.optimize import brentq  # slow to import, and zero rates do not need it

    def excess(rate: float) -> float:
        curve.rate[-1] = rate
        return float(amounts @ curve.discount(times) - 1)

    if not excess(-1) > 0 > excess(3):
        return False
    curve.rate[-1] = brentq(excess, -1, 3, xtol=1e-16)
    return True
