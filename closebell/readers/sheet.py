"""A table of text cells whose columns are found by meaning, and which knows where each cell came from."""

import datetime as dt
import difflib
import functools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path

import polars as pl

from closebell.errors import InputError, located
from closebell.readers import typed
from closebell.readers.layout import Layout, key
from closebell.readers.rows import Head, find_head
from closebell.readers.sizes import check_size
from closebell.readers.source import Readable, Settings, Source
from closebell.readers.tables import read_cells
from closebell.readers.text import decoded, read_bytes, tidied
from pricing.errors import unknown
from riskengine.tables import Fault

LINE = "_line"

# The settings that stand in for a column, each with an example.
_FACTS = {"underlying": '"SPX"', "expiry": "2024-03-15", "date": "2024-03-15"}


@dataclass(frozen=True)
class Table:
    """A file as it is understood. The frame's `LINE` column holds the line that each row came from."""

    frame: pl.DataFrame
    path: Path
    warnings: tuple[str, ...] = ()
    last_trade: dt.date | None = None  # of a chain: all that dates one whose quotes have no date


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

    def only(self, rows: pl.Series) -> "Column":
        return self.holding(self.cells.set(~rows, None))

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
    source: Source
    layout: Layout
    head: Head
    headings: Sequence[str]
    notes: Sequence[Sequence[str]]  # what the other rows of a header of several say of each column
    columns: Sequence[pl.Series]
    lines: pl.Series
    groups: pl.Series  # the label that each row stands under, if the layout has groups
    warnings: list[str]

    @property
    def path(self) -> Path:
        return self.source.path

    @property
    def settings(self) -> Settings:
        return self.source.settings

    @functools.cached_property
    def _empty_cells(self) -> pl.Series:
        return pl.Series(dtype=pl.String).clear(len(self.lines))

    def __getitem__(self, name: str) -> Column:
        places = self.places(name)
        if len(places) > 1:
            raise self.header_error(f"there are {len(places)} columns of this name; keep one", self.headings[places[1]])
        return self.at(places)

    def places(self, name: str) -> list[int]:
        return self.layout.places(name, self.headings)

    def at(self, places: Sequence[int]) -> Column:
        if not places:
            return Column(self, (), self._empty_cells.clone())
        own = [self.columns[place] for place in places]
        cells = own[0].rechunk() if len(own) == 1 else pl.concat(own, rechunk=True)
        return Column(self, [self.headings[place] for place in places], cells)

    def require(self, *names: str) -> Column:
        """The first of these columns that the file has."""
        for name in names:
            if column := self[name]:
                return column
        heading = self.misspelling(names[0])
        advice = self.advice_on_column(names[0], heading)
        if heading:
            raise self.header_error(f"there is no {names[0]!r} column; if this is it, rename it or {advice}", heading)
        found = ", ".join(self.head.header.filled)[:300]
        if names[0] in _FACTS:
            advice += f", or else {names[0]} = {_FACTS[names[0]]} if it is the same for every row"
        raise self.header_error(f"there is no {' or '.join(map(repr, names))} column among {found!r}; {advice}")

    def advice_on_column(self, name: str, heading: str | None) -> str:
        return self.source.advice("columns", f'{{ {name} = "{heading or "ITS HEADING"}" }}')

    def misspelling(self, name: str) -> str | None:
        """An unknown heading that looks meant for this column, if the column is absent."""
        if self.places(name) or name in self.layout.chosen:
            return None
        wanted = key(name)
        for heading in self.headings:
            found = key(re.sub(r"\(.*\)|\[.*\]|%", "", heading))  # a unit changes the meaning, so it is no match
            alike = sorted(found) == sorted(wanted) or difflib.SequenceMatcher(None, found, wanted).ratio() >= 0.8
            if key(heading) not in self.layout.known and (found == wanted or (len(wanted) > 3 and alike)):
                return heading
        return None

    def warn_of_misspellings(self, *names: str) -> None:
        for name in names:
            if heading := self.misspelling(name):
                cause = f"this column is not used; if it means {name!r}, rename it or "
                self.warn(cause + self.advice_on_column(name, heading), heading)

    def warn(self, cause: str, heading: str | None = None) -> None:
        self.warnings.append(located(cause, self.path, self.head.header.line if heading else None, heading))

    def header_error(self, cause: str, heading: str | None = None) -> InputError:
        return InputError(cause, self.path, self.head.header.line, heading)

    def refuse(self, faults: Iterable[Fault], others: Mapping[str, Sequence[str]] = {}) -> None:
        """Raise at the first row that breaks a declared rule. `others` are the columns that may stand for a rule's."""
        for fault in faults:
            names = (fault.rule.column, *others.get(fault.rule.column, ()))
            given = [column for name in names if (column := self[name])] or [self.require(*names)]
            filled = next((column for column in given if column.cells[fault.row] is not None), given[0])
            filled.refuse(fault.rows, fault.rule.cause)

    def keeping(self, rows: pl.Series) -> "Sheet":
        columns = [cells.filter(rows) for cells in self.columns]
        return replace(self, columns=columns, lines=self.lines.filter(rows), groups=self.groups.filter(rows))

    def with_column(self, name: str, cells: pl.Series | str) -> "Sheet":
        """With these cells, or this one in every row, in place of any column that has this meaning."""
        if isinstance(cells, str):
            cells = pl.repeat(cells, len(self.lines), eager=True)
        if len(places := self.places(name)) == 1:
            return replace(self, columns=[cells if [at] == places else old for at, old in enumerate(self.columns)])
        headings, notes, columns = [*self.headings, name], [*self.notes, []], [*self.columns, cells]
        return replace(self, layout=self.layout.choosing({name: name}), headings=headings, notes=notes, columns=columns)

    def with_numbers(self, name: str, values: pl.Series) -> "Sheet":
        """Each as a whole number and an exponent, so that it says nothing of the decimal mark."""
        spelled = {value: Decimal(repr(value)).as_tuple() for value in values.drop_nulls().unique()}
        texts = [f"{'-' * sign}{''.join(map(str, digits))}e{power}" for sign, digits, power in spelled.values()]
        return self.with_column(name, values.replace_strict(list(spelled), texts, return_dtype=pl.String))

    def choosing(self, **headings: str) -> "Sheet":
        return replace(self, layout=self.layout.choosing(headings))

    def frame(self, columns: Mapping[str, pl.Series]) -> pl.DataFrame:
        """Parsed columns beside their lines, which repeat if the columns are several of the file's end to end."""
        frame = pl.DataFrame(dict(columns))
        repeats = frame.height // len(self.lines) if frame.height else 1
        return frame.with_columns(pl.concat([self.lines] * repeats).alias(LINE))

    def table(self, frame: pl.DataFrame) -> Table:
        return Table(frame.rechunk(), self.path, tuple(dict.fromkeys(self.warnings)))


def read_sheet(given: Readable, layout: Layout) -> Sheet:
    source = given if isinstance(given, Source) else Source(given)
    for name in source.settings.columns:
        if name not in layout.synonyms and not layout.any_name:
            raise InputError(f"the setting 'columns': {unknown('column', name, layout.synonyms)}", source.path)
    layout, warnings = layout.choosing(source.settings.columns), list[str]()
    check_size(source, layout.most_rows)
    source, text = _text(source, layout, warnings)
    head = find_head(text, layout, source.path, warnings)
    sheet = Sheet(source, layout, head, *read_cells(text, head, layout, source.path, warnings), warnings)
    for name, heading in source.settings.columns.items():
        if heading and not sheet.places(name):
            raise sheet.header_error(f"the setting 'columns': {unknown('heading', heading, head.header.filled)}")
    return _with_facts(sheet)


def _text(source: Source, layout: Layout, warnings: list[str]) -> tuple[Source, str]:
    path, settings = source.path, source.settings
    mark = settings.decimal or "."
    if source.frame is not None:
        text = typed.frame_text(source.frame, mark)
    elif (data := read_bytes(path)).startswith(b"PK\x03\x04"):
        text, is_typed = typed.workbook_text(data, source, layout, mark)
        if not is_typed:
            return source, tidied(text, path)
    elif data.startswith(b"PAR1\x15"):
        text = typed.parquet_text(data, source, mark)
    else:
        fix = source.advice("encoding", '"cp1250"')
        return source, tidied(decoded(data, path, warnings, settings.encoding, fix), path)
    # The mark that numbers were written with is known, whatever cells of text suggest.
    return replace(source, settings=settings.model_copy(update={"decimal": mark})), tidied(text, path)


def _with_facts(sheet: Sheet) -> Sheet:
    """With a column for each setting that stands in for one."""
    for name in (*_FACTS, "spot"):
        if (value := getattr(sheet.settings, name)) is None:
            continue
        if name not in sheet.layout.synonyms:
            sheet.warn(f"the setting {name!r} plays no part in reading {sheet.layout.name}")
        elif places := sheet.places(name):
            sheet.warn(f"the setting {name!r} is not used, as the file has this column", sheet.headings[places[0]])
        elif name == "spot":
            sheet = sheet.with_numbers(name, pl.repeat(value, len(sheet.lines), eager=True))
        else:
            sheet = sheet.with_column(name, str(value))
    return sheet
