"""What the report of a risk job shows."""

from typing import Any

import numpy as np
import polars as pl

from closebell.formats import percent
from closebell.report import charts
from closebell.summaries import Summarised
from riskengine.rows import floats

MOST_ROWS = 25
MOST_CONTRIBUTORS = 10
WORST_DAYS = 5


def contents(results: Summarised) -> dict[str, Any]:
    var, totals = results["var"], results["totals"]
    confidence = var["confidence"].max()
    at_level = var.filter(pl.col("confidence").eq_missing(confidence)).select("book", "var", "es", left_out="missing")
    books = totals.filter(pl.col("book") != "", underlying="").join(at_level, on="book", how="left")
    underlyings = totals.filter(pl.col("underlying") != "", book="")
    days = results["scenarios"].filter(book="").drop_nulls("pnl")
    return {
        "confidence": confidence,
        "books": _largest(books, "value", "book").to_dicts(),
        "book_count": books.height,
        "underlyings": _largest(underlyings, "delta_cash", "underlying").to_dicts(),
        "underlying_count": underlyings.height,
        "stress": _heat_map(results["stress"].filter(book="").drop_nulls("pnl")),
        "history": _history(days, var.filter(book="")) if days.height else None,
        "contributors": _contributors(results, confidence if days.height else None),
        "limits": results["limits"].filter(pl.col("status") != "breach").head(MOST_ROWS).to_dicts(),
        "limit_count": results["limits"].height,
        "models": _models(results["model_risk"], results["model_values"]),
        "changes": _changes(results["explain"]),
        "backtest": _backtest(results["backtest"].filter(book="").drop_nulls("var")),
        "buckets": _by_time(results["vega_buckets"].filter(book=""), "underlying", "bucket", "vega"),
        "tenors": _by_time(results["rho_tenors"].filter(book=""), "currency", "tenor", "rho"),
        "dv01": _with_share(results["dv01"].filter(book="").drop_nulls("dv01"), "dv01").to_dicts(),
    }


def _models(ranges: pl.DataFrame, values: pl.DataFrame) -> dict[str, Any]:
    """The book, and the positions whose values differ most, under each model."""
    if ranges.is_empty():
        return {}
    names, widest = (
        values["model"].unique(maintain_order=True).to_list(),
        _largest(ranges[1:], "range", "id", MOST_CONTRIBUTORS),
    )
    by_model = values.pivot("model", index="id", values="value")
    total = by_model.drop_nulls().select(pl.when(pl.len() > 0).then(pl.col(names).sum())).row(0)
    rows = widest.select("id", "range").join(by_model, on="id", maintain_order="left").rows()
    return {"names": names, "rows": [("All", ranges["range"][0], *total), *rows], "missing": ranges["missing"][0]}


def _changes(explain: pl.DataFrame) -> list[dict[str, Any]]:
    """By the market's part, since margin and coupons leave as cash, and a trade is no gain."""
    changes = explain.drop_nulls("total").with_columns(market=pl.col("total") - pl.col("trades"))
    return _largest(changes, "market", "id", MOST_CONTRIBUTORS).to_dicts()


def _backtest(days: pl.DataFrame) -> charts.Chart | None:
    """At the highest confidence. The exceptions are the dots."""
    if days.is_empty():
        return None
    days = days.filter(pl.col("confidence") == pl.col("confidence").max())
    at, pnl = np.asarray(days["date"].to_physical(), float), floats(days, "pnl")
    lines = [charts.Series("profit or loss", at, pnl), charts.Series("minus VaR", at, -floats(days, "var"))]
    return charts.with_dots(
        charts.history("amount", lines), charts.Series("", at, np.where(days["exception"] == 1, pnl, np.nan))
    )


def _by_time(table: pl.DataFrame, key: str, time: str, measure: str) -> dict[str, Any]:
    """All together, and then the largest of several, across the times at which there is any."""
    times = table.filter(pl.col(measure) != 0)[time].unique()
    wide = table.filter(pl.col(time).is_in(times.implode())).pivot(time, index=key, values=measure)
    if wide.is_empty():
        return {}
    named = wide.filter(pl.col(key) != "").sort(-pl.sum_horizontal(pl.exclude(key).abs()), key).head(MOST_CONTRIBUTORS)
    return {
        "times": wide.columns[1:],
        "rows": wide.filter(pl.col(key) == "").rows() + (named.rows() if named.height > 1 else []),
    }


def _largest(table: pl.DataFrame, size: str, name: str, count: int = MOST_ROWS) -> pl.DataFrame:
    return table.sort(-pl.col(size).abs(), name, nulls_last=True).head(count)


def _with_share(table: pl.DataFrame, name: str) -> pl.DataFrame:
    """Each value over the largest, for the depth of a colour or the length of a bar."""
    return table.with_columns(share=(pl.col(name).abs() / pl.col(name).abs().max()).fill_nan(0).round(3))


def _heat_map(stress: pl.DataFrame) -> list[list[dict[str, Any]]]:
    cells = _with_share(stress, "pnl").sort("spot_shift", "vol_shift", descending=[True, False])
    return [row.to_dicts() for row in cells.partition_by("spot_shift")]


def _history(days: pl.DataFrame, var: pl.DataFrame) -> dict[str, Any]:
    marks = {
        f"VaR {percent(level)}": -loss for level, loss in var.select("confidence", "var").sort("confidence").rows()
    }
    return {
        "chart": charts.histogram("profit or loss", days["pnl"].to_numpy(), marks),
        "count": days.height,
        "first": days["date"][0],
        "last": days["date"][-1],
        "worst": days.sort("pnl", "date").head(WORST_DAYS).to_dicts(),
    }


def _contributors(results: Summarised, confidence: Any) -> list[dict[str, Any]]:
    """By expected shortfall, or by value where there is none."""
    positions = results["positions"]
    if confidence is None:
        sizes = positions.filter(status="ok").select("id", size="value")
    else:
        sizes = results["contributions"].filter(confidence=confidence).select("id", size="es").drop_nulls()
    largest = _with_share(_largest(sizes, "size", "id", MOST_CONTRIBUTORS), "size")
    return largest.join(positions, on="id", maintain_order="left").to_dicts()
