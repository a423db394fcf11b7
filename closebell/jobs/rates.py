"""What a risk job's positions in rates take from its other files: their past fixings and their volatilities."""

import datetime as dt

import numpy as np
import polars as pl

from closebell.errors import InputError, located
from closebell.jobs.curve import of_the_day
from closebell.jobs.jobfile import JobFile
from closebell.readers import read_curve
from closebell.readers.rate_options import read_rate_options
from closebell.readers.tenors import years
from pricing.kernels.jit import Vector
from pricing.market.curve import YEAR
from pricing.rates.conventions import Conventions
from pricing.rates.dates import DAY_COUNTS, Dates, as_dates, calendar, days_between
from pricing.rates.holdings import CAPS, SWAPS, Legs
from workers.risk.rates.desk import VOLS, holdings_of
from workers.rows import floats

LONGEST_BREAK = 4  # days between overnight rates, where the calendar knows no holidays


def with_fixings(
    job: JobFile, positions: pl.DataFrame, name: str, as_of: dt.date, conventions: Conventions
) -> pl.DataFrame:
    """A position's own come first. One that the file lacks stays empty, and fails its position."""
    file = job.read(read_curve, name)
    if file.frame["date"].has_nulls():
        raise InputError("fixings need their dates", file.path)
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
    compounded = _compounded(rates.filter(tenor="1D"), dates, as_of, conventions)
    values = np.where(held.instrument[leg.holding] == "ois", compounded, floats(found, "rate"))
    for place, column in enumerate(("fixing", "next_fixing")):
        own, chosen = np.full(positions.height, np.nan), (leg.place == place) & (dates <= legs.today)
        own[leg.holding[chosen]] = values[chosen]
        positions = positions.with_columns(pl.col(column).fill_null(pl.Series(own, nan_to_null=True)))
    return positions


def _compounded(overnight: pl.DataFrame, starts: Dates, as_of: dt.date, conventions: Conventions) -> Vector:
    """The simple rate from each start to today, or NaN if a day's rate is lacking."""
    overnight = overnight.filter(pl.col("date") < as_of).unique("date").sort("date")
    days, count = (
        np.append(as_dates(overnight["date"].to_numpy()), as_dates(as_of)),
        DAY_COUNTS[conventions.money_day_count],
    )
    if conventions.calendar.lower() in ("none", "weekends"):
        is_gap = days_between(days[:-1], days[1:]) > LONGEST_BREAK
    else:
        is_gap = np.busday_count(days[:-1] + 1, days[1:], busdaycal=calendar(conventions.calendar).days) > 0
    complete_from = days[np.flatnonzero(is_gap).max(initial=-1) + 1]
    growth = np.append(0, np.cumsum(np.log1p(floats(overnight, "rate") * count(days[:-1], days[1:]))))
    since = growth[-1] - np.interp(starts.astype(np.int64), days.astype(np.int64), growth)
    is_known = (starts >= complete_from) & (starts < days[-1])
    return np.asarray(
        np.expm1(since) / np.where(is_known, count(starts, np.broadcast_to(days[-1], starts.shape)), np.nan)
    )


def with_volatilities(job: JobFile, positions: pl.DataFrame, name: str, as_of: dt.date) -> pl.DataFrame:
    """A swaption's is by its expiry, tenor and strike, and a cap's is the flat one of its maturity and strike."""
    file = job.read(read_rate_options, name)
    quotes = of_the_day(job, file, as_of, "volatility")
    if not (quotes["normal_vol"].count() or quotes["black_vol"].count()):
        raise InputError(
            "it has only prices: give volatilities, or calibrate a model and name it as rate_model", file.path
        )
    expiry, maturity = (((positions[key] - as_of).dt.total_days() / YEAR).to_numpy() for key in ("expiry", "maturity"))
    to_expiry, tenor = years(quotes["expiry"]).fill_null(0), years(quotes["tenor"])
    places = {
        ("swaption",): ({"expiry": to_expiry, "tenor": tenor}, [expiry, maturity - expiry]),
        CAPS: ({"expiry": 0 * tenor, "tenor": to_expiry + tenor}, [0 * expiry, maturity]),
    }
    for instruments, (axes, at) in places.items():
        own = quotes.with_columns(**axes).filter(pl.col("instrument").is_in(instruments))
        column = max(VOLS, key=lambda column: own[column].count())
        lacking = positions.select(pl.col("instrument").is_in(instruments) & pl.coalesce(*VOLS).is_null()).to_series()
        if (own := own.drop_nulls(column)).is_empty() or not lacking.any():
            continue
        points = [one[lacking.to_numpy()] for one in (*at, floats(positions, "rate"))]
        vols = _interpolated(own.select("expiry", "tenor", "strike", vol=column), points)
        positions = positions.with_columns(positions[column].clone().scatter(lacking.arg_true(), vols))
        if own["strike"].is_null().all():
            job.warnings.append(
                located(f"its {instruments[0]}s are all at the money, so every strike takes those", file.path)
            )
    return positions


def _interpolated(quotes: pl.DataFrame, points: list[Vector]) -> Vector:
    """Linearly along the last axis first, and flat beyond the quotes. One at the money serves where it is alone."""
    axis = quotes.columns[0]
    if not points or quotes[axis].is_null().all():
        return np.asarray(floats(quotes, "vol").mean())
    parts = sorted(quotes.drop_nulls(axis).partition_by(axis, as_dict=True, include_key=False).items())
    knots, units = [knot for (knot,), _ in parts], np.eye(len(parts))
    shares = (np.interp(points[0], knots, unit) for unit in units)
    return np.asarray(
        sum(share * _interpolated(own, points[1:]) for share, (_, own) in zip(shares, parts, strict=True))
    )
