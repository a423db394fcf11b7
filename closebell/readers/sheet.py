"""A table of text cells whose columns are found by meaning, and which knows where each cell came from."""

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from closebell.errors import InputError, located
from closebell.readers.rows import Head, find_head, key, read_body
from closebell.readers.text import read_text

LINE = "_line"

# The columns that a reader wants: for each name, the other headings that mean the same, the most trusted first.
Synonyms = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Table:
    """A file as it is understood. The frame's `LINE` column holds the line that each row came from."""

    frame: pl.DataFrame
    path: Path
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Column:
    """The cells under one heading, or under several end to end. An absent column has no heading and empty cells."""

    sheet: "Sheet"
    headings: Sequence[str]
    cells: pl.Series

    def __bool__(self) -> bool:
        return bool(self.headings)

    def holding(self, cells: pl.Series) -> "Column":
        return replace(self, cells=cells)

    def refuse(self, where: pl.Series, cause: str) -> None:
        """Raise at the first cell marked, if any. `{}` in the cause stands for that cell."""
        if where.any():
            raise InputError(*self._complaint(where, cause))

    def warn(self, where: pl.Series, cause: str) -> None:
        """One warning for all the cells marked, located at the first."""
        if where.any():
            others = f" ({where.sum() - 1:,} more like it)" if where.sum() > 1 else ""
            self.sheet.warnings.append(located(*self._complaint(where, cause + others)))

    def refuse_repeats(self, values: pl.Series, cause: str) -> None:
        if values.n_unique() < len(values):
            repeats = ~values.is_first_distinct()
            first = values.is_in(values.filter(repeats).head(1).implode()).arg_true()[0]
            self.refuse(repeats, f"{cause} (first in row {self.sheet.lines[first % len(self.sheet.lines)]})")

    def _complaint(self, where: pl.Series, cause: str) -> tuple[str, Path, int, str | None]:
        at = where.arg_true()[0]
        across, down = divmod(at, len(self.sheet.lines))
        cell = "an empty cell" if self.cells[at] is None else repr(self.cells[at][:100])
        heading = self.headings[across] if self else None
        return cause.replace("{}", cell), self.sheet.path, self.sheet.lines[down], heading


@dataclass(frozen=True)
class Sheet:
    path: Path
    synonyms: Synonyms
    head: Head
    headings: Sequence[str]
    columns: Sequence[pl.Series]
    lines: pl.Series
    warnings: list[str]

    def __getitem__(self, name: str) -> Column:
        places = self.places(name)
        if len(places) > 1:
            raise self.header_error(f"there are {len(places)} columns of this name; keep one", self.headings[places[1]])
        return self.at(places)

    def places(self, name: str) -> list[int]:
        """Where the most trusted of the name's spellings stands in the header."""
        keys = [key(heading) for heading in self.headings]
        best = next((spelling for spelling in _keys(name, self.synonyms) if spelling in keys), None)
        return [place for place, found in enumerate(keys) if found == best]

    def at(self, places: Sequence[int]) -> Column:
        if not places:
            return Column(self, (), pl.repeat(None, len(self.lines), dtype=pl.String, eager=True))
        cells = pl.concat([self.columns[place] for place in places], rechunk=True)
        return Column(self, [self.headings[place] for place in places], cells)

    def require(self, *names: str) -> Column:
        """The first of these columns that the file has."""
        for name in names:
            if column := self[name]:
                return column
        if heading := self.misspelling(names[0]):
            raise self.header_error(f"there is no {names[0]!r} column; if this is it, rename it", heading)
        found = ", ".join(self.head.header.filled)[:300]
        raise self.header_error(f"there is no {' or '.join(map(repr, names))} column among {found!r}")

    def misspelling(self, name: str) -> str | None:
        """An unknown heading that looks meant for this column, if the column is absent."""
        if self.places(name):
            return None
        known = _known(self.synonyms)
        wanted = key(name)
        for heading in self.headings:
            found = key(re.sub(r"\(.*\)|\[.*\]|%", "", heading))  # a unit changes the meaning, so it is no match
            alike = sorted(found) == sorted(wanted) or difflib.SequenceMatcher(None, found, wanted).ratio() >= 0.8
            if key(heading) not in known and (found == wanted or (len(wanted) > 3 and alike)):
                return heading
        return None

    def warn_of_misspellings(self, *names: str) -> None:
        for name in names:
            if heading := self.misspelling(name):
                cause = f"this column is not used; if it means {name!r}, rename it"
                self.warnings.append(located(cause, self.path, self.head.header.line, heading))

    def header_error(self, cause: str, heading: str | None = None) -> InputError:
        return InputError(cause, self.path, self.head.header.line, heading)

    def keeping(self, rows: pl.Series) -> "Sheet":
        return replace(self, columns=[cells.filter(rows) for cells in self.columns], lines=self.lines.filter(rows))

    def frame(self, columns: Mapping[str, pl.Series]) -> pl.DataFrame:
        """Parsed columns beside their lines, which repeat if the columns are several of the file's end to end."""
        frame = pl.DataFrame(dict(columns))
        repeats = frame.height // len(self.lines) if frame.height else 1
        return frame.with_columns(pl.concat([self.lines] * repeats).alias(LINE))

    def table(self, frame: pl.DataFrame) -> Table:
        return Table(frame.rechunk(), self.path, tuple(dict.fromkeys(self.warnings)))


def read_sheet(path: Path, synonyms: Synonyms) -> Sheet:
    warnings: list[str] = []
    text = read_text(path, warnings)
    head = find_head(text, _known(synonyms), path)
    lines, columns = read_body(text, head, path, warnings)
    headings = head.header.cells[: len(columns)]
    return Sheet(path, synonyms, head, headings, columns[: len(headings)], lines, warnings)


def _keys(name: str, synonyms: Synonyms) -> list[str]:
    return [key(spelling) for spelling in (name, *synonyms[name])]


def _known(synonyms: Synonyms) -> set[str]:
    return {spelling for name in synonyms for spelling in _keys(name, synonyms)}
