"""The volatilities of caps and swaptions, from a market's quotes of them."""

import numpy as np
import polars as pl

from pricing.market.curve import YEAR
from pricing.rates.bootstrap import Bootstrap, DiscountCurve
from pricing.rates.dates import maturity, years_from
from pricing.rates.holdings import CAPS
from pricing.rates.pillars import spot_date, swap
from riskengine.market.curves import years
from riskengine.market.tables import RATE_VOLS
from riskengine.products.rates.terms import is_one_of
from riskengine.rows import Floats, floats, where

SURFACES = (("swaption",), CAPS)  # the instruments that share a surface of volatilities
LACKS_A_VOLATILITY = pl.coalesce(*RATE_VOLS).is_null()


def with_volatilities(positions: pl.DataFrame, quotes: pl.DataFrame, bootstrap: Bootstrap) -> pl.DataFrame:
    """The positions, of which those with no volatility take one from the quotes.

    A swaption's goes by its expiry, tenor and strike. A cap's is the flat one of its maturity and strike.
    """
    expiry, end = (
        (positions[key] - bootstrap.as_of).dt.total_days().to_numpy() / YEAR for key in ("expiry", "maturity")
    )
    for instruments in SURFACES:
        surface = quotes.filter(is_one_of(*instruments))
        rows = np.flatnonzero(where(positions, is_one_of(*instruments) & LACKS_A_VOLATILITY))
        if surface.is_empty() or not len(rows):
            continue
        column, curve = max(RATE_VOLS, key=lambda column: surface[column].count()), bootstrap.curve()
        forwards = [_forward(bootstrap, curve, *row) for row in surface["instrument", "expiry", "tenor"].rows()]
        wait, length = years(surface["expiry"]).fill_null(0), years(surface["tenor"])
        if instruments == CAPS:
            axes, points = {"end": wait + length}, [end]
        else:
            axes, points = {"expiry": wait, "tenor": length}, [expiry, end - expiry]
        grid = pl.DataFrame(axes | {"strike": surface["strike"].fill_null(pl.Series(forwards)), "vol": surface[column]})
        vols = _interpolated(grid, [axis[rows] for axis in (*points, floats(positions, "rate"))])
        positions = positions.with_columns(positions[column].clone().scatter(rows, vols))
    return positions


def _forward(bootstrap: Bootstrap, curve: DiscountCurve, instrument: str, expiry: str | None, tenor: str) -> float:
    """The strike that is at the money."""
    as_of, conventions = bootstrap.as_of, bootstrap.conventions
    if instrument in CAPS:
        frequency, day_count = conventions.float_frequency, conventions.money_day_count
        conventions = conventions._replace(fixed_frequency=frequency, fixed_day_count=day_count)
    start = spot_date(maturity(as_of, expiry) if expiry else as_of, conventions)
    leg = swap(start, maturity(start, tenor), conventions)
    factors = curve.discount(years_from(as_of, leg.dates))
    return float((factors[0] - factors[-1]) / max(leg.accruals @ factors[1:], 1e-300))


def _interpolated(quotes: pl.DataFrame, points: list[Floats]) -> Floats:
    """Linearly along the last axis first, and flat beyond the quotes."""
    if not points:
        return np.asarray(floats(quotes, "vol").mean())
    parts = sorted(quotes.partition_by(quotes.columns[0], as_dict=True, include_key=False).items())
    shares = (np.interp(points[0], [knot for (knot,), _ in parts], unit) for unit in np.eye(len(parts)))
    return np.asarray(
        sum(share * _interpolated(own, points[1:]) for share, (_, own) in zip(shares, parts, strict=True))
    )
