"""One page of any table, searched and sorted."""

import math
import re
from typing import Annotated, Any, NamedTuple

import polars as pl
from fastapi import Query
from pydantic import BaseModel, Field

from closebell.formats import figure

ROWS_A_PAGE = 100
_NUMERAL = re.compile(r"[-+.,e\d]*\d[-+.,e\d]*")


class Asked(BaseModel):
    search: str = Field(default="", max_length=200)
    sort: str = ""
    descending: bool = False
    failed: bool = False
    page: int = Field(default=1, ge=1)


Choices = Annotated[Asked, Query()]


class Cell(NamedTuple):
    text: str
    exact: str = ""  # of a number that the text rounds


class View(NamedTuple):
    asked: Asked
    columns: list[tuple[str, bool]]  # each name, and whether it holds numbers
    rows: list[list[Cell]]
    total: int
    found: int
    failed: int
    paging: dict[str, Any]


def view(table: pl.DataFrame, asked: Asked) -> View:
    """Columns go by their places: a user may give one a name that polars would take for a pattern."""
    names, total = table.columns, table.height
    has_status = "status" in names and table["status"].dtype == pl.String
    is_failed = table["status"] == "failed" if has_status else pl.Series([False])
    table = table.rename({name: str(at) for at, name in enumerate(names)})
    if asked.failed:
        table = table.filter(is_failed)
    for word in asked.search.split():
        table = table.filter(_has(word))
    pages = max(math.ceil(table.height / ROWS_A_PAGE), 1)
    number = min(asked.page, pages)
    order = pl.int_range(pl.len())
    if asked.sort in names:
        key = str(names.index(asked.sort))
        order = pl.arg_sort_by(key, descending=asked.descending, nulls_last=True, maintain_order=True)
    shown = table[table.select(order.slice((number - 1) * ROWS_A_PAGE, ROWS_A_PAGE)).to_series()]
    columns = [(name, kind.is_numeric()) for name, kind in zip(names, table.dtypes, strict=True)]
    rows = [list(map(_cell, row)) for row in shown.rows()]
    paging = {"number": number, "more": number < pages, "last": pages}
    return View(asked, columns, rows, total, table.height, int(is_failed.sum()), paging)


def _has(word: str) -> pl.Expr:
    """In any cell. Spelling out every number is slow, so it is done only for a word that could be in one."""
    found = [pl.exclude(pl.Float64).cast(pl.String).str.contains(f"(?i){pl.escape_regex(word)}")]
    if _NUMERAL.fullmatch(word):
        found.append(pl.col(pl.Float64).cast(pl.String).str.starts_with(word.replace(",", "")))
    return pl.any_horizontal(pl.lit(False), *found)


def _cell(value: object) -> Cell:
    if isinstance(value, bool):
        return Cell(str(value).lower())
    if isinstance(value, float):
        return Cell(f"{value:,.2f}" if 1000 <= abs(value) < 1e15 else figure(value + 0), repr(value))
    return Cell(figure(value))
