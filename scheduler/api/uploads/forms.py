"""The form in which a declared table is uploaded: a list for each column. Its checks are those of its declaration."""

import datetime as dt
from collections.abc import Collection
from typing import Annotated, Any, ClassVar, TypeVar

import polars as pl
import pydantic
from pydantic import Field, Strict

from riskengine.market.tables import CURRENCY
from riskengine.tables import Column, Table

T = TypeVar("T")

FIRST_FAULT = Field(fail_fast=True)  # rather than a million of them
_NO_NUL = r"^[^\x00]*$"  # Postgres cannot store that character
Text = Annotated[str, Field(max_length=10_000, pattern=_NO_NUL)]
Name = Annotated[str, Field(min_length=1, max_length=1000, pattern=_NO_NUL)]
Label = Annotated[Text, Field(max_length=1000)]
Day = Annotated[dt.date, Strict(False)]
Texts = Annotated[list[T], FIRST_FAULT, pl.String]
Numbers = Annotated[list[T], FIRST_FAULT, pl.Float64]
Dates = Annotated[list[T], FIRST_FAULT, pl.Date]


def require(holds: object, cause: str) -> None:
    """Refuse the upload unless this holds."""
    if not holds:
        raise ValueError(cause)


def check(declared: Table, name: str, frame: pl.DataFrame) -> None:
    """Refuse the upload if the table of this name breaks a rule of its declaration."""
    for fault in declared.faults(frame):
        raise ValueError(f"tables.{name}.{fault.rule.column}.{fault.row}: {fault.cause(frame)}")


class Strictly(pydantic.BaseModel):
    """A part of an upload, which converts no value and allows no other key."""

    model_config = pydantic.ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)


class Form(Strictly):
    """An uploaded table."""

    declared: ClassVar[Table | None] = None
    may_be_blank: ClassVar[Collection[str]] = ()

    def frame(self, name: str) -> pl.DataFrame:
        """The checked table of this name. A column that is left out is empty, or absent if it is declared sparse."""
        fields, given = type(self).model_fields, {key: cells for key, cells in self if key in self.model_fields_set}
        require(len(heights := set(map(len, given.values()))) == 1, f"the columns of {name} are not equally long")
        (height,) = heights
        columns = {key: [None] * height for key in fields} | given if self.declared is None else given
        frame = pl.DataFrame([pl.Series(key, cells, fields[key].metadata[-1]) for key, cells in columns.items()])
        if self.declared is None:
            return frame
        texts = [key for key in frame.select(pl.col(pl.String)).columns if key not in self.may_be_blank]
        frame = self.declared.conformed(frame.with_columns(pl.col(texts).replace("", None)))
        check(self.declared, name, frame)
        return frame


def form(declared: Table, name: str, may_be_blank: Collection[str] = ()) -> Any:
    """The class of a declared table's form. An empty text is an empty cell, except in the columns that may be blank."""
    fields: dict[str, Any] = {column.name: _field(column) for column in declared.columns}
    made = pydantic.create_model(name, __base__=Form, __doc__=declared.meaning, **fields)
    # A job file gives the report's currency as a blank if it names none, and an upload must store the same bytes.
    made.declared, made.may_be_blank = declared, (*may_be_blank, *[CURRENCY.name] * (CURRENCY in declared.columns))
    return made


def _field(column: Column) -> tuple[Any, Any]:
    text = Annotated[str, Field(max_length=column.characters, pattern=_NO_NUL)]
    cell: Any = {pl.String: text, pl.Float64: float, pl.Date: Day}[column.dtype.base_type()]
    cell = cell if column.required else cell | None
    cells: Any = Annotated[list[cell], FIRST_FAULT, column.dtype]
    return cells, Field(description=column.described) if column.required else Field([], description=column.described)
