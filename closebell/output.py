"""Results as files, written whole or not at all, and never over an input."""

import contextlib
import datetime as dt
import json
import os
import tempfile
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import IO, Any

import polars as pl

from closebell import workbook
from closebell.errors import InputError, JobError
from closebell.formats import dated

FORMATS = ("csv", "parquet", "xlsx")
WORKBOOK = "results.xlsx"
_ROWS_AT_ONCE = 250_000
_PARQUET_MARK = {"closebell": "results"}
_FORMULA = r"^\s*[=+\-@]|^[\t\r]"
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
# Names that inputs are likely to have too, and a column that only the result has.
_TELLTALES = {"positions": b"status", "points": b"status", "fits": b"status"}
_TELLTALES |= dict.fromkeys(("states", "smoothed", "draws"), b"fit,series") | {"parameters": b"on_bound"}
_TELLTALES |= {"knots": b"fit,underlying", "boundaries": b"exercised"}
_TELLTALES |= {"curve_fit": b"repriced", "curve_points": b"par_rate,node"}
_TELLTALES |= {"residuals": b"model_price", "dropped": b"reason", "arbitrage": b"against", "limits": b"usage"}
_TELLTALES |= dict.fromkeys(("totals", "stress", "scenarios", "var"), b",missing")


def write_csv(table: pl.DataFrame, file: Path | IO[bytes]) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe, in the header too."""
    header = _inert_cells(pl.DataFrame({"name": table.columns})).to_series()
    with file.open("wb") if isinstance(file, Path) else contextlib.nullcontext(file) as opened:
        for start in range(0, max(table.height, 1), _ROWS_AT_ONCE):  # so that no copy of a whole column is made
            rows = _inert_cells(table.slice(start, _ROWS_AT_ONCE))
            rows.columns = header.to_list()
            rows.write_csv(opened, include_header=not start)


def _inert_cells(table: pl.DataFrame) -> pl.DataFrame:
    """Only a column with a formula is changed, or one with an empty text, which would be quoted."""
    texts = [column for column in table if column.dtype == pl.String and column.count()]
    changed = [column for column in texts if column.str.contains(f"{_FORMULA}|^$").any()]
    for column in changed:
        table = table.with_columns(pl.select(_inert(pl.lit(column)).alias(column.name)).to_series())
    return table


def _inert(text: pl.Expr) -> pl.Expr:
    formula = text.str.contains(_FORMULA) & ~text.str.contains(_NUMBER)
    return pl.when(formula).then("'" + text).when(text != "").then(text)


def dated_folder(pattern: str | os.PathLike[str], request: Mapping[str, Any]) -> Path:
    as_of = request.get("as_of")
    return Path(dated(os.fspath(pattern), dt.date.fromisoformat(as_of)) if as_of else pattern)


def chosen(formats: str | Iterable[str]) -> list[str]:
    names = list(dict.fromkeys([formats] if isinstance(formats, str) else formats))
    if not names or not set(names) <= set(FORMATS):
        raise InputError(f"the formats are {', '.join(FORMATS)}: choose one or more, not {names!r}")
    return names


def _files(folder: Path, tables: Iterable[str], formats: Collection[str]) -> list[Path]:
    each = [folder / f"{name}.{suffix}" for name in tables for suffix in formats if suffix != "xlsx"]
    return each + [folder / WORKBOOK] * ("xlsx" in formats)


def check_folder(
    folder: Path, tables: Iterable[str], inputs: Collection[Path] = (), formats: Collection[str] = ("csv",)
) -> None:
    nearest = next(place for place in (folder, *folder.absolute().parents) if os.path.lexists(place))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"the results cannot go there: {nearest} is not a folder that can be written to", folder)
    for file in filter(Path.exists, _files(folder, tables, FORMATS)):
        is_input, is_written = any(map(file.samefile, inputs)), file.suffix[1:] in formats
        if is_written and (is_input or not _is_result(file)):
            raise InputError("the results would replace this, which is not a result: choose another folder", file)
        if is_input and _is_result(file) and (file.suffix != ".csv" or file.stem in _TELLTALES):
            raise InputError("the results would outdate this, which the job reads: choose another folder", file)


def _is_result(file: Path) -> bool:
    if not file.is_file():
        return False
    if file.suffix == ".xlsx":
        return workbook.is_ours(file)
    if file.suffix == ".parquet":
        with file.open("rb") as opened, contextlib.suppress(pl.exceptions.PolarsError):
            return _PARQUET_MARK.items() <= pl.read_parquet_metadata(opened).items()
        return False
    return _TELLTALES.get(file.stem, b"") in _header(file)


def _header(file: Path) -> bytes:
    with file.open("rb") as opened:
        return opened.readline(2**20).rstrip()


def _outdated(folder: Path, tables: Mapping[str, pl.DataFrame], formats: Collection[str], job_id: str) -> list[Path]:
    """What another job left in the formats that are not being written. A file that may be the user's is spared."""
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
        if json.loads((folder / "summary.json").read_bytes())["id"] == job_id:
            return []

    def is_certain(file: Path) -> bool:
        marked = file.suffix != ".csv" or file.stem in _TELLTALES
        return marked or _header(file) == ",".join(tables[file.stem].columns).encode()

    others = _files(folder, tables, set(FORMATS) - set(formats))
    return [file for file in others if _is_result(file) and is_certain(file)]


def write_table(table: pl.DataFrame, file: Path) -> None:
    """In the format that the file's name ends in."""
    if file.suffix == ".xlsx":
        workbook.write_workbook({file.stem: table}, file)
        return
    with file.open("wb") as opened:
        if file.suffix != ".parquet":
            write_csv(table, opened)
            return
        try:
            table.write_parquet(opened, metadata=_PARQUET_MARK)
        except pl.exceptions.ComputeError as error:  # which is how polars reports a full disk here
            raise OSError(str(error).rpartition("IO error: ")[2]) from error


def _for_a_sheet(name: str, table: pl.DataFrame) -> pl.DataFrame:
    """A fitted surface can be too long for one cell, and has a table of its own."""
    return table.drop("surface", "leverage", strict=False) if name == "fits" else table


def write_folder(
    folder: Path,
    tables: Mapping[str, pl.DataFrame],
    texts: Mapping[str, str],
    formats: Collection[str] = ("csv",),
    job_id: str = "",
) -> None:
    check_folder(folder, tables, formats=formats)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as scratch:
            for file in _files(Path(scratch), tables, formats):
                if file.name == WORKBOOK:
                    workbook.write_workbook({name: _for_a_sheet(name, one) for name, one in tables.items()}, file)
                else:
                    write_table(tables[file.stem], file)
            for name, text in texts.items():
                Path(scratch, name).write_text(text, encoding="utf-8")
            # The summary goes first and comes back last, so a folder that has one holds a single job's files.
            for old in (folder / "summary.json", *_outdated(folder, tables, formats, job_id)):
                old.unlink(missing_ok=True)
            for written in sorted(Path(scratch).iterdir(), key=lambda path: path.name == "summary.json"):
                written.replace(folder / written.name)
    except OSError as error:
        cause = f"the results cannot be written to {folder}: {error.strerror or error}"
        raise JobError(
            f"{cause}. They are in the ledger; `closebell results {job_id} --out DIR` writes them"
        ) from error
