"""Workbooks, Parquet files and dataframes as CSV text, so that one mechanism reads them all."""

import csv
import datetime as dt
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import polars as pl
import polars.selectors as cs

from closebell.errors import InputError
from closebell.readers.layout import Layout, key
from closebell.readers.rows import LINES_SEARCHED
from closebell.readers.source import Source
from pricing.errors import unknown

_LAST_ROW = 1_048_576  # that a sheet can have
_FARTHEST_DAY = 50_000_000  # from 1970; polars cannot print a date that is much farther
_TICKS_A_DAY = {None: 1, "ms": 86_400e3, "us": 86_400e6, "ns": 86_400e9}


def is_dataframe(given: object) -> bool:
    """Without importing pandas, which is the caller's to have."""
    of_pandas = any(
        kind.__name__ in ("DataFrame", "Series") and kind.__module__.startswith("pandas")
        for kind in type(given).__mro__
    )
    return of_pandas or isinstance(given, pl.DataFrame | pl.LazyFrame)


def frame_text(frame: Any, mark: str) -> str:
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        plain = frame.lazy().select(~(cs.nested() | cs.binary() | cs.object() | cs.duration())).collect()
        plain = plain.with_columns(map(_printable, plain.select(cs.date() | cs.datetime())))
        return plain.with_columns(
            (cs.float() | cs.decimal()).cast(pl.String).str.replace(".", mark, literal=True)
        ).write_csv()
    if frame.ndim == 1 and frame.name is None:
        frame = frame.rename("close")
    only_counts_rows = frame.index.names == [None] and frame.index.dtype.kind == "i"
    return str(frame.to_csv(index=not only_counts_rows, decimal=mark))


def _printable(dates: pl.Series) -> pl.Series:
    """A database's infinity, say, becomes text that is refused in its cell, if that column is read."""
    days = dates.to_physical() / _TICKS_A_DAY[getattr(dates.dtype, "time_unit", None)]
    far = (days.abs() > _FARTHEST_DAY).arg_true()
    return dates.clone().scatter(far, None).cast(pl.String).scatter(far, "out of range") if len(far) else dates


def parquet_text(data: bytes, source: Source, mark: str) -> str:
    try:
        frame = pl.read_parquet(io.BytesIO(data))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"this Parquet file is damaged: {error}", source.path) from None
    return frame_text(frame.drop(cs.starts_with("__index_level_") & cs.integer()), mark)  # pandas' row numbers


def workbook_text(data: bytes, source: Source, layout: Layout, mark: str) -> tuple[str, bool]:
    """A line for each row of the sheet, so that messages give the rows that the spreadsheet shows.

    Also whether the cells were typed, which they are not where a CSV file's lines all went into the first column.
    """
    import openpyxl  # slow to import

    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheet = _sheet(book, source, layout)
            rows = list(_rows(sheet, mark))
            if _has_bare_formulas(data):
                _show_formulas(rows, sheet, openpyxl.load_workbook(io.BytesIO(data), read_only=True)[sheet.title])
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in any of zipfile, the XML parser and openpyxl
        raise InputError(f"this is a zip archive or a damaged Excel workbook ({error})", source.path) from None
    if not any(any(row[1:]) for row in rows) and any(re.search("[A-Za-z][,;\t]", "".join(row)) for row in rows):
        return "".join(f"{''.join(row)}\n" for row in rows), False
    width, text = max(map(len, rows), default=0), io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in rows)
    return text.getvalue(), True


def _has_bare_formulas(data: bytes) -> bool:
    """A library that writes a formula does not work out its value."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        return any(re.search(rb"</f>(?:<v ?/>|<v></v>|</c>)", part) for part in parts)


def _show_formulas(rows: list[list[str]], values: Any, formulas: Any) -> None:
    """In place of the values that they lack, so that they are not taken for empty cells."""
    formulas.reset_dimensions()
    for row, cells, written in zip(rows, values.iter_rows(), formulas.iter_rows(), strict=True):
        for place, (cell, formula) in enumerate(zip(cells, written, strict=True)):
            if cell.value is None and cell.data_type == "n" and isinstance(formula.value, str):
                row[place] = formula.value


def _sheet(book: Any, source: Source, layout: Layout) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if (wanted := source.settings.sheet) is not None:
        for title in (title for title in sheets if title.strip().casefold() == wanted.strip().casefold()):
            return sheets[title]
        raise InputError(unknown("sheet", wanted, sheets), source.path)
    tops = {
        title: list(itertools.islice(_rows(sheet, "."), LINES_SEARCHED))
        for title, sheet in sheets.items()
        if sheet.sheet_state == "visible"
    }
    filled = [title for title, rows in tops.items() if any(map(any, rows))]
    fitting = [title for title in filled if any(layout.recognised(row) and layout.suffices(row) for row in tops[title])]
    named = [title for title in fitting if layout.name in key(title)]
    telling = [title for title in fitting if any(layout.is_told_by(row) for row in tops[title])]
    titles = named or telling or fitting or filled or list(sheets)[:1]
    if len(titles) > 1:
        advice = source.advice("sheet", f'"{titles[0]}"')
        raise InputError(f"any of the sheets {', '.join(map(repr, titles))} may be meant; {advice}", source.path)
    return sheets[titles[0]]


def _rows(sheet: Any, mark: str) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs state too small a range, and the rest would be lost
    for number, row in enumerate(sheet.iter_rows(), 1):
        if number > _LAST_ROW:  # openpyxl makes up empty rows as far as any row's number, however large
            raise ValueError(f"it has a row beyond number {_LAST_ROW:,}")
        yield [_text(cell, mark) for cell in row]


def _text(cell: Any, mark: str) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, dt.datetime) and value.time() == dt.time():
        return value.date().isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).replace("\r", "").replace("\n", " ")
    style = cell.number_format or ""
    if "%" in style and '"%' not in style and "\\%" not in style:  # quoted or escaped, the sign scales nothing
        return f"{Decimal(repr(value)).scaleb(2):f}%".replace(".", mark)
    return repr(value).replace(".", mark)
