"""Cells as numbers, however they are dressed."""

from collections.abc import Sequence
from decimal import Decimal

import polars as pl

from closebell.readers.sheet import Column, Sheet
from closebell.readers.words import blanked

_CURRENCY = "(?:(?:US)?[$]|[€£¥₹]|USD|EUR|GBP|JPY|CHF|INR)"
_QUOTED_IN_PERCENT = ("r", "q", "sigma")
_EITHER_WAY = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}%?$"  # 1.234 and 1,234


def numbers(column: Column, percent: bool = False) -> pl.Series:
    """Finite numbers, null where there is none. With `percent`, 5% is allowed and is 0.05."""
    values = column.cells.cast(pl.Float64, strict=False)
    clean = values.null_count() == column.cells.null_count() and values.is_finite().all()
    stated = column.sheet.settings.decimal
    if (
        clean
        and stated != ","
        and (stated or not column.cells.str.contains(_EITHER_WAY).any() or _shows(column.cells, "."))
    ):
        return values

    spellings = column.cells.drop_nulls().unique()
    bare = column.cells.replace(spellings, _undressed(spellings))
    mark = stated or _decimal_mark(column, bare)
    if mark is None:
        cause = "the mark in {} may be for thousands or for decimals; " + _advice(column, ",")
        column.refuse(bare.str.contains(_EITHER_WAY), cause)
        mark = "."
    well_formed = bare.str.contains(_number_pattern(mark))
    digits = bare.str.replace_all(f"[{_other(mark)} '%]", "").str.replace(",", ".", literal=True)
    values = digits.cast(pl.Float64, strict=False)
    refused = bare.is_not_null() & ~(well_formed & values.is_finite().fill_null(False))
    if refused.any():
        cause = "{} is a formula whose value is not in the file; open it in a spreadsheet and save it"
        column.refuse(refused & column.cells.str.starts_with("="), cause)
        mixed = _shows(bare.filter(refused).head(1), _other(mark))
        why = f" in a file whose decimal mark is {mark!r}; if it is not, {_advice(column, _other(mark))}"
        column.refuse(refused, "{} is not a number" + (why if mixed else ""))
    signed = bare.str.ends_with("%").fill_null(False)
    if not percent:
        column.refuse(signed, "{} is a percentage, where a plain number is needed")
    return from_percent(values).zip_with(signed, values) if signed.any() else values


def positive_numbers(column: Column) -> pl.Series:
    values = numbers(column)
    column.refuse(values <= 0, "{} must be above zero")
    return values


def parameter(sheet: Sheet, name: str) -> pl.Series:
    """A rate or a model's parameter, as a decimal."""
    column = sheet[name]
    values = numbers(column, percent=True)
    return (
        as_decimals(column, values) if name in _QUOTED_IN_PERCENT and in_percent(sheet, sheet.places(name)) else values
    )


def in_percent(sheet: Sheet, places: Sequence[int]) -> bool | None:
    """None if neither the settings nor the header say."""
    if sheet.settings.percent is not None:
        return sheet.settings.percent
    texts = (text.lower() for place in places for text in (sheet.headings[place], *sheet.notes[place]))
    return any("%" in text or "percent" in text for text in texts) or None


def as_decimals(column: Column, values: pl.Series) -> pl.Series:
    """Of a column in percent. Cells with their own sign are decimals already."""
    return values.zip_with(column.cells.str.contains("%").fill_null(False), from_percent(values))


def from_percent(values: pl.Series) -> pl.Series:
    return point_moved(values, 2)


def point_moved(values: pl.Series, places: int) -> pl.Series:
    """To the left: 5.52 gives the same double as 0.0552, which dividing by 100 does not."""
    distinct = values.drop_nulls().unique()
    moved = [float(Decimal(repr(x)).scaleb(-places)) for x in distinct]
    return values.replace(distinct, pl.Series(moved, dtype=pl.Float64))


def _undressed(cells: pl.Series) -> pl.Series:
    """Without currency signs, and with every way of writing a negative as a leading minus."""
    return (
        blanked(cells)
        .str.normalize("NFKC")
        .str.replace_all("[\N{MINUS SIGN}\N{EN DASH}]", "-")
        .str.replace_all("\N{RIGHT SINGLE QUOTATION MARK}", "'")
        .str.replace(rf"^([-+(]*)\s*{_CURRENCY}\s*", "${1}")
        .str.replace(rf"\s*(?:{_CURRENCY}|(%))(\)?)$", "${1}${2}")
        .str.replace(r"^\((.*)\)$|^(.*)-$", "-${1}${2}")
    )


def _decimal_mark(column: Column, bare: pl.Series) -> str | None:
    """The mark that the column shows, or else the rest of the file; None if they show neither or both."""
    sheet = column.sheet
    commas_delimit = sheet.head.delimiter == ","
    marks = [mark for mark in ".," if _shows(bare, mark)]
    if not marks and not bare.str.contains(_EITHER_WAY).any():
        return "."
    if not marks or (commas_delimit and marks == [","]):
        everything = pl.concat([bare, *sheet.columns])
        marks = [mark for mark in ".," if _shows(everything, mark)]
        if marks == ["."] and sheet.head.delimiter == ";":  # semicolons usually go with decimal commas
            cause = "{} is read with a decimal point, like the file's other numbers; if that is wrong, "
            column.warn(bare.str.contains(_EITHER_WAY), cause + _advice(column, ","))
    if len(marks) == 1:
        return marks[0]
    return "." if commas_delimit else None


def _shows(cells: pl.Series, mark: str) -> bool:
    """Whether some cell is a number with this decimal mark, and no number with the other."""
    marked = cells.filter(cells.str.contains(mark, literal=True)).unique()
    fitting = marked.filter(marked.str.contains(_number_pattern(mark)))
    return not fitting.str.contains(_number_pattern(_other(mark))).all()


def _number_pattern(mark: str) -> str:
    group = f"[{_other(mark)} ']"
    indian = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+{indian}"
    return rf"^[-+]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?%?$"


def _advice(column: Column, mark: str) -> str:
    return column.sheet.source.advice("decimal", f'"{mark}"')


def _other(mark: str) -> str:
    return "," if mark == "." else "."
