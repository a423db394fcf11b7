"""What a calculation gives: its tables by name, and its warnings."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from riskengine.display import Shown, counted, to_pandas
from riskengine.measures.explain import PARTS
from riskengine.portfolio import ALL
from riskengine.tables import Tables

_MAY_LACK_POSITIONS = ("var", "stressed_var", "stress_tests", "model_risk")
_HEADLINES = {
    "Limits": "limits",
    "Totals": "totals",
    "VaR": "var",
    "Stressed VaR": "stressed_var",
    "Stress tests": "stress_tests",
}


def is_complete(tables: Mapping[str, pl.DataFrame]) -> bool:
    """False if a position failed, or VaR, a stress test, a compared model or the explained change lacks one."""
    lacking = any(tables[name]["missing"].sum() for name in _MAY_LACK_POSITIONS if name in tables)
    return not lacking and not any(
        "failed" in tables[name]["status"] for name in ("positions", "explain") if name in tables
    )


def headline_tables(tables: Mapping[str, pl.DataFrame]) -> Tables:
    """What to show first, under titles: any failed positions, the limits, and the figures of books and the whole."""
    shown = {title: tables[name] for title, name in _HEADLINES.items() if name in tables}
    if "Totals" in shown:
        shown["Totals"] = shown["Totals"].filter(underlying=ALL).drop("underlying", "delta", "gamma")
    if "stress" in tables:
        shown["Stress grid"] = _grid(tables["stress"].filter(book=ALL))
    if "explain" in tables:
        shown["Explained change"] = _explained(tables["explain"])
    if "model_risk" in tables:
        shown["Model risk"] = tables["model_risk"]
    return {"Failed": tables["positions"].filter(status="failed").select("id", "error")} | shown


def _grid(stress: pl.DataFrame) -> pl.DataFrame:
    """A row for each shift of the spots, and a column for each of the volatilities."""
    cells = stress.select("spot_shift", "missing", "pnl", vol=pl.format("vol_shift {}", "vol_shift"))
    return cells.pivot("vol", index=["spot_shift", "missing"], values="pnl") if cells.height else cells


def _explained(explain: pl.DataFrame) -> pl.DataFrame:
    """The whole portfolio and then each book. `market` is the total less the trades."""
    rows = pl.concat([explain.with_columns(book=pl.lit(ALL)), explain.filter(pl.col("book") != ALL)])
    total = pl.col("total")
    return rows.group_by("book", maintain_order=True).agg(
        total.sum(), (total - pl.col("trades")).sum().alias("market"), pl.col(*PARTS).sum(), missing=total.null_count()
    )


@dataclass(frozen=True, eq=False, repr=False)
class Result(Shown):
    """`result["var"]` is the table that a job writes to var.csv, as a polars frame; and so on for each measure."""

    as_of: dt.date
    tables: Tables
    warnings: tuple[str, ...]
    asked: tuple[str, ...] = ()  # the names of the tables to show, even if they are not among the headlines

    def __getitem__(self, name: str) -> pl.DataFrame:
        if name not in self.tables:
            raise KeyError(f"this result has no table {name!r}, only {', '.join(self.tables)}")
        return self.tables[name]

    @property
    def complete(self) -> bool:
        """False if a position failed, or if VaR, a stress test or the explained change lacks one."""
        return is_complete(self.tables)

    def to_pandas(self, name: str = "positions") -> Any:
        """One of the tables as a pandas frame."""
        return to_pandas(self[name])

    def _headline(self) -> str:
        state = "complete" if self.complete else "INCOMPLETE"
        filled = ", ".join(name for name, table in self.tables.items() if table.height)
        return f"Risk of {counted(self['positions'].height, 'position')} as of {self.as_of}, {state}. Tables: {filled}"

    def _shown(self) -> Mapping[str, pl.DataFrame]:
        others = (name for name in self.asked if name not in (*_HEADLINES.values(), "stress", "explain", "model_risk"))
        return headline_tables(self.tables) | {name: self[name] for name in others}
