"""Results as files, written whole or not at all, and never over an input."""

import contextlib
import datetime as dt
import os
import tempfile
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import IO, Any

import polars as pl

from closebell.errors import InputError, JobError
from closebell.formats import dated

_FORMULA = r"^\s*[=+\-@]|^[\t\r]"
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
# Names that inputs are likely to have too, and a column that only the result has.
_TELLTALES = {"positions": b"status", "points": b"status", "fits": b"status"}
_TELLTALES |= dict.fromkeys(("states", "smoothed", "draws"), b"fit,series") | {"parameters": b"on_bound"}
_TELLTALES |= {"residuals": b"model_price", "dropped": b"reason", "arbitrage": b"against", "limits": b"usage"}


def write_csv(table: pl.DataFrame, file: Path | IO[bytes]) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe, in the header too."""
    header = pl.DataFrame({"name": table.columns}).select(_inert(pl.col("name"))).to_series()
    cells = (pl.nth(at) if kind != pl.String else _inert(pl.nth(at)) for at, kind in enumerate(table.dtypes))
    table.select(cell.alias(name) for cell, name in zip(cells, header, strict=True)).write_csv(file)


def _inert(text: pl.Expr) -> pl.Expr:
    formula = text.str.contains(_FORMULA) & ~text.str.contains(_NUMBER)
    return pl.when(formula).then("'" + text).when(text != "").then(text)


def dated_folder(pattern: str | os.PathLike[str], request: Mapping[str, Any]) -> Path:
    as_of = request.get("as_of")
    return Path(dated(os.fspath(pattern), dt.date.fromisoformat(as_of)) if as_of else pattern)


def check_folder(folder: Path, tables: Iterable[str], inputs: Collection[Path] = ()) -> None:
    nearest = next(place for place in (folder, *folder.absolute().parents) if os.path.lexists(place))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"the results cannot go there: {nearest} is not a folder that can be written to", folder)
    for name in tables:
        file = folder / f"{name}.csv"
        if file.exists() and (any(map(file.samefile, inputs)) or not _is_result(file)):
            raise InputError("the results would replace this, which is not a result: choose another folder", file)


def _is_result(file: Path) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as opened:
        return _TELLTALES.get(file.stem, b"") in opened.readline(2**20)


def write_folder(folder: Path, tables: Mapping[str, pl.DataFrame], texts: Mapping[str, str]) -> None:
    check_folder(folder, tables)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as scratch:
            for name, table in tables.items():
                with Path(scratch, f"{name}.csv").open("wb") as file:
                    write_csv(table, file)
            for name, text in texts.items():
                Path(scratch, name).write_text(text, encoding="utf-8")
            # The summary goes first and comes back last, so a folder that has one holds a single job's files.
            with contextlib.suppress(FileNotFoundError):
                (folder / "summary.json").unlink()
            for written in sorted(Path(scratch).iterdir(), key=lambda path: path.name == "summary.json"):
                written.replace(folder / written.name)
    except OSError as error:
        cause = f"the results cannot be written to {folder}: {error.strerror or error}"
        raise JobError(f"{cause}. They are in the ledger; `closebell results` writes them elsewhere") from error
