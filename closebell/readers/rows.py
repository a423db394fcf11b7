"""The rows of a text: their delimiter, and the first of them that is the wanted table's header."""

import csv
import io
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from closebell.errors import InputError, located
from closebell.readers.layout import Layout, key

LINES_SEARCHED = 60
VALUE = re.compile(r"[-+$(]*\d[-\d.,/%)]*")

_STATEMENT_LINES_SEARCHED = 20_000  # other tables may come first
_DELIMITERS = ",;\t|"
_JOINER = "\x1f"  # a control character, so no decoded text holds it
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}")
_LABEL = re.compile(r".*:|\S+ \(.*\)")  # "Multiplier:" and "SPX (S&P 500 INDEX)" lead facts, not rows of data


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def is_words(self) -> bool:
        return not any(VALUE.fullmatch(cell) for cell in self.cells)

    @property
    def role_place(self) -> int | None:
        """In some statements each row names its table and its role, as in `Trades,Header,...` and `Trades,Data,...`."""
        return next((place for place, cell in enumerate(self.cells[:2]) if key(cell) == "header"), None)


@dataclass(frozen=True)
class Head:
    """The top of a file, down to the row that names its columns."""

    delimiter: str
    titles: list[Row]
    header: Row


def heads_wanted_table(row: Row, layout: Layout) -> bool:
    if not (row.is_words and layout.suffices(row.cells)):
        return False
    return row.role_place is None or bool(re.search(layout.section, row.cells[1 - row.role_place]))


def left_out(header: Row, layout: Layout, path: Path) -> str:
    cause = f"the table headed {', '.join(header.filled)[:80]!r} is not taken for {layout.name}, and is left out"
    return located(cause, path, header.line)


def find_head(text: str, layout: Layout, path: Path, warnings: list[str]) -> Head:
    """Take the delimiter that shows the most known headings, and the first row that has the needed ones."""
    top = _top(text, LINES_SEARCHED)
    readings = {mark: rows for mark in _DELIMITERS if (mark == "," or mark in top) and (rows := _top_rows(top, mark))}
    if not readings:
        raise InputError("no table was found in the file", path)

    def recognised(row: Row) -> int:
        is_title = any(_DATE.match(cell) for cell in row.cells)  # "Date,2023-09-14"
        return 0 if is_title else layout.recognised(row.filled)

    def width(row: Row) -> int:
        has_unnamed_dates = layout.any_name and len(row.cells) == 2 and not row.cells[0]  # a saved dataframe's
        return len(row.filled) + has_unnamed_dates

    scores = {mark: [(recognised(row), width(row)) for row in rows] for mark, rows in readings.items()}
    delimiter = max(scores, key=lambda mark: max(scores[mark]))
    rows, at = readings[delimiter], None
    if layout.needs and (at := _first_wanted(rows, layout)) is None:
        rows = _top_rows(_top(text, _STATEMENT_LINES_SEARCHED), delimiter)
        at = _first_wanted(rows, layout)
    if at is None:
        most, widest = max(scores[delimiter])
        # The first plausible row, not the best: choosing the header of a second table would drop the first.
        plausible = ((2 * hits > most or not most) and 2 * cells > widest for hits, cells in scores[delimiter])
        at = list(plausible).index(True)
    head = Head(delimiter, rows[:at], rows[at])
    if head.header.role_place is None:
        _check_titles(head, layout, path, warnings)
    elif layout.section and not heads_wanted_table(head.header, layout):
        raise InputError(f"none of the statement's tables holds {layout.name}", path)
    is_data = all(VALUE.fullmatch(cell) or _DATE.match(cell) for cell in head.header.filled)
    if is_data and width(head.header) == len(head.header.filled):
        cause = f"the table begins with {head.header.filled[0]!r}; add a row of column names"
        raise InputError(cause, path, head.header.line)
    return head


def _first_wanted(rows: list[Row], layout: Layout) -> int | None:
    wanted = (at for at, row in enumerate(rows) if heads_wanted_table(row, layout))
    return next((at for at in wanted if not layout.is_foreign(rows[at].cells)), None)


def _check_titles(head: Head, layout: Layout, path: Path, warnings: list[str]) -> None:
    """Data above the header must be another table's."""
    header, other = head.header, None
    for title in head.titles:
        values = sum(bool(VALUE.fullmatch(cell)) for cell in title.filled)
        is_data = values == len(title.filled) > 1 or (values and len(title.filled) > max(2, len(header.filled) / 2))
        if not values and len(title.filled) > 2:
            other = title
        elif not values or _LABEL.fullmatch(title.filled[0]) or layout.recognised(title.filled) > 1:
            continue
        elif other and (is_data or layout.recognised(other.filled)):
            warnings.append(left_out(other, layout, path))
        elif is_data:
            cause = f"{title.filled[0]!r} begins a row of data above the header (row {header.line}); move it below"
            raise InputError(cause, path, title.line)


def _top(text: str, lines: int) -> str:
    return "\n".join(text.split("\n", lines)[:lines])


def _top_rows(top: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(top), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    with suppress(csv.Error):  # expected of a wrong delimiter; with the right one, `read_records` reports it
        for cells in reader:
            rows.append(Row(line, [cell.strip() for cell in cells]))
            line = reader.line_num + 1
    return [row for row in rows if row.filled]


def read_records(text: str, head: Head, path: Path) -> tuple[pl.DataFrame, str]:
    """The header and each row below as one string, free of quoting, and the character between its cells."""
    line = head.header.line
    text = text.split("\n", line - 1)[-1]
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
