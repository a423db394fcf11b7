"""What a calculation gives: its tables by name, and its warnings."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from riskengine.display import Shown, counted, to_pandas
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
    """What to show first, under titles: any failed positions, the limits, and the figures of each book."""
    shown = {title: tables[name] for title, name in _HEADLINES.items() if name in tables}
    if "Totals" in shown:
        shown["Totals"] = shown["Totals"].filter(underlying=ALL).drop("underlying", "delta", "gamma")
    return {"Failed": tables["positions"].filter(status="failed").select("id", "error")} | shown


@dataclass(frozen=True, eq=False, repr=False)
class Result(Shown):
    """`result["var"]` is the table that a job writes to var.csv, as a polars frame; and so on for each measure."""

    as_of: dt.date
    tables: Tables
    warnings: tuple[str, ...]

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
        return headline_tables(self.tables)
