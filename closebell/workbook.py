"""Tables as the sheets of one xlsx workbook.

XlsxWriter lays the workbook out, but takes ten microseconds over a cell. So polars writes the cells, by whole columns.
"""

import datetime as dt
import functools
import html
import io
import re
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import polars as pl

from closebell.errors import JobError

SHEET_ROWS, SHEET_COLUMNS, CELL_CHARACTERS = 1_048_576, 16_384, 32_767  # the format's limits
_FIRST_DAY = dt.date(1900, 3, 1)  # spreadsheets have no days before 1900, and disagree on its first two months
_DAY_ZERO = dt.date(1899, 12, 30)  # from which they count the days after that
_MARK = "Closebell results"
_CELLS_AT_ONCE = 500_000
_COMPRESSION = 2  # zlib's usual level would take most of the time
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]")  # which XML cannot hold, so they are written as _x001F_
_LIKE_AN_ESCAPE = re.compile("_x[0-9a-fA-F]{4}_")


class _Styles(NamedTuple):
    """The numbers of the workbook's formats."""

    heading: int
    day: int
    quoted: int  # stays text even when the cell is edited


def write_workbook(tables: Mapping[str, pl.DataFrame], file: Path) -> None:
    """A table that is too long for a sheet goes on in further ones, and each is named like `points 2 of 3`."""
    sheets: dict[str, pl.DataFrame] = {}
    for name, table in tables.items():
        _check_fits(name, table)
        parts = list(table.iter_slices(SHEET_ROWS - 1)) or [table]
        sheets |= {f"{name} {at} of {len(parts)}" if len(parts) > 1 else name: one for at, one in enumerate(parts, 1)}
    empty, styles = _without_cells(sheets)
    to_fill = {f"xl/worksheets/sheet{number}.xml": table for number, table in enumerate(sheets.values(), 1)}
    with (
        file.open("wb") as opened,
        zipfile.ZipFile(opened, "w", zipfile.ZIP_DEFLATED, compresslevel=_COMPRESSION) as book,
    ):
        for name in empty.namelist():
            if name in to_fill:
                with book.open(name, "w", force_zip64=_may_need_zip64(to_fill[name])) as sheet:
                    sheet.writelines(_filled(empty.read(name), to_fill[name], styles))
            else:
                book.writestr(name, empty.read(name))


def is_ours(file: Path) -> bool:
    try:
        with zipfile.ZipFile(file) as book:
            return _MARK.encode() in book.read("docProps/custom.xml")
    except (zipfile.BadZipFile, KeyError):
        return False


def _longest(column: pl.Series) -> int:
    return int(column.str.len_chars().fill_null(0).to_numpy().max(initial=0)) if column.dtype == pl.String else 0


def _check_fits(name: str, table: pl.DataFrame) -> None:
    if table.width > SHEET_COLUMNS:
        excess = f"over {SHEET_COLUMNS:,} columns"
    elif any(max(_longest(column), len(column.name)) > CELL_CHARACTERS for column in table):
        excess = f"a text of over {CELL_CHARACTERS:,} characters"
    else:
        return
    raise JobError(f"the table {name} has {excess}, which a workbook cannot hold: choose the format csv or parquet")


def _without_cells(sheets: Mapping[str, pl.DataFrame]) -> tuple[zipfile.ZipFile, _Styles]:
    """The workbook with its sheets laid out, but empty."""
    import xlsxwriter

    with xlsxwriter.Workbook(file := io.BytesIO(), {"in_memory": True}) as book:
        book.set_custom_property(_MARK, True)
        formats = {"bold": True, "bottom": 1}, {"num_format": "yyyy-mm-dd"}, {"quote_prefix": True}
        styles = _Styles(*(book.add_format(one)._get_xf_index() for one in formats))
        for name, table in sheets.items():
            sheet = book.add_worksheet(name)
            for at, column in enumerate(table):
                sheet.set_column(at, at, min(max(len(column.name) + 4, _longest(column) + 1, 12), 60))
            sheet.freeze_panes(1, 0)
            sheet.autofilter(0, 0, table.height, table.width - 1)
    return zipfile.ZipFile(file), styles


def _may_need_zip64(table: pl.DataFrame) -> bool:
    """Only a very large sheet is given that form, as older spreadsheets cannot read it."""
    return 100 * table.height * table.width + 7 * table.estimated_size() > zipfile.ZIP64_LIMIT


def _filled(sheet: bytes, table: pl.DataFrame, styles: _Styles) -> Iterator[bytes]:
    """The XML of an empty sheet, piece by piece, with the table's cells in it."""
    from xlsxwriter.utility import xl_col_to_name

    letters = [xl_col_to_name(at) for at in range(table.width)]
    head, tail = sheet.split(b"<sheetData/>")
    yield re.sub(rb'(?<=<dimension ref=")[^"]*', f"A1:{letters[-1]}{table.height + 1}".encode(), head)
    names = zip(letters, table.columns, strict=True)
    headings = "".join(f'<c r="{letter}1"{_text(name, styles.heading)}' for letter, name in names)
    yield f'<sheetData><row r="1">{headings}</row>'.encode()
    step = _CELLS_AT_ONCE // table.width
    for start in range(0, table.height, step):
        rows = table.slice(start, step)
        ends = pl.DataFrame({letter: _cells(column, styles) for letter, column in zip(letters, rows, strict=True)})
        ends = ends.with_columns(row=pl.int_range(start + 2, start + 2 + rows.height).cast(pl.String))
        cells = (pl.format(f'<c r="{letter}{{}}"{{}}', "row", letter) for letter in letters)
        xml = pl.concat_str(pl.format('<row r="{}">', "row"), *cells, pl.lit("</row>"), ignore_nulls=True)
        yield ends.select(xml.str.join().cast(pl.Binary)).item()
    yield b"</sheetData>" + tail


def _cells(column: pl.Series, styles: _Styles) -> pl.Series:
    """The XML of each cell from after its address, or null for an empty one."""
    cells = column.to_frame("value").select(_typed(pl.col("value"), column.dtype, styles)).to_series()
    others = (cells.is_null() & column.is_not_null()).arg_true()
    if others.is_empty():
        return cells

    @functools.cache
    def spelt(text: str) -> str | None:
        return _text(text, styles.quoted if text.lstrip().startswith(tuple("=+-@")) else 0) if text else None

    return cells.scatter(others, pl.Series([spelt(str(one)) for one in column.gather(others)], dtype=pl.String))


def _typed(value: pl.Expr, kind: pl.DataType, styles: _Styles) -> pl.Expr:
    """The cells that hold a flag, a number or a day, and null for the rest."""
    if kind == pl.Boolean:
        return pl.format(' t="b"><v>{}</v></c>', value.cast(pl.Int8))
    if kind.is_integer():
        return pl.format("><v>{}</v></c>", value)
    if kind.is_float():
        return pl.when(value.is_finite()).then(pl.format("><v>{}</v></c>", value.cast(pl.Float64)))
    if kind == pl.Date:
        serial = (value - _DAY_ZERO).dt.total_days()
        return pl.when(value >= _FIRST_DAY).then(pl.format(f' s="{styles.day}"><v>{{}}</v></c>', serial))
    return pl.repeat(None, pl.len(), dtype=pl.String)


def _text(text: str, style: int) -> str:
    """A cell of text, from after its address. The format counts characters in UTF-16."""
    text = text.encode("utf-16-le")[: 2 * CELL_CHARACTERS].decode("utf-16-le", "ignore")
    text = _UNPRINTABLE.sub(lambda found: f"_x{ord(found[0]):04X}_", _LIKE_AN_ESCAPE.sub(r"_x005F\g<0>", text))
    styled, spaced = f' s="{style}"' * bool(style), ' xml:space="preserve"' * (text != text.strip())
    return f'{styled} t="inlineStr"><is><t{spaced}>{html.escape(text, quote=False)}</t></is></c>'
