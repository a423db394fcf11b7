"""A finished job's tables, its summary, and the files that they are written to."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from closebell import output, report
from closebell.summaries import Summarised
from riskengine.display import as_html, to_pandas
from riskengine.result import headline_tables


class Results(Summarised):
    """`results["positions"]` is the table of positions.csv, as a polars frame; and so on for each file."""

    def __repr__(self) -> str:
        return f"<Results of {self.job.kind} job {self.job.id}: {', '.join(self.tables)}>"

    def _repr_html_(self) -> str:
        shown = (
            headline_tables(self.tables) if self.job.kind == "risk" else {next(iter(self.tables)).title(): self.rows}
        )
        return as_html(repr(self).strip("<>") + " (INCOMPLETE)" * (not self.complete), self.warnings, shown)

    def to_pandas(self, name: str | None = None) -> Any:
        """One of the tables as a pandas frame; by default the positions, points or fits."""
        return to_pandas(self[name] if name else self.rows)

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
