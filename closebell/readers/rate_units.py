"""The numbers of options on rates, which come as decimals, in percent and in basis points alike."""

import math
import re
from typing import NamedTuple

import polars as pl

from closebell.readers.numbers import numbers, point_moved
from closebell.readers.sheet import Column
from closebell.readers.words import with_gaps

_POINTS = r"(?i)\s*bps?$"
_NAMES = {0: "a decimal", 2: "a percentage", 4: "basis points"}  # by the places that the point moves


class Size(NamedTuple):
    """What tells a column's unit when nothing states it."""

    noun: str
    low: float  # as a decimal; beyond these it is a mistake
    high: float
    decimal_below: float
    other: int = 2  # the usual unit besides, which is certain if the largest number is in this range
    other_within: tuple[float, float] = (math.inf, math.inf)


SIZES = {
    "strike": Size("strike", -0.1, 1, 0.2, 2, (0.2, 20)),
    "price": Size("price for a notional of 1", 0, 2, 0.4),
    "black_vol": Size("Black volatility", 0.005, 10, 3, 2, (8, 1000)),
    "normal_vol": Size("normal volatility", 1e-5, 0.1, 0.05, 4, (20, 1000)),
}


def unit_of(text: str) -> int | None:
    if re.search(r"(?i)(?<![a-z])bps?(?![a-z])|bp ?vol|basis.?points?", text):
        return 4
    if re.search(r"(?i)%|percent|pct", text):
        return 2
    return 0 if re.search("(?i)decimal", text) else None


def decimals(column: Column, name: str, unit: int | None) -> pl.Series:
    """A cell's own % or bp counts first, then the stated `unit`, and then the size of the numbers."""
    size, column = SIZES[name], with_gaps(column)
    in_points, in_percent = (column.cells.str.contains(sign).fill_null(False) for sign in (_POINTS, "%"))
    values = numbers(column.holding(column.cells.str.replace(_POINTS, "")), percent=True)
    is_bare = values.is_not_null() & ~in_points & ~in_percent
    if unit is None:
        unit = _told_by_size(column, name, values.abs().set(~is_bare, None))
    values = point_moved(values, 4).zip_with(in_points, point_moved(values, unit).zip_with(is_bare, values))
    stray = (values < size.low) | (values > size.high) | ((values == 0) & (name != "strike"))
    column.refuse(stray & is_bare, f"{{}} cannot be a {size.noun} as {_NAMES[unit]}; {_advice(name)}")
    column.refuse(stray, f"{{}} cannot be a {size.noun}")
    return values


def _told_by_size(column: Column, name: str, sizes: pl.Series) -> int:
    size, largest = SIZES[name], max(sizes.drop_nulls(), default=0.0)
    if largest < size.decimal_below:
        return 0
    least, most = size.other_within
    # A small number among large ones may be a decimal in a column that mixes units. Strikes are small by right.
    if not least <= largest <= most or (name != "strike" and (sizes < size.decimal_below).any()):
        column.refuse(sizes == largest, f"the unit of {{}} is in doubt; {_advice(name)}")
    column.warn(sizes.is_not_null(), f"{{}} is read as {_NAMES[size.other]}; if it is not, {_advice(name)}")
    return size.other


def _advice(name: str) -> str:
    return f"state the unit in the heading: '{name} (bp)', '{name} (%)' or '{name} (decimal)'"
