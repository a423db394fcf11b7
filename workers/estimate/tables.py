"""The tables that the tasks of an estimate job hand on."""

import math
from typing import Any

import numpy as np
import polars as pl

from pricing.estimation.parameters import Values

Schema = dict[str, Any]

_NUMBERS, _FLAGS = pl.List(pl.Float64), pl.List(pl.Boolean)
_FIT: Schema = {"fit": pl.Int64, "series": pl.String}
_BANDS = ("mean", "sd", "q05", "q50", "q95", "vol", "vol_q05", "vol_q95")
_DAILY = ("ess", "own_mean", "own_sd", "observed", "predicted_mean", "predicted_sd", "residual", "log_density")

SUMMITS: Schema = {"fit": pl.Int64, "point": _NUMBERS, "height": pl.Float64, "settled": pl.Boolean}
# A list has an entry for each of the model's parameters.
BY_PARAMETER: Schema = {
    "name": pl.List(pl.String),
    **dict.fromkeys(("value", "se", "q025", "q975"), _NUMBERS),
    **dict.fromkeys(("held", "on_bound"), _FLAGS),
    **dict.fromkeys(("rhat", "ess"), _NUMBERS),
}
ESTIMATES: Schema = {
    **_FIT,
    **dict.fromkeys(("method", "error", "message"), pl.String),
    "converged": pl.Boolean,
    "objective": pl.Float64,
    "starts_agreeing": pl.Int64,
    "acceptance": pl.Float64,
    **BY_PARAMETER,
    **dict.fromkeys(("mode", "covariance"), _NUMBERS),  # in the coordinates of the search
}
# A filter after so many days. Its `end` is kept only where the job can be resumed.
CLOUDS: Schema = {
    "fit": pl.Int64,
    "part": pl.Int64,
    "days": pl.Int64,
    "loglik": pl.Float64,
    "collapsed": pl.List(pl.Date),
    "end": _NUMBERS,
}
LIKELIHOODS: Schema = {name: kind for name, kind in CLOUDS.items() if name != "end"} | {
    **dict.fromkeys(("first_date", "last_date"), pl.Date),
    **dict.fromkeys(("window", "observations"), pl.Int64),
    "error": pl.String,
}
SMOOTHED: Schema = _FIT | {"date": pl.Date} | dict.fromkeys(_BANDS, pl.Float64)
STATES: Schema = SMOOTHED | dict.fromkeys(_DAILY, pl.Float64)
DRAWS: Schema = {
    **_FIT,
    **dict.fromkeys(("chain", "iteration"), pl.Int64),
    **dict.fromkeys(("warmup", "accepted"), pl.Boolean),
    "log_posterior": pl.Float64,
}
TENORS: Schema = {
    "fit": pl.Int64,
    **dict.fromkeys(("tenor", "basis"), pl.String),
    "observations": pl.Int64,
    **dict.fromkeys(("rmse_bp", "mean_bp", "max_bp", "forecast_rmse_bp", "noise_bp"), pl.Float64),
}
PARAMETERS: Schema = _FIT | {name: kind.inner for name, kind in BY_PARAMETER.items()}


def row(schema: Schema, **cells: Any) -> pl.DataFrame:
    """A cell that is not given is empty."""
    return pl.DataFrame([pl.Series(name, [_cell(cells.get(name))], kind) for name, kind in schema.items()])


def filled(schema: Schema, table: pl.DataFrame) -> pl.DataFrame:
    """A column that it lacks is empty."""
    return table.select(
        (pl.col(name) if name in table else pl.lit(None)).cast(kind).alias(name) for name, kind in schema.items()
    )


def _cell(value: Any) -> Any:
    return pl.Series(value) if isinstance(value, np.ndarray) else value


def by_parameter(names: list[str], **columns: dict[str, Any]) -> dict[str, list[Any]]:
    """Empty for a parameter that a column lacks, or has no finite number for."""
    lists = {column: [columns.get(column, {}).get(name) for name in names] for column in BY_PARAMETER}
    finite = {column: [x if x is not None and math.isfinite(x) else None for x in xs] for column, xs in lists.items()}
    return finite | {"name": list(names)}


def values_of(estimates: pl.DataFrame) -> Values:
    return dict(zip(estimates["name"][0], estimates["value"][0], strict=True))


def names_in(fits: pl.DataFrame) -> list[str]:
    """Of the parameters, each of which has a column for its error."""
    return [name for name in fits.columns if f"{name}_se" in fits and name != "loglik"]
