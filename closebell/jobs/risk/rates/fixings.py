"""The past fixings of a risk job's swaps and caps, from a history of rates."""

import datetime as dt

import numpy as np
import polars as pl

from closebell.errors import InputError, located
from closebell.jobs.jobfile import JobFile
from closebell.readers import read_curve
from closebell.readers.tenors import years
from pricing.kernels.jit import Vector
from pricing.rates.conventions import Conventions
from pricing.rates.dates import DAY_COUNTS, Dates, as_dates, calendar, days_between
from pricing.rates.holdings import CAPS, SWAPS, Legs
from riskengine.rows import floats
from workers.risk.rates.desk import holdings_of

LONGEST_BREAK = 4  # days between overnight rates, where the calendar knows no holidays


def with_fixings(
    job: JobFile, positions: pl.DataFrame, name: str, as_of: dt.date, conventions: Conventions
) -> pl.DataFrame:
    """A position's own come first. One that the file lacks stays empty, and fails its position."""
    file = job.read(read_curve, name)
    if file.frame["date"].has_nulls():
        raise InputError("fixings need their dates", file.path)
    if (years(file.frame.filter(basis="par")["tenor"]) > 1).any():
        job.warnings.append(located("these look like Treasury yields, but are taken for fixings", file.path))
    rates = file.frame.filter(pl.col("date") <= as_of, pl.col("basis").is_in(("deposit", "par")))
    rates = rates.select("date", "rate", "tenor", months=years(rates["tenor"]) * 12)
    legs = Legs(held := holdings_of(positions), as_of, conventions)
    leg = legs.floating(held.rows(*SWAPS, *CAPS))
    leg = leg.take(leg.place < 2)
    dates = legs.fixing_dates(leg)
    wanted = pl.DataFrame(
        {"date": calendar("weekends").rolled(dates, "preceding"), "months": 12 / legs.float_frequency[leg.holding]}
    )
    found = wanted.join(
        rates.unique(["date", "months"], keep="first"), on=("date", "months"), how="left", maintain_order="left"
    )
    overnight = rates.filter(pl.col("date") < as_of, tenor="1D").unique("date").sort("date")
    compounded = _compounded(overnight, dates, as_of, conventions)
    values = np.where(held.instrument[leg.holding] == "ois", compounded, floats(found, "rate"))
    given = np.where(leg.place == 0, held.fixing[leg.holding], held.next_fixing[leg.holding])
    if len(lacking := np.flatnonzero(np.isnan(values) & np.isnan(given) & (dates < legs.today))):
        is_overnight, day = held.instrument[leg.holding[lacking[0]]] == "ois", dates[lacking[0]]
        what = f"{wanted['months'][int(lacking[0])]:g}M rate of {day}"
        what = f"overnight rates up to {_complete_from(overnight, as_of, conventions)}" if is_overnight else what
        job.warnings.append(located(f"it lacks the {what}, which a position needs", file.path))
    for place, column in enumerate(("fixing", "next_fixing")):
        own, chosen = np.full(positions.height, np.nan), (leg.place == place) & (dates <= legs.today)
        own[leg.holding[chosen]] = values[chosen]
        positions = positions.with_columns(pl.col(column).fill_null(pl.Series(own, nan_to_null=True)))
    return positions


def _complete_from(overnight: pl.DataFrame, as_of: dt.date, conventions: Conventions) -> Dates:
    """The first day after the last gap."""
    days = as_dates([*overnight["date"], as_of])
    if conventions.calendar.lower() in ("none", "weekends"):
        is_gap = days_between(days[:-1], days[1:]) > LONGEST_BREAK
    else:
        is_gap = np.busday_count(days[:-1] + 1, days[1:], busdaycal=calendar(conventions.calendar).days) > 0
    return as_dates(days[np.flatnonzero(is_gap).max(initial=-1) + 1])


def _compounded(overnight: pl.DataFrame, starts: Dates, as_of: dt.date, conventions: Conventions) -> Vector:
    """The simple rate from each start to today, or NaN if a day's rate is lacking."""
    days, count = as_dates([*overnight["date"], as_of]), DAY_COUNTS[conventions.money_day_count]
    growth = np.append(0, np.cumsum(np.log1p(floats(overnight, "rate") * count(days[:-1], days[1:]))))
    since = growth[-1] - np.interp(starts.astype(np.int64), days.astype(np.int64), growth)
    is_known = (starts >= _complete_from(overnight, as_of, conventions)) & (starts < days[-1])
    return np.asarray(
        np.expm1(since) / np.where(is_known, count(starts, np.broadcast_to(days[-1], starts.shape)), np.nan)
    )
