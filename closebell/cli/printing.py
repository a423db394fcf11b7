"""What the commands print."""

import dataclasses
import datetime as dt
import io
import shlex
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from closebell.cli.headlines import HEADLINES, MOST_LINES

if TYPE_CHECKING:
    import polars as pl

    from closebell.results import Results
    from storage.job import Job
    from storage.tokens import Token


def printable(text: str) -> str:
    """A user's text cannot move the cursor or set the terminal's title."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


def _print(text: str = "") -> None:
    print(printable(text).encode(sys.stdout.encoding, "backslashreplace").decode(sys.stdout.encoding))


def _print_table(rows: Sequence[Sequence[str]], alignments: str) -> None:
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (f"{cell:{side}{width}}" for cell, side, width in zip(row, alignments, widths, strict=True))
        _print("  ".join(cells).rstrip())


def _warn(label: str, texts: Iterable[str], count: int) -> None:
    for text, _ in zip(texts, range(MOST_LINES), strict=False):
        print(f"{label}: {printable(text)}", file=sys.stderr)
    if count > MOST_LINES:
        print(f"{label}: and {count - MOST_LINES:,} more", file=sys.stderr)


def print_file(file: Path, kind: str, settings: Mapping[str, Any]) -> None:
    from closebell import readers
    from closebell.output import write_csv

    source = readers.Source(file, readers.Settings.of_options(settings))
    table, text = getattr(readers, f"read_{kind}")(source), io.BytesIO()
    _warn("warning", table.warnings, len(table.warnings))
    write_csv(table.frame.drop(readers.LINE), text)
    sys.stdout.buffer.write(text.getvalue())
    sys.stdout.buffer.flush()


def print_starter(paths: Sequence[Path]) -> None:
    _print(f"Wrote {', '.join(map(str, paths))}")
    _print(f"Run it with: closebell run {shlex.quote(str(paths[0]))}")


def print_errors(errors: "pl.DataFrame", points: str, left_out: Mapping[str, int]) -> None:
    _print(f"Absolute errors in volatility, against the PDE, at {points}")
    rows = ([name, *(f"{error:.1e}" for error in figures)] for name, *figures in errors.rows())
    _print_table([errors.columns, *rows], "<>>>>")
    for reason, count in left_out.items():
        _print(f"Left out: {count:,} rows {reason}")


def job_record(job: "Job") -> dict[str, Any]:
    names = (field.name for field in dataclasses.fields(job) if field.name not in ("request", "inputs", "results"))
    values = {name: getattr(job, name) for name in names}
    return {
        name: at.isoformat(timespec="seconds") if isinstance(at, dt.datetime) else at for name, at in values.items()
    }


def print_record(record: Mapping[str, Any]) -> None:
    _print_table([(name, str(value)) for name, value in record.items() if value is not None], "<<")


def print_jobs(jobs: Sequence["Job"]) -> None:
    rows = [("id", "kind", "state", "tasks", "priority", "created", "owner", "name")]
    for job in jobs:
        progress = f"{job.tasks_done}/{job.tasks_total}"
        rows.append(
            (job.id, job.kind, job.state, progress, str(job.priority), _time(job.created_at), job.owner, job.name)
        )
    _print_table(rows, "<<<>><<<")


def print_tokens(tokens: Sequence["Token"]) -> None:
    rows = [("name", "role", "created", "revoked")]
    rows += [(token.name, token.role, _time(token.created_at), _time(token.revoked_at)) for token in tokens]
    _print_table(rows, "<<<<")


def _time(instant: dt.datetime | None) -> str:
    return f"{instant.astimezone():%Y-%m-%d %H:%M:%S}" if instant else ""


def print_summary(results: "Results", report: Path) -> None:
    from closebell.summaries import KINDS

    summary, job = results.summary, results.job
    counts, noun = summary["rows"], KINDS[job.kind].noun
    _warn("warning", results.warnings, len(results.warnings))
    _warn("failed", (f"{noun} {name}: {error}" for name, error in results.failures(MOST_LINES)), counts["failed"])

    states = ", ".join(f"{counts[state]:,} {state}" for state in ("ok", "failed", "expired") if counts[state])
    as_of = f" as of {summary['as_of']}" if "as_of" in summary else ""
    made = (
        f"{counts['total']:,} {noun}{'s' * (counts['total'] != 1)}, {states}"
        if counts["total"] or "curve" not in summary
        else "a curve"
    )
    _print(f"{job.name}{as_of}: {made} (job {job.id})")
    if job.kind in HEADLINES and (lines := HEADLINES[job.kind](summary)):
        _print()
        _print_table(lines, "<><")
        _print()
    _print(f"Report: {report.resolve()}")
