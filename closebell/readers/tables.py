"""The wanted tables among a file's rows: cut at each header, rid of titles and footers, and joined into one."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import polars as pl

from closebell.errors import InputError, located
from closebell.readers.layout import Layout, key
from closebell.readers.rows import VALUE, Head, Row, heads_wanted_table, left_out, read_records

_TOTAL = re.compile(r"(Grand |Sub ?)?[Tt]otals?:?")  # in capitals it may be a ticker
_NOTE = re.compile(r"```|#\s|\*+\s?\w|[A-Za-z ]+:\s|.*[A-Za-z]{2,},? [A-Za-z]+,? [A-Za-z]{2,}|(Generated|Exported) ")
_BALANCE = re.compile(r"[A-Za-z]{2,}[ &/]+[A-Za-z][A-Za-z &/]+:?")  # the label of an amount below the table
_UNIT = re.compile(r"[(\[][^\d]*[)\]]|[-%$€£]|(?i:units?:?|percent|usd|eur|gbp|years|days)")
_NO_DATA = "header|(sub ?)?totals?|notes?|meta ?info"  # the other roles of a statement's rows
_LEVELS = ("ticker", "symbols", "price", "attributes", "date", "datetime")  # what pandas calls the rows of a header


class Cells(NamedTuple):
    headings: list[str]
    notes: list[list[str]]  # what the other rows of a header of several say of each column
    columns: list[pl.Series]  # trimmed, and null where empty
    lines: pl.Series
    groups: pl.Series  # the label that each row stands under, if the layout has groups


def read_cells(text: str, head: Head, layout: Layout, path: Path, warnings: list[str]) -> Cells:
    records, joiner = read_records(text, head, path)
    cutter = _Cutter(head, layout, path, warnings, joiner)
    tables = [table for header, rows in cutter.wanted(records) if (table := cutter.cells(header, rows))]
    if not tables:
        raise InputError(f"there are no rows below the header {', '.join(head.header.filled)[:200]!r}", path)
    return tables[0] if len(tables) == 1 else _joined(tables, layout)


@dataclass(frozen=True)
class _Cutter:
    head: Head
    layout: Layout
    path: Path
    warnings: list[str]
    joiner: str

    def matching(self, pattern: str) -> pl.Expr:
        """Of the records. `~` in the pattern stands for the character between cells."""
        return pl.col("record").str.contains(pattern.replace("~", rf"\x{ord(self.joiner):02x}"))

    def row(self, rows: pl.DataFrame, at: int) -> Row:
        return Row(rows["line"][at], [cell.strip() for cell in rows["record"][at].split(self.joiner)])

    def wanted(self, records: pl.DataFrame) -> Iterator[tuple[Row, pl.DataFrame]]:
        """Each wanted table's header and rows."""
        first = self.head.header
        rows = self._grouped(records.filter(self.matching(r"[^\s~]")))
        headers = {0: first} | dict(self._later_headers(rows))
        for (start, header), end in zip(headers.items(), [*list(headers)[1:], rows.height], strict=True):
            while start + 1 < end < rows.height and len(self.row(rows, end - 1).filled) == 1 < len(header.filled):
                end -= 1  # the next table's title
            body = rows[start + 1 : end]
            is_foreign = self.layout.is_foreign(header.cells) and not self.layout.is_foreign(first.cells)
            if header.cells == first.cells or (heads_wanted_table(header, self.layout) and not is_foreign):
                if (place := header.role_place) is not None:
                    body = body.filter(self.matching(rf"(?i)^([^~]*~){{{place}}}\s*({_NO_DATA})\W*?~").not_())
                yield header, body
            elif header.role_place is None and body.height:
                self.warnings.append(left_out(header, self.layout, self.path))

    def _grouped(self, rows: pl.DataFrame) -> pl.DataFrame:
        """With the label of each row's group in place of the rows that hold them."""
        if not (pattern := self.layout.group):
            return rows.with_columns(group=pl.lit(None, pl.String))
        above = (title.filled[0] for title in self.head.titles[-1:] if len(title.filled) == 1)
        first = next((title for title in above if re.search(pattern, title)), None)
        cell = pl.col("record").str.strip_chars(self.joiner + " ")
        rows = rows.with_columns(group=pl.when(~cell.str.contains(self.joiner, literal=True)).then(cell))
        label = pl.when(pl.col("group").str.contains(pattern)).then("group")
        grouped = rows.with_columns(
            is_label=label.is_not_null(), group=label.forward_fill().fill_null(pl.lit(first, pl.String))
        )
        return grouped.filter(~pl.col("is_label")).drop("is_label")

    def _later_headers(self, rows: pl.DataFrame) -> Iterator[tuple[int, Row]]:
        first, repeats = self.head.header, pl.col("record") == rows["record"][0]
        has_number = self.matching(r"(?:^|~) *[-+$(]*[0-9][-0-9.,/%)]* *(?:~|$)")
        for at in rows.select((repeats | ~has_number).arg_true()).to_series()[1:]:
            row, before = self.row(rows, at), self.row(rows, at - 1)
            if row.cells == first.cells:
                yield at, row
            elif first.role_place is not None:
                if row.role_place is not None:
                    yield at, row
            elif not self.layout.needs:  # files joined end to end, whose columns changed on the way
                if len(row.filled) > 1 and row.cells[0] == first.cells[0] and self.layout.recognised(row.cells[:1]):
                    yield at, row
            elif self.layout.recognised(row.filled) > 1 or self._opens_table(row, before):
                yield at, row

    def _opens_table(self, row: Row, before: Row) -> bool:
        """Whether unknown words are headings, as they are set apart and do not fit the first table."""
        is_apart = row.line > before.line + 1 or len(before.filled) == 1
        is_unlike = abs(len(row.cells) - len(self.head.header.cells)) > 1
        return is_apart and is_unlike and len(row.filled) > 2 and all(re.match(r"[^\W\d]", cell) for cell in row.filled)

    def cells(self, header: Row, rows: pl.DataFrame) -> Cells | None:
        headings, others = list(header.cells), [title for title in self.head.titles if header is self.head.header]
        while rows.height and self._continues_header(row := self.row(rows, 0), header):
            if row.filled == row.cells[:1]:
                headings[0] = row.cells[0]
            others.append(row)
            rows = rows[1:]
        rows = self._without_footers(header, rows) if len(header.filled) > 1 else rows
        split = rows["record"].str.split(self.joiner)
        if self.layout.aside and (widths := split.list.len()).n_unique() > 1:
            is_aside = self.matching(rf"(?:^|~) *(?:{self.layout.aside}) *(?:~|$)")
            rows = rows.filter(~(is_aside & ~pl.lit(widths).is_in(pl.lit(widths).filter(~is_aside).implode())))
            split = rows["record"].str.split(self.joiner)
        if rows.is_empty():
            return None
        width = _common_width(split, rows["line"], Head(self.head.delimiter, [], header), self.path)
        cells = split.explode().str.strip_chars().replace("", None)
        places = range(min(width, len(headings)))
        aligned = [row.cells for row in others if len(row.cells) >= len(header.filled)]
        notes = [[row[place] for row in aligned if place < len(row) and row[place]] for place in places]
        columns = [cells.gather_every(width, place) for place in places]
        return Cells(headings[:width], notes, columns, rows["line"], rows["group"])

    def _continues_header(self, row: Row, header: Row) -> bool:
        is_unnamed_level = not (row.cells[0] or header.cells[0]) and row.is_words
        if self.layout.any_name and len(header.filled) > 1 and (key(row.cells[0]) in _LEVELS or is_unnamed_level):
            return True
        return len(header.filled) > 1 and row.filled != row.cells[:1] and all(map(_UNIT.fullmatch, row.filled))

    def _without_footers(self, header: Row, rows: pl.DataFrame) -> pl.DataFrame:
        footers: dict[bool, list[Row]] = {}
        end = rows.height
        while end and _is_footer(row := self.row(rows, end - 1), header):
            footers.setdefault(bool(_TOTAL.fullmatch(row.filled[0])), []).insert(0, row)
            end -= 1
        for row, *more in footers.values():
            cause = f"{row.filled[0][:60]!r} is taken for a footer, and its row left out"
            self.warnings.append(located(cause + (f" ({len(more)} more like it)" if more else ""), self.path, row.line))
        return rows[:end]


def _is_footer(row: Row, header: Row) -> bool:
    label, rest = row.cells[0], row.filled[1:]
    if _TOTAL.fullmatch(row.filled[0]):
        return all(VALUE.fullmatch(cell) for cell in rest)
    if len(rest) == 1 and _BALANCE.fullmatch(label):
        return len(row.cells) < len(header.filled) or bool(re.search("[$€£]", rest[0]) and len(header.filled) > 2)
    return not rest and bool(_NOTE.match(label))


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


def _joined(tables: list[Cells], layout: Layout) -> Cells:
    """End to end, with the columns of one meaning, or else of one heading, below each other."""
    firsts: dict[str, tuple[str, list[str]]] = {}
    frames = []
    for table in tables:
        meanings = {place: name for name in layout.keys for place in layout.places(name, table.headings)}
        columns, seen = {}, Counter[str]()
        for place, (heading, notes, cells) in enumerate(zip(table.headings, table.notes, table.columns, strict=True)):
            seen[name := meanings.get(place, key(heading))] += 1
            firsts.setdefault(label := f"{seen[name]} {name}", (heading, notes))
            columns[label] = cells
        frames.append(pl.DataFrame(columns))
    return Cells(
        [heading for heading, _ in firsts.values()],
        [notes for _, notes in firsts.values()],
        pl.concat(frames, how="diagonal").select(list(firsts)).get_columns(),
        pl.concat(table.lines for table in tables),
        pl.concat(table.groups for table in tables),
    )
