"""The job's figures against its limits, breaches first."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from riskengine.tables import Tables
from workers.risk.rates.dv01 import DV01

LIMITS = pl.Schema(
    dict.fromkeys(("status", "name", "measure", "book", "underlying"), pl.String)
    | dict.fromkeys(("confidence", "value", "min", "max", "usage"), pl.Float64)
    | {"missing": pl.Int64}
)
EACH = "*"

_ORDER = {"breach": 0, "unknown": 1, "ok": 2}


def _figures(measure: str, confidence: float | None, tables: Tables) -> pl.DataFrame:
    """book, underlying, confidence, value and missing."""
    if measure in tables["totals"]:
        return tables["totals"].select("book", "underlying", "missing", value=measure, confidence=None)
    if measure == "dv01":
        quotes = tables.get("dv01", pl.DataFrame(schema=DV01))
        sums = quotes.group_by("book", maintain_order=True).agg(
            missing=pl.col("missing").filter(pl.col("currency").is_first_distinct()).sum(),
            value=pl.when(pl.col("dv01").count() > 0).then(pl.col("dv01").sum()),
        )
        return sums.with_columns(underlying=pl.lit(""), confidence=None)
    if measure == "stress_loss":
        stresses = pl.concat(tables[name].select("book", "pnl", "missing") for name in ("stress", "stress_tests"))
        worst = stresses.group_by("book", maintain_order=True).agg(
            pl.col("missing").max(), value=0.0 - pl.col("pnl").min()
        )
        return worst.with_columns(underlying=pl.lit(""), confidence=None)
    levels = tables["stressed_var" if measure.startswith("stressed_") else "var"]
    levels = levels.filter(confidence=confidence or levels["confidence"].max())
    return levels.select(
        "book", "missing", "confidence", underlying=pl.lit(""), value=measure.removeprefix("stressed_")
    )


def _rows(limit: dict[str, Any], tables: Tables) -> Iterator[dict[str, Any]]:
    low, high = (limit["min"], limit["max"]) if limit["size"] is None else (-limit["size"], limit["size"])
    chosen = (pl.col(key) != "" if limit[key] == EACH else pl.col(key) == limit[key] for key in ("book", "underlying"))
    found = _figures(limit["measure"], limit["confidence"], tables).filter(*chosen).to_dicts()
    nothing_held = {"book": limit["book"], "underlying": limit["underlying"], "value": None, "missing": 0}
    for figure in found or [nothing_held]:
        value = figure["value"]
        status, usage = "unknown", None
        if value is not None:
            breach = (low is not None and value < low) or (high is not None and value > high)
            status = "breach" if breach else "unknown" if figure["missing"] else "ok"
            bound = high if value >= 0 else low
            usage = value / bound if bound and value * bound >= 0 else None
        yield figure | {
            "status": status,
            "name": limit["name"],
            "measure": limit["measure"],
            "min": low,
            "max": high,
            "usage": usage,
        }


def checked(limits: list[dict[str, Any]], tables: Tables) -> pl.DataFrame:
    """A figure within its limit is only `unknown` if it lacks positions."""
    table = pl.DataFrame([row for limit in limits for row in _rows(limit, tables)], LIMITS)
    return table.sort(
        pl.col("status").replace_strict(_ORDER, return_dtype=pl.Int8),
        -pl.col("usage"),
        nulls_last=True,
        maintain_order=True,
    )
