"""How a table is declared: its columns' types, units and meanings, and the rules that its rows must keep.

Empty results, the forms of the HTTP API, the checks of users' files and the manual all follow from a declaration.
"""

import functools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import polars as pl

Tables = dict[str, pl.DataFrame]  # by name


class Rule(NamedTuple):
    """A check of rows. `broken` is true of those that fail it, and {} in `cause` stands for their cell of `column`."""

    column: str
    broken: pl.Expr
    cause: str

    def only(self, rows: pl.Expr) -> "Rule":
        """The same rule, for just these rows."""
        return self._replace(broken=rows & self.broken)


class Fault(NamedTuple):
    """A rule, and for each row of a table whether it breaks it."""

    rule: Rule
    rows: pl.Series

    @property
    def row(self) -> int:
        """The place of the first row that breaks it."""
        return int(self.rows.arg_true()[0])

    def cause(self, frame: pl.DataFrame) -> str:
        """What is wrong with that row of the frame."""
        cell = frame[self.rule.column][self.row] if self.rule.column in frame.columns else None
        return self.rule.cause.replace("{}", "an empty cell" if cell is None else repr(str(cell)[:100]))


@dataclass(frozen=True)
class Column:
    """One column of a table. Its bounds are included in its range."""

    name: str
    dtype: pl.DataType
    meaning: str
    unit: str = ""
    required: bool = False  # whether every row must fill it
    sparse: bool = False  # whether a table may lack it
    positive: bool = False
    low: float = -math.inf
    high: float = math.inf
    words: tuple[str, ...] = ()  # if it holds one of these
    characters: int = 1000  # in a text that is uploaded, at most
    follows_spot: bool = False  # whether it is a quoted price that keeps its ratio to a spot that is changed

    @property
    def described(self) -> str:
        """Its meaning in a sentence or two, with its unit and any words that it holds."""
        words = f" One of {', '.join(self.words)}." * bool(self.words)
        return f"{self.meaning}{f' ({self.unit})' * bool(self.unit)}.{words}"

    def rules(self) -> Iterator[Rule]:
        """The checks that follow from its declaration."""
        cell = pl.col(self.name)
        if self.required:
            yield Rule(self.name, cell.is_null(), f"every row needs its {self.name}, but this has {{}}")
        if self.positive:
            yield Rule(self.name, cell <= 0, "{} must be above zero")
        if self.low == 0:
            yield Rule(self.name, cell < 0, "{} is negative")
        if self.low not in (0, -math.inf) or self.high < math.inf:
            fault = f"too large in the unit of its column: {self.unit}," if self.unit else "out of range:"
            cause = f"{{}} is {fault} it must be from {self.low:g} to {self.high:g}"
            yield Rule(self.name, ~cell.is_between(self.low, self.high), cause)
        if self.words:
            yield Rule(self.name, ~cell.is_in(self.words), f"{{}} is none of {', '.join(self.words)}")


text = functools.partial(Column, dtype=pl.String())
number = functools.partial(Column, dtype=pl.Float64())
count = functools.partial(Column, dtype=pl.Int64())
date = functools.partial(Column, dtype=pl.Date())
flag = functools.partial(Column, dtype=pl.Boolean())


def sparse(columns: Iterable[Column]) -> tuple[Column, ...]:
    """The same columns, as ones that a table may lack and a row may leave empty."""
    return tuple(replace(column, sparse=True, required=False) for column in columns)


@dataclass(frozen=True, eq=False)
class Table:
    """The declaration of a table. No two of its rows agree in all the columns of its `key`."""

    name: str
    meaning: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()
    rules: tuple[Rule, ...] = ()  # beyond those of each column

    def __getitem__(self, name: str) -> Column:
        return self._by_name[name]

    def __contains__(self, name: str) -> bool:
        return name in self._by_name

    @functools.cached_property
    def _by_name(self) -> Mapping[str, Column]:
        return {column.name: column for column in self.columns}

    @functools.cached_property
    def schema(self) -> pl.Schema:
        """The names and types of the columns that it always has."""
        return pl.Schema({column.name: column.dtype for column in self.columns if not column.sparse})

    def empty(self) -> pl.DataFrame:
        """The table with no rows."""
        return pl.DataFrame(schema=self.schema)

    def conformed(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The frame's rows in the declared columns, order and types. A column that it lacks is empty, unless sparse."""
        kept = [column for column in self.columns if not column.sparse or column.name in frame.columns]
        return with_all(frame, kept).select(pl.col(column.name).cast(column.dtype) for column in kept)

    def faults(self, frame: pl.DataFrame) -> Iterator[Fault]:
        """Each rule that some row of the frame breaks: first the table's own, and then those of its columns."""
        given = [column for column in self.columns if column.required or column.name in frame.columns]
        rules = [*self.rules, *(rule for column in given for rule in column.rules())]
        if self.key:
            repeats = ~pl.struct(self.key).is_first_distinct()
            rules.append(Rule(self.key[-1], repeats, f"an earlier row has the same {', '.join(self.key)}: {{}}"))
        found = with_all(frame, self.columns).select(rule.broken.alias(str(at)) for at, rule in enumerate(rules))
        return (Fault(rule, rows.fill_null(False)) for rule, rows in zip(rules, found, strict=True) if rows.any())


def with_all(frame: pl.DataFrame, columns: Iterable[Column]) -> pl.DataFrame:
    """The frame, with empty cells for those of the columns that it lacks."""
    present = set(frame.columns)
    lacking = {column.name: pl.lit(None, column.dtype) for column in columns if column.name not in present}
    return frame.with_columns(**lacking) if lacking else frame


def distinct(columns: Iterable[Column]) -> tuple[Column, ...]:
    """The columns without repeats. Of several with one name, the first is kept."""
    by_name: dict[str, Column] = {}
    for column in columns:
        by_name.setdefault(column.name, column)
    return tuple(by_name.values())


def stacked(parts: Iterable[Mapping[str, pl.DataFrame]]) -> Tables:
    """Tables of the same name one below the other, in the order of the parts."""
    by_name: dict[str, list[pl.DataFrame]] = {}
    for part in parts:
        for name, table in part.items():
            by_name.setdefault(name, []).append(table)
    return {name: pl.concat(tables, how="diagonal_relaxed") for name, tables in by_name.items()}


NOTES = Table("notes", "Warnings, as they travel with a job's tables.", (text("note", meaning="The warning"),))


def notes(warnings: Iterable[str]) -> pl.DataFrame:
    """Warnings, as the table in which they travel."""
    return pl.DataFrame({"note": list(warnings)}, NOTES.schema)
