"""Finding the table in a text: its delimiter, its header and its rows."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from closebell.errors import InputError, located

_DELIMITERS = ",;\t|"
_LINES_SEARCHED = 60
_JOINER = "\x1f"  # a control character, so no decoded text holds it
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}")
_VALUE = re.compile(r"[-+$(]*\d[-\d.,/%)]*")
_TOTAL = re.compile(r"(Grand )?[Tt]otals?:?")  # in capitals it may be a ticker
_NOTE = re.compile(r"```|#\s|[A-Za-z ]+:\s|.*[A-Za-z]{2,},? [A-Za-z]+,? [A-Za-z]{2,}")


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


@dataclass(frozen=True)
class Head:
    """The top of a file, down to the row that names its columns."""

    delimiter: str
    titles: list[Row]
    header: Row


def key(heading: str) -> str:
    """What is left of a heading when case, spacing and punctuation are set aside."""
    spaceless = "".join(unicodedata.normalize("NFKC", heading).casefold().split())
    bare = re.sub(r"[-_./():$]", "", spaceless)
    return bare if len(bare) > 1 else spaceless  # `t` is a time, but `$t` could be anything


def find_head(text: str, known: Collection[str], path: Path) -> Head:
    """Take the delimiter and the row that show the most headings whose keys are `known`."""
    top = "\n".join(text.split("\n", _LINES_SEARCHED)[:_LINES_SEARCHED])
    readings = {mark: rows for mark in _DELIMITERS if (mark == "," or mark in top) and (rows := _top_rows(top, mark))}
    if not readings:
        raise InputError("no table was found in the file", path)

    def recognised(row: Row) -> int:
        if any(_DATE.match(cell) for cell in row.cells):  # "Date,2023-09-14" is a title
            return 0
        return sum(key(cell) in known for cell in row.filled)

    scores = {mark: [(recognised(row), len(row.filled)) for row in rows] for mark, rows in readings.items()}
    delimiter = max(scores, key=lambda mark: max(scores[mark]))
    most, widest = max(scores[delimiter])
    # The first plausible row, not the best: choosing the header of a second table would drop the first in silence.
    at = next(
        i for i, (hits, width) in enumerate(scores[delimiter]) if (2 * hits > most or not most) and 2 * width > widest
    )
    *titles, header = readings[delimiter][: at + 1]
    for title in titles:
        values = sum(bool(_VALUE.fullmatch(cell)) for cell in title.filled)
        if values == len(title.filled) > 1 or (values and len(title.filled) > max(2, len(header.filled) / 2)):
            cause = f"{title.filled[0]!r} begins a row of data above the header (row {header.line}); move it below"
            raise InputError(cause, path, title.line)
    if all(_VALUE.fullmatch(cell) for cell in header.filled):
        raise InputError(f"the table begins with {header.filled[0]!r}; add a row of column names", path, header.line)
    return Head(delimiter, titles, header)


def _top_rows(top: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(top), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    with suppress(csv.Error):  # expected of a wrong delimiter; with the right one, `read_body` reports it
        for cells in reader:
            rows.append(Row(line, [cell.strip() for cell in cells]))
            line = reader.line_num + 1
    return [row for row in rows if row.filled]


def read_body(text: str, head: Head, path: Path, warnings: list[str]) -> tuple[pl.Series, list[pl.Series]]:
    """The line of each row below the header, and the trimmed cells of each column, null where empty."""
    rows, joiner = _records(text.split("\n", head.header.line - 1)[-1], head, path)
    # Files joined end to end repeat their header.
    rows = rows.filter(
        pl.col("record").str.contains(rf"[^\s\x{ord(joiner):02x}]"), pl.col("record") != rows["record"][0]
    )
    while len(head.header.filled) > 1 and rows.height:
        line, record = rows.row(-1)
        last = Row(line, [cell.strip() for cell in record.split(joiner)])
        if not _is_footer(last):
            break
        warnings.append(located(f"{last.cells[0]!r} is taken for a footer, and its row left out", path, line))
        rows = rows.head(-1)
    if rows.is_empty():
        raise InputError(f"there are no rows below the header {', '.join(head.header.filled)[:200]!r}", path)

    split = rows["record"].str.split(joiner)
    width = _common_width(split, rows["line"], head, path)
    cells = split.explode().str.strip_chars().replace("", None)
    return rows["line"], [cells.gather_every(width, offset) for offset in range(width)]


def _is_footer(row: Row) -> bool:
    label, rest = row.cells[0], row.filled[1:]
    if _TOTAL.fullmatch(label):
        return all(_VALUE.fullmatch(cell) for cell in rest)
    return not rest and bool(_NOTE.match(label))


def _records(text: str, head: Head, path: Path) -> tuple[pl.DataFrame, str]:
    """Each row as one string, free of quoting, and the character between its cells."""
    line = head.header.line
    if '"' not in text:
        records = pl.Series("record", [text]).str.split("\n").explode()
        return pl.DataFrame(
            [pl.int_range(line, line + len(records), eager=True).alias("line"), records]
        ), head.delimiter
    reader = csv.reader(io.StringIO(text), delimiter=head.delimiter, skipinitialspace=True, strict=True)
    lines, joined = [], []
    try:
        for cells in reader:
            spans_lines = head.header.line + reader.line_num > line + 1
            # Two stray marks, such as dittos, are valid CSV for one cell that swallows the rows between them.
            if spans_lines and any("\n" in cell and cell.count(head.delimiter) >= len(cells) - 1 for cell in cells):
                raise csv.Error("it takes in the next row")
            lines.append(line)
            joined.append(_JOINER.join(cells))
            line = head.header.line + reader.line_num
    except csv.Error as error:
        raise InputError(f"a quotation mark is unclosed or out of place ({error})", path, line) from None
    return pl.DataFrame({"line": lines, "record": joined}), _JOINER


def _common_width(split: pl.Series, lines: pl.Series, head: Head, path: Path) -> int:
    """Every row must be as wide as the others: one cell more or fewer may have moved the rest under wrong headings."""
    headings = head.header.cells
    named = max(i for i, heading in enumerate(headings, 1) if heading)
    widths = split.list.len()
    # Some exports end every row with a delimiter, but not the header; or the other way about.
    width = int(widths[0]) if widths.n_unique() == 1 and widths[0] >= named else len(headings)
    uneven = widths != width
    if width > named:
        uneven |= split.list.slice(named).list.join("").str.contains(r"\S")
    if not uneven.any():
        return width
    at = uneven.arg_true()[0]
    cells = split[at].to_list()
    if len(cells) < width:
        fix = f"keep the {head.delimiter!r} of every empty cell"
    else:
        fix = f"name every column, and put quotes around a value that holds {head.delimiter!r}"
    expected = len(headings) if len(cells) != len(headings) else named
    row = head.delimiter.join(cells)[:200]
    raise InputError(f"the header has {expected} cells but {row!r} has {len(cells)}; {fix}", path, lines[at])
