"""What the report of a calibrate job on rates shows."""

from typing import Any

import polars as pl

from closebell.report import charts
from closebell.summaries import Summarised
from riskengine.market.curves import years
from riskengine.rows import floats

MOST_MODELS = 5  # in a chart
MOST_CHARTS = 12
SHORT_END = 3  # years


def curve(results: Summarised) -> dict[str, Any]:
    points, quotes = results["curve_points"], results["curve_fit"]

    def rates(until: float, label: str) -> charts.Chart:
        own, dots = (table.filter(pl.col("t") <= until) for table in (points, quotes))
        series = [_series(f"{name} rate", own, "t", name, 100) for name in ("zero", "forward")]
        return charts.fitted(label, "rate, %", _series("", dots, "t", "quote", 100), series)

    drawn = [rates(points["t"][-1], "years")]
    if points["t"][-1] > 2 * SHORT_END and (quotes["t"] <= SHORT_END).sum() > 2:
        drawn.append(rates(SHORT_END, "years, at the short end"))
    drawn.append(charts.lines("years", "discount factor", [_series("", points, "t", "discount", 1)]))
    return {"charts": drawn, "quotes": quotes.to_dicts()}


def fitted(results: Summarised) -> dict[str, Any]:
    """Market against model: the rates, and then the options along the tenor, or along the strike where that varies."""
    best = results["fits"].filter(status="ok").sort("rank")["model"].head(MOST_MODELS)
    if best.is_empty():
        return {"charts": [], "left_out": 0}

    def chart(rows: pl.DataFrame, x: str, label: str, y: str, y_label: str, unit: float) -> charts.Chart:
        own = [rows.filter(model=model).sort(x, maintain_order=True) for model in best]
        series = [_series(model, one, x, f"model_{y}", unit) for model, one in zip(best, own, strict=True)]
        return charts.fitted(label, y_label, _series("", own[0], x, y, unit), series)

    rates, options = (results["residuals"].drop_nulls(name) for name in ("rate", "price"))
    drawn = [chart(rates, "t", "years", "rate", "quoted rate, %", 100)] if rates.height else []
    options = options.with_columns(years=years(options["tenor"]), percent=100 * pl.col("strike"))
    has_smile = pl.col("strike").n_unique().over("instrument", "expiry", "tenor") > 1
    groups = options.with_columns(smile=pl.when(has_smile).then("tenor")).partition_by("instrument", "expiry", "smile")
    for at in charts.some(len(groups), MOST_CHARTS):
        instrument, expiry, tenor = groups[at]["instrument", "expiry", "smile"].row(0)
        name = f"{tenor or ''} {instrument}s{f' in {expiry}' if expiry else ''}".strip()
        x, label = ("percent", f"strike, %, of {name}") if tenor else ("years", f"tenor, years, of {name}")
        drawn.append(chart(groups[at], x, label, "vol", "normal volatility, bp", 1e4))
    return {"charts": drawn, "left_out": max(len(groups) - MOST_CHARTS, 0)}


def _series(label: str, table: pl.DataFrame, x: str, y: str, unit: float) -> charts.Series:
    """Rounded, so that the noise of a flat line does not set the axis."""
    return charts.Series(label, floats(table, x), (unit * floats(table, y)).round(6))
