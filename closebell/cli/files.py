"""The commands about a user's files, which need no ledger."""

import enum
from pathlib import Path
from typing import Annotated

import typer

from closebell.errors import InputError

app = typer.Typer()


class FileKind(enum.StrEnum):
    positions = enum.auto()
    quotes = enum.auto()
    history = enum.auto()
    curve = enum.auto()
    dividends = enum.auto()
    rate_options = enum.auto()
    futures = enum.auto()


class JobKind(enum.StrEnum):
    risk = enum.auto()
    scan = enum.auto()
    calibrate = enum.auto()
    estimate = enum.auto()


@app.command()
def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    kind: Annotated[FileKind, typer.Option("--as", help="What the file holds.")],
    column: Annotated[
        list[str] | None, typer.Option(metavar="NAME=HEADING", help="The heading of a column; may be repeated.")
    ] = None,
    dates: Annotated[str | None, typer.Option(metavar="ORDER", help="day_first, month_first or year_first.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help="The decimal mark: . or ,")] = None,
    percent: Annotated[bool | None, typer.Option(help="Whether rates are in percent.")] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="Such as cp1250 or shift_jis.")] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")] = None,
    underlying: Annotated[str | None, typer.Option(metavar="NAME", help="For a file that names none.")] = None,
    expiry: Annotated[str | None, typer.Option(metavar="DATE", help="For a file that gives none.")] = None,
    spot: Annotated[float | None, typer.Option(metavar="PRICE", help="For a chain that gives none.")] = None,
    date: Annotated[str | None, typer.Option("--date", metavar="DATE", help="For an undated chain or curve.")] = None,
) -> None:
    """Print a file as it is understood, in plain CSV. The options are the settings that a job may give a file."""
    from closebell.cli.printing import print_file

    if not all("=" in pair for pair in column or ()):
        raise InputError("the option --column: write NAME=HEADING, like quantity=Held")
    columns = dict(pair.split("=", 1) for pair in column or ())
    spelling = {"dates": dates, "decimal": decimal, "percent": percent, "encoding": encoding, "sheet": sheet}
    facts = {"underlying": underlying, "expiry": expiry, "spot": spot, "date": date}
    print_file(file, kind.value, {"columns": columns, **spelling, **facts})


@app.command()
def init(
    kind: Annotated[JobKind, typer.Argument(metavar="KIND", help="risk, scan, calibrate or estimate.")],
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write.")] = Path(),
) -> None:
    """Write a commented job file that runs, with made-up inputs beside it. Nothing is overwritten."""
    from closebell.cli.printing import print_starter
    from closebell.starters import write_starter

    print_starter(write_starter(kind.value, folder))
