"""Curves from a table of quotes."""

import datetime as dt

import numpy as np
import polars as pl

from pricing.market.curve import YEAR
from pricing.rates.bootstrap import Bootstrap, DiscountCurve
from pricing.rates.conventions import Conventions
from pricing.rates.pillars import Quote

CURVE_QUOTES = pl.Schema({"tenor": pl.String, "rate": pl.Float64, "basis": pl.String, "start": pl.Date})


def as_quotes(table: pl.DataFrame) -> list[Quote]:
    return [Quote(*row) for row in table.select(Quote._fields).rows()]


def bootstrap_of(quotes: pl.DataFrame, as_of: dt.date, conventions: Conventions) -> Bootstrap:
    return Bootstrap(as_of, as_quotes(quotes), conventions)


def zero_rates(curve: DiscountCurve) -> pl.DataFrame:
    """t and rate, which give the curve on every day when they are joined log-linearly."""
    t = curve.nodes.t
    if curve.nodes.spline.kind != "log_linear":
        t = np.arange(1, round(t[-1] * YEAR) + 1) / YEAR
    return pl.DataFrame({"t": t, "rate": -curve.log_discount(t) / t})
