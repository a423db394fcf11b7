"""The volatilities of a risk job's caps and swaptions, from a file of quotes."""

import datetime as dt

import numpy as np
import polars as pl

from closebell.errors import InputError, located
from closebell.jobs.curve import of_the_day
from closebell.jobs.jobfile import JobFile
from closebell.readers import LINE
from closebell.readers.rate_options import read_rate_options
from closebell.readers.tenors import years
from pricing.kernels.jit import Vector
from pricing.market.curve import YEAR
from pricing.rates.contracts import Discount
from pricing.rates.conventions import Conventions
from pricing.rates.dates import maturity, years_from
from pricing.rates.holdings import CAPS
from pricing.rates.pillars import spot_date, swap
from riskengine.rows import floats
from workers.risk.rates.desk import VOLS


def with_volatilities(
    job: JobFile, positions: pl.DataFrame, name: str, as_of: dt.date, conventions: Conventions, discount: Discount
) -> pl.DataFrame:
    """A swaption's is by its expiry, tenor and strike, and a cap's is the flat one of its maturity and strike."""
    file = job.read(read_rate_options, name)
    quotes = of_the_day(job, file, as_of, "volatility").filter(pl.coalesce(*VOLS).is_not_null())
    if quotes.is_empty():
        raise InputError("it has only prices: give volatilities, or calibrate a rate_model to them", file.path)
    expiry, end = (((positions[key] - as_of).dt.total_days() / YEAR).to_numpy() for key in ("expiry", "maturity"))
    for instruments, at in {("swaption",): [expiry, end - expiry], CAPS: [0 * end, end]}.items():
        own = quotes.filter(pl.col("instrument").is_in(instruments))
        lacking = positions.select(pl.col("instrument").is_in(instruments) & pl.coalesce(*VOLS).is_null()).to_series()
        if own.is_empty() or not lacking.any():
            continue
        column = max(VOLS, key=lambda column: own[column].count())
        for line in own.filter(pl.col(column).is_null())[LINE]:
            raise InputError(
                f"the other {instruments[0]}s have this, and two kinds cannot mix", file.path, line, column
            )
        if own["strike"].is_null().all():
            cause = f"its {instruments[0]}s are all at the money, so every strike takes those"
            job.warnings.append(located(cause, file.path))
        forwards = [_forward(as_of, conventions, discount, *row) for row in own["instrument", "expiry", "tenor"].rows()]
        wait, length = years(own["expiry"]).fill_null(0), years(own["tenor"])
        axes = (
            {"expiry": wait, "tenor": length} if instruments != CAPS else {"expiry": 0 * wait, "tenor": wait + length}
        )
        grid = pl.DataFrame(axes | {"strike": own["strike"].fill_null(pl.Series(forwards)), "vol": own[column]})
        vols = _interpolated(grid, [one[lacking.to_numpy()] for one in (*at, floats(positions, "rate"))])
        positions = positions.with_columns(positions[column].clone().scatter(lacking.arg_true(), vols))
    return positions


def _forward(
    as_of: dt.date, conventions: Conventions, discount: Discount, instrument: str, expiry: str | None, tenor: str
) -> float:
    """The strike that is at the money."""
    if instrument in CAPS:
        floating = {"fixed_frequency": conventions.float_frequency, "fixed_day_count": conventions.money_day_count}
        conventions = conventions._replace(**floating)  # type: ignore[arg-type]
    start = spot_date(maturity(as_of, expiry) if expiry else as_of, conventions)
    leg = swap(start, maturity(start, tenor), conventions)
    factors = discount(years_from(as_of, leg.dates))
    return float((factors[0] - factors[-1]) / max(leg.accruals @ factors[1:], 1e-300))


def _interpolated(quotes: pl.DataFrame, points: list[Vector]) -> Vector:
    """Linearly along the last axis first, and flat beyond the quotes."""
    if not points:
        return np.asarray(floats(quotes, "vol").mean())
    parts = sorted(quotes.partition_by(quotes.columns[0], as_dict=True, include_key=False).items())
    shares = (np.interp(points[0], [knot for (knot,), _ in parts], unit) for unit in np.eye(len(parts)))
    return np.asarray(
        sum(share * _interpolated(own, points[1:]) for share, (_, own) in zip(shares, parts, strict=True))
    )
