"""The tables that the tasks of a calibration hand on."""

from typing import Any

import polars as pl

Schema = dict[str, Any]


def _of(kind: Any, names: str) -> Schema:
    return dict.fromkeys(names.split(), kind)


_CONTRACT = _of(pl.String, "root") | {"expiry": pl.Date} | _of(pl.Float64, "t strike") | _of(pl.String, "right")
_QUOTE = _of(pl.String, "underlying") | _CONTRACT | _of(pl.Float64, "bid ask")
_FIT = {"fit": pl.Int64} | _of(pl.String, "underlying model")

DROPPED = _QUOTE | _of(pl.Float64, "price") | _of(pl.String, "reason")
# The price is a European's; the bid and ask are as quoted, with any premium for early exercise.
TARGETS = _QUOTE | _of(pl.Float64, "price premium spot forward discount")
# What is fitted as one: all of an underlying's quotes, with no t, or those of one expiry.
SURFACES = {"t": pl.Float64, "expiries": pl.Int64, "quotes": pl.Int64, "error": pl.String}
ARBITRAGE = _of(pl.String, "underlying check") | _CONTRACT | {"amount": pl.Float64, "against": pl.String}
ENDS: Schema = {"fit": pl.Int64, "start": pl.Int64, "point": pl.List(pl.Float64), "cost": pl.Float64}
FITS = (
    _FIT
    | _of(pl.String, "status error")
    | _of(pl.Float64, "rmse")
    | {"rank": pl.Int64, "expiry": pl.Date, "t": pl.Float64, "quotes": pl.Int64}
    | _of(pl.Float64, "objective max_error vol_rmse max_vol_error inside_spread feller_ratio")
    | {"converged": pl.Boolean, "message": pl.String, "on_bound": pl.String, "starts_agreeing": pl.Int64}
)
PARAMETERS = (
    _FIT | {"name": pl.String} | _of(pl.Float64, "value se leeway") | _of(pl.Boolean, "held on_bound determined")
)
FOUND = FITS | {"parameters": pl.List(pl.Struct({name: PARAMETERS[name] for name in PARAMETERS if name not in _FIT}))}
RATE_ERRORS = _of(pl.Float64, "rate_rmse ssre")
FOUND |= _of(pl.String, "surface leverage rates yields") | RATE_ERRORS
KNOTS = _FIT | _of(pl.Float64, "time level value")
RESIDUALS = (
    _FIT
    | _CONTRACT
    | _of(pl.Float64, "bid ask forward discount price model_price error vol model_vol vol_error")
    | {"inside_spread": pl.Boolean}
)

CURVE_FIT = (
    _of(pl.String, "basis tenor")
    | _of(pl.Date, "start_date end_date")
    | _of(pl.Float64, "t quote repriced error convexity discount")
)
CURVE_POINTS = {"date": pl.Date} | _of(pl.Float64, "t discount zero forward par_rate") | {"node": pl.Boolean}
_ON_RATES = _of(pl.String, "instrument right expiry tenor") | {"start": pl.Date} | _of(pl.Float64, "strike")
RATE_OPTIONS = _of(pl.String, "instrument right expiry tenor") | _of(pl.Float64, "strike price black_vol normal_vol")
# The quotes of a curve, whose instrument is their basis, and then those of options.
RATE_TARGETS = _ON_RATES | _of(pl.Float64, "rate price black_vol normal_vol")
RATE_DROPPED = RATE_OPTIONS | _of(pl.String, "reason")
RATE_RESIDUALS = (
    _FIT
    | _ON_RATES
    | _of(pl.Float64, "t forward rate model_rate price model_price error vol model_vol vol_error")
    | _of(pl.Float64, "black_vol model_black_vol")
)


def conformed(table: pl.DataFrame, schema: Schema) -> pl.DataFrame:
    """With just these columns; one that it lacks is empty, and so is NaN."""
    table = table.with_columns(pl.lit(None).alias(name) for name in schema if name not in table.columns)
    return table.select(pl.col(name).cast(kind) for name, kind in schema.items()).fill_nan(None)
