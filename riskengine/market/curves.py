"""Curves of interest rates, from and to tables."""

import datetime as dt
from collections.abc import Mapping

import numpy as np
import polars as pl

from pricing.market.curve import YEAR, Curve
from pricing.rates.bootstrap import Bootstrap, DiscountCurve
from pricing.rates.conventions import Conventions
from pricing.rates.dates import as_dates, maturity, nominal_years, years_from
from pricing.rates.models.model import RateModel
from pricing.rates.pillars import Quote
from riskengine.market.tables import CURVE_QUOTES, tenor_years
from riskengine.rows import Floats, floats

# Rates move at these tenors, and linearly between them.
NODES = {tenor: nominal_years(tenor) for tenor in ("1W", "1M", "2M", "3M", "4M", "6M", "9M", "1Y", "18M")}
NODES |= {f"{years}Y": float(years) for years in (*range(2, 11), 12, 15, 20, 25, 30, 40, 50)}
# Rho is reported at these.
TENORS = {"1M": 1 / 12, "3M": 0.25, "6M": 0.5, "1Y": 1.0, "2Y": 2.0, "3Y": 3.0, "5Y": 5.0, "10Y": 10.0, "30Y": 30.0}

_MODEL_MONTHS = (*range(1, 24), *range(24, 241, 3), *range(246, 721, 6))  # at which a model's own curve is taken


def years(tenors: pl.Series) -> pl.Series:
    """The nominal length of tenors like 3M, whatever the date: so 12M is 1Y."""
    return tenors.to_frame().select(tenor_years(pl.first())).to_series()


def as_curve(table: pl.DataFrame) -> Curve:
    """The curve through a table's zero rates, which are under `t` and `rate`."""
    return Curve(floats(table, "t"), floats(table, "rate"))


def as_quotes(table: pl.DataFrame) -> list[Quote]:
    """The rows of a table of a curve's quotes."""
    return [Quote(*row) for row in table.select(Quote._fields).rows()]


def bootstrap_of(quotes: pl.DataFrame, as_of: dt.date, conventions: Conventions) -> Bootstrap:
    """What builds a curve from a table of its quotes, at their own rates or at moved ones."""
    return Bootstrap(as_of, as_quotes(quotes), conventions)


def zero_rates(curve: DiscountCurve) -> pl.DataFrame:
    """t and rate, which give the curve on every day when they are joined log-linearly."""
    t = curve.nodes.t
    if curve.nodes.spline.kind != "log_linear":
        t = np.arange(1, round(t[-1] * YEAR) + 1) / YEAR
    return pl.DataFrame({"t": t, "rate": -curve.log_discount(t) / t})


def flat_quotes(rate: float) -> pl.DataFrame:
    """The quotes of a curve that has this zero rate at every tenor."""
    return _zero_quotes(list(NODES), np.full(len(NODES), rate))


def model_quotes(model: RateModel, parameters: Mapping[str, float], as_of: dt.date) -> pl.DataFrame:
    """The quotes of the curve that a model makes itself, as zero rates out to sixty years."""
    tenors = [f"{count}M" for count in _MODEL_MONTHS]
    t = years_from(as_of, as_dates([maturity(as_of, tenor) for tenor in tenors]))
    with np.errstate(all="ignore"):
        return _zero_quotes(tenors, -np.log(model.discount(parameters, t)) / t)


def _zero_quotes(tenors: list[str], rates: Floats) -> pl.DataFrame:
    return CURVE_QUOTES.conformed(pl.DataFrame({"tenor": tenors, "rate": rates, "basis": "zero"}))
