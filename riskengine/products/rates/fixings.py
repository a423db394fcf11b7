"""The past fixings of swaps and caps, from a market's history of deposit rates."""

import datetime as dt

import numpy as np
import polars as pl

from pricing.rates.conventions import Conventions
from pricing.rates.dates import DAY_COUNTS, Dates, as_dates, calendar, days_between
from pricing.rates.holdings import CAPS, SWAPS, Legs
from riskengine.market.curves import years
from riskengine.market.snapshot import Market
from riskengine.market.tables import FIXINGS
from riskengine.products.rates import terms
from riskengine.rows import Floats, floats
from riskengine.tables import with_all

LONGEST_BREAK = 4  # days between overnight rates, where the calendar knows no holidays


class Fixings:
    """What the market's history gives for the first two unpaid floating periods of each position of one currency."""

    def __init__(self, positions: pl.DataFrame, market: Market, currency: str) -> None:
        self._positions, self._as_of = with_all(positions, terms.COLUMNS), market.as_of
        self._conventions, self._held = market.conventions(currency), terms.holdings_of(self._positions)
        legs = Legs(self._held, market.as_of, self._conventions)
        leg = legs.floating(self._held.rows(*SWAPS, *CAPS))
        leg = leg.take(leg.place < len(terms.FIXINGS))
        self._holding, self._place, self._dates = leg.holding, leg.place, legs.fixing_dates(leg)
        self._months, self._is_overnight = (
            12 / legs.float_frequency[leg.holding],
            self._held.instrument[leg.holding] == "ois",
        )
        rates = market[FIXINGS].filter(pl.col("date") <= market.as_of, currency=currency)
        self._overnight = (
            rates.filter(pl.col("date") < market.as_of, tenor="1D").unique("date", keep="first").sort("date")
        )
        compounded = _compounded(self._overnight, self._dates, market.as_of, self._conventions)
        self._rates = np.where(self._is_overnight, compounded, _of_terms(rates, self._dates, self._months))

    def filled(self) -> pl.DataFrame:
        """The positions with their fixings. A position's own come first, and one that the history lacks stays empty."""
        positions = self._positions
        for place, column in enumerate(terms.FIXINGS):
            found, is_fixed = np.full(positions.height, np.nan), self._dates <= as_dates(self._as_of)
            chosen = is_fixed & (self._place == place)
            found[self._holding[chosen]] = self._rates[chosen]
            positions = positions.with_columns(pl.col(column.name).fill_null(pl.Series(found, nan_to_null=True)))
        return positions

    def lacking(self) -> str | None:
        """The first rate that a position needs, and that neither it nor the history has."""
        own = np.where(self._place == 0, self._held.fixing[self._holding], self._held.next_fixing[self._holding])
        for at in np.flatnonzero(np.isnan(self._rates) & np.isnan(own) & (self._dates < as_dates(self._as_of))):
            if self._is_overnight[at]:
                return f"overnight rates up to {_complete_from(self._overnight, self._as_of, self._conventions)}"
            return f"{self._months[at]:g}M rate of {self._dates[at]}"
        return None


def _of_terms(rates: pl.DataFrame, dates: Dates, months: Floats) -> Floats:
    """The rate for so many months on each date, or NaN. A weekend takes that of its Friday."""
    known = rates.select("date", "rate", months=years(rates["tenor"]) * 12).unique(["date", "months"], keep="first")
    wanted = pl.DataFrame({"date": calendar("weekends").rolled(dates, "preceding"), "months": months})
    return floats(wanted.join(known, on=("date", "months"), how="left", maintain_order="left"), "rate")


def _complete_from(overnight: pl.DataFrame, as_of: dt.date, conventions: Conventions) -> Dates:
    """The first day after the last gap."""
    days = as_dates([*overnight["date"], as_of])
    if conventions.calendar.lower() in ("none", "weekends"):
        is_gap = days_between(days[:-1], days[1:]) > LONGEST_BREAK
    else:
        is_gap = np.busday_count(days[:-1] + 1, days[1:], busdaycal=calendar(conventions.calendar).days) > 0
    return as_dates(days[np.flatnonzero(is_gap).max(initial=-1) + 1])


def _compounded(overnight: pl.DataFrame, starts: Dates, as_of: dt.date, conventions: Conventions) -> Floats:
    """The simple rate from each start to today, or NaN if a day's rate is lacking."""
    days, count = as_dates([*overnight["date"], as_of]), DAY_COUNTS[conventions.money_day_count]
    growth = np.append(0, np.cumsum(np.log1p(floats(overnight, "rate") * count(days[:-1], days[1:]))))
    since = growth[-1] - np.interp(starts.astype(np.int64), days.astype(np.int64), growth)
    is_known = (starts >= _complete_from(overnight, as_of, conventions)) & (starts < days[-1])
    length = np.where(is_known, count(starts, np.broadcast_to(days[-1], starts.shape)), np.nan)
    return np.asarray(np.expm1(since) / length)
