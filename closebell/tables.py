"""A finished job's tables by name, which is all that its summary and its report are made from."""

from collections.abc import Mapping

import polars as pl

from riskengine.result import is_complete
from scheduler.plans import PLANS
from storage.job import Job


class JobTables:
    """A table that the job lacks is there with no rows, so that no file of an earlier run outlives it in a folder."""

    def __init__(self, job: Job, tables: Mapping[str, pl.DataFrame]) -> None:
        self.job = job
        self.warnings: list[str] = tables["notes"]["note"].unique(maintain_order=True).to_list()
        self.tables = {
            one.name: tables[one.name] if one.name in tables else one.empty() for one in PLANS[job.kind].results
        }

    def __getitem__(self, name: str) -> pl.DataFrame:
        if name not in self.tables:
            raise KeyError(f"a {self.job.kind} job has no table {name!r}, only {', '.join(self.tables)}")
        return self.tables[name]

    @property
    def rows(self) -> pl.DataFrame:
        """The positions, points or fits."""
        return next(iter(self.tables.values()))

    @property
    def complete(self) -> bool:
        """False if a row failed, or VaR, a stress test, a compared model or the explained change lacks a position."""
        return is_complete(self.tables) if self.job.kind == "risk" else not (self.rows["status"] == "failed").any()

    def failures(self, limit: int) -> list[tuple[str, str]]:
        """The first rows that failed, each with its cause. A position goes by its id, any other by its number."""
        rows = (self.rows["status"] == "failed").arg_true().head(limit)
        names = self.rows["id"].gather(rows) if self.job.kind == "risk" else (rows + 1).cast(pl.String)
        return list(zip(names, self.rows["error"].gather(rows), strict=True))
