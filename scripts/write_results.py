"""Write docs/results.md from the declarations of a risk job's tables: python scripts/write_results.py"""

from collections.abc import Iterator
from pathlib import Path

from riskengine.portfolio import TERMS
from riskengine.tables import Table
from scheduler.calibrate.plan import CALIBRATE
from scheduler.risk.plan import RISK

PAGE = Path(__file__).parents[1] / "docs" / "results.md"
TEXT = """\
# The tables of a risk job

Every column of every table, as the code declares it. `python scripts/write_results.py` writes this page.
[risk.md](risk.md#results) says how to read the tables. Money is in the currency of the report. `fits.csv` and
`parameters.csv` are those of a [calibrate job](calibrate.md#results).
"""
OF_POSITIONS = """
Between `vol` and the last columns stand the terms of the [options](instruments.md) and the
[positions in rates](rates.md#positions) that are held. A column in brackets is there only if it applies to the job.
"""
TYPES = {"String": "text", "Float64": "number", "Int64": "count", "Date": "date"}


def section(table: Table) -> Iterator[str]:
    yield from (f"## `{table.name}.csv`", "", table.meaning, "", "| Column | Type | Holds |", "|---|---|---|")
    for column in table.columns:
        if column not in TERMS:
            name = f"(`{column.name}`)" if column.sparse else f"`{column.name}`"
            yield f"| {name} | {TYPES[str(column.dtype)]} | {column.described} |"
    yield OF_POSITIONS if table.name == "positions" else ""


def page() -> str:
    tables = (table for table in RISK.results if table not in CALIBRATE.results)
    return "\n".join([TEXT, *(line for table in tables for line in section(table))])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
