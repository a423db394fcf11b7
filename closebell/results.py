"""A finished job's tables, and its summary."""

import functools
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import polars as pl

from closebell import output, report
from closebell.summaries import KINDS
from scheduler.plans import PLANS
from storage.job import Job


class Results:
    """`results["positions"]` is the table of positions.csv, as a polars frame; and so on for each file."""

    def __init__(self, job: Job, tables: Mapping[str, pl.DataFrame]) -> None:
        self.job = job
        self.warnings: list[str] = tables["notes"]["note"].unique(maintain_order=True).to_list()
        self.tables = {
            name: tables[name] if name in tables else pl.DataFrame(schema=KINDS[job.kind].optional[name])
            for name in PLANS[job.kind].results
        }

    def __getitem__(self, name: str) -> pl.DataFrame:
        if name not in self.tables:
            raise KeyError(f"a {self.job.kind} job has no table {name!r}, only {', '.join(self.tables)}")
        return self.tables[name]

    def __repr__(self) -> str:
        return f"<Results of {self.job.kind} job {self.job.id}: {', '.join(self.tables)}>"

    @property
    def rows(self) -> pl.DataFrame:
        """The positions, points or fits."""
        return next(iter(self.tables.values()))

    @property
    def complete(self) -> bool:
        """False if a row failed, or VaR, a stress test, a compared model or the explained change lacks a position."""
        lacking = self.job.kind == "risk" and (
            any(self[name]["missing"].sum() for name in ("var", "stressed_var", "stress_tests", "model_risk"))
            or (self["explain"]["status"] == "failed").any()
        )
        return not lacking and not (self.rows["status"] == "failed").any()

    def failures(self, limit: int) -> list[tuple[str, str]]:
        """The first rows that failed, each with its cause. A position goes by its id, any other by its number."""
        rows = (self.rows["status"] == "failed").arg_true().head(limit)
        names = self.rows["id"].gather(rows) if self.job.kind == "risk" else (rows + 1).cast(pl.String)
        return list(zip(names, self.rows["error"].gather(rows), strict=True))

    @functools.cached_property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        job, status = self.job, self.rows["status"]
        summary = {
            **{name: getattr(job, name) for name in ("id", "kind", "name", "state", "version")},
            "accuracy": job.request["accuracy"],
            **{name: getattr(job, name).isoformat(timespec="seconds") for name in ("created_at", "finished_at")},
            "complete": self.complete,
            "rows": {"total": self.rows.height}
            | {name: (status == name).sum() for name in ("ok", "failed", "expired")},
            "warnings": self.warnings,
        }
        return summary | KINDS[job.kind].summary(self) | {"request": job.request, "inputs": job.inputs}

    def write(self, folder: str | os.PathLike[str], formats: str | Iterable[str] = "csv") -> Path:
        """Write the tables as csv, parquet or xlsx, with summary.json and report.html. Returns the report's path."""
        texts = {
            "report.html": report.render(self),
            "summary.json": json.dumps(self.summary, indent=2, ensure_ascii=False, allow_nan=False) + "\n",
        }
        output.write_folder(self.folder(folder), self.tables, texts, output.chosen(formats), self.job.id)
        return self.folder(folder) / "report.html"

    def folder(self, pattern: str | os.PathLike[str]) -> Path:
        """With the job's date in place of {as_of}."""
        return output.dated_folder(pattern, self.job.request)
