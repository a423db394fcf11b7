"""Tables as the sheets of one xlsx workbook."""

import datetime as dt
import math
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from closebell.errors import JobError

SHEET_ROWS, SHEET_COLUMNS, CELL_CHARACTERS = 1_048_576, 16_384, 32_767  # the format's limits
_FIRST_DAY = dt.date(1900, 3, 1)  # spreadsheets have no days before 1900, and disagree on its first two months
_MARK = "Closebell results"


class _Exact(float):
    """XlsxWriter prints 16 digits, and a double may need 17."""

    def __format__(self, _: str) -> str:
        return float.__repr__(self)


def write_workbook(tables: Mapping[str, pl.DataFrame], file: Path) -> None:
    """A table that is too long for a sheet goes on in further ones, and each is named like `points 2 of 3`."""
    import xlsxwriter

    for name, table in tables.items():
        _check_fits(name, table)
    options = {"constant_memory": True, "tmpdir": file.parent, "use_zip64": True}
    try:
        with xlsxwriter.Workbook(file, options) as book:
            book.set_custom_property(_MARK, True)
            for name, table in tables.items():
                parts = list(table.iter_slices(SHEET_ROWS - 1)) or [table]
                for number, part in enumerate(parts, 1):
                    _Sheet(book, f"{name} {number} of {len(parts)}" if len(parts) > 1 else name).fill(part)
    except xlsxwriter.exceptions.FileCreateError as error:
        raise error.args[0] from None  # the OSError behind it


def is_ours(file: Path) -> bool:
    try:
        with zipfile.ZipFile(file) as book:
            return _MARK.encode() in book.read("docProps/custom.xml")
    except (zipfile.BadZipFile, KeyError):
        return False


def _longest(column: pl.Series) -> int:
    return int(column.str.len_chars().fill_null(0).to_numpy().max(initial=0)) if column.dtype == pl.String else 0


def _check_fits(name: str, table: pl.DataFrame) -> None:
    """XlsxWriter would drop the excess without a word."""
    if table.width > SHEET_COLUMNS:
        excess = f"over {SHEET_COLUMNS:,} columns"
    elif any(max(_longest(column), len(column.name)) > CELL_CHARACTERS for column in table):
        excess = f"a text of over {CELL_CHARACTERS:,} characters"
    else:
        return
    raise JobError(f"the table {name} has {excess}, which a workbook cannot hold: choose the format csv or parquet")


class _Sheet:
    def __init__(self, book: Any, name: str) -> None:
        self._sheet = book.add_worksheet(name)
        self._heading = book.add_format({"bold": True, "bottom": 1})
        self._day = book.add_format({"num_format": "yyyy-mm-dd"})
        self._quoted = book.add_format({"quote_prefix": True})  # stays text even when the cell is edited

    def fill(self, table: pl.DataFrame) -> None:
        for at, column in enumerate(table):
            self._sheet.set_column(at, at, min(max(len(column.name) + 4, _longest(column) + 1, 12), 60))
            self._sheet.write_string(0, at, column.name, self._heading)
        self._sheet.freeze_panes(1, 0)
        self._sheet.autofilter(0, 0, table.height, table.width - 1)
        for row, values in enumerate(table.iter_rows(), 1):
            for at, value in enumerate(values):
                if value is not None and value != "":
                    self._write(row, at, value)

    def _write(self, row: int, at: int, value: object) -> None:
        if isinstance(value, bool):
            self._sheet.write_boolean(row, at, value)
        elif isinstance(value, float | int) and math.isfinite(value):
            self._sheet.write_number(row, at, _Exact(value) if isinstance(value, float) else value)
        elif type(value) is dt.date and value >= _FIRST_DAY:
            self._sheet.write_datetime(row, at, value, self._day)
        else:
            text = str(value)
            self._sheet.write_string(row, at, text, self._quoted if text.lstrip().startswith(tuple("=+-@")) else None)
