"""The histories of factors as one table of levels: kind, series, t, date and close."""

import datetime as dt

import numpy as np
import polars as pl

from riskengine.market.curves import NODES, years
from riskengine.rows import Mask
from riskengine.scenarios.factors import Kind
from riskengine.sections import KeyFault

LONGEST_BREAK = dt.timedelta(5)  # a weekend between two holidays
SURELY_POINTS, SURELY_DECIMALS = 4.0, 2.0  # the median of a volatility's history lies beyond one of these

CLOSES = pl.Schema({"series": pl.String, "date": pl.Date, "close": pl.Float64})


def levels(kind: Kind, closes: pl.DataFrame) -> pl.DataFrame:
    """A table of series, date and close, and for rates t, as the levels of factors of this kind."""
    t = pl.col("t") if "t" in closes else pl.lit(None, pl.Float64)
    return closes.select(pl.lit(kind.value).alias("kind"), "series", t.alias("t"), "date", "close")


def volatility_levels(closes: pl.DataFrame, unit: str | None) -> pl.DataFrame:
    """Histories of volatility as decimals. With no `unit`, each series' median tells whether it is in points."""
    closes = closes.with_columns(usual=pl.col("close").median().over("series"))
    unclear = closes.filter(pl.col("usual").is_between(SURELY_DECIMALS, SURELY_POINTS))
    if unit is None and unclear.height:
        cause = f"that of {unclear['series'][0]} is about {unclear['usual'][0]:.3g}, which may be points or a decimal"
        raise KeyFault("vol_history", f'{cause}: set vol_unit to "points" or "decimal"')
    in_points = pl.col("usual") > SURELY_POINTS if unit is None else pl.lit(unit == "points")
    return levels(
        Kind.VOL, closes.with_columns(close=pl.when(in_points).then(pl.col("close") / 100).otherwise("close"))
    )


def rate_levels(currency: str, curves: pl.DataFrame) -> pl.DataFrame:
    """From a currency's rates by date and tenor, levels at the nodes whose differences are the moves of those rates.

    A day's move is of the tenors that both days quote, so that a tenor that comes or goes moves nothing.
    """
    curves, nodes = curves.with_columns(t=years(curves["tenor"])), list(NODES.values())
    days, tenors = (curves[key].unique().sort() for key in ("date", "t"))
    quoted = np.full((len(days), len(tenors)), np.nan)
    quoted[days.search_sorted(curves["date"]), tenors.search_sorted(curves["t"])] = curves["rate"]
    kept, moves = list[int](), [np.zeros(len(nodes))]
    for row in np.flatnonzero(~_is_half_closed(days, ~np.isnan(quoted))).tolist():
        if kept:
            move = quoted[row] - quoted[kept[-1]]
            if not (both := ~np.isnan(move)).any():
                continue
            moves.append(np.interp(nodes, tenors.to_numpy()[both], move[both]))
        kept.append(row)
    cells = days.gather(kept).to_frame().join(pl.DataFrame({"t": nodes}), how="cross", maintain_order="left_right")
    return levels(Kind.RATE, cells.with_columns(series=pl.lit(currency), close=np.cumsum(moves, axis=0).ravel()))


def _is_half_closed(days: pl.Series, is_quoted: Mask) -> Mask:
    """For each day, whether it lacks a tenor that is quoted just before and after, as on one market's holiday."""
    at = days.to_physical().to_numpy()[:, None]
    last = np.maximum.accumulate(np.where(is_quoted, at, -np.inf))
    following = np.minimum.accumulate(np.where(is_quoted, at, np.inf)[::-1])[::-1]
    return np.asarray((~is_quoted & (following - last <= LONGEST_BREAK.days)).any(axis=1))
