"""Checked groups of settings, as a job file or a caller in Python gives them."""

import dataclasses
import datetime as dt
import functools
import typing
from typing import Annotated, Any, TypeVar

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field

from pricing.errors import unknown

T = TypeVar("T")


class Section(pydantic.BaseModel):
    """Settings that are checked as they are given, and that refuse a key which they do not know."""

    model_config = pydantic.ConfigDict(strict=True, frozen=True, allow_inf_nan=False, defer_build=True)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, given: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in given if isinstance(given, dict) else ():
            if key not in known:
                raise KeyFault(str(key), unknown("key", key, known))
        return given


class KeyFault(ValueError):
    """A fault of one key of a table, found while the whole table is checked."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(cause)
        self.key = key


def check_fields(settings: Any) -> None:
    """Check the fields of a frozen dataclass by their annotations, and put the checked values in their place."""
    hints = typing.get_type_hints(type(settings), include_extras=True)
    for field in dataclasses.fields(settings):
        try:
            value = adapter(hints[field.name]).validate_python(getattr(settings, field.name))
        except pydantic.ValidationError as invalid:
            fault = invalid.errors()[0]
            place = ".".join(step for step in (field.name, *fault["loc"]) if isinstance(step, str))
            raise ValueError(f"{place}: {fault.get('ctx', {}).get('error') or fault['msg']}") from None
        object.__setattr__(settings, field.name, value)


@functools.cache
def adapter(hint: Any) -> pydantic.TypeAdapter[Any]:
    """What checks, reads and writes the values of one annotation."""
    return pydantic.TypeAdapter(hint)


def as_list(given: Any) -> Any:
    """A list of the values, or of the only one."""
    return list(given) if isinstance(given, list | tuple | range) else [given]


def without_repeats(values: list[T]) -> list[T]:
    """The values, if there are any and none is given twice."""
    if not values:
        raise ValueError("needs at least one value")
    if len(set(values)) < len(values):
        raise ValueError(f"{next(value for value in values if values.count(value) > 1)} is given twice")
    return values


def _as_date(given: Any) -> Any:
    if isinstance(given, dt.datetime):
        return given.date()
    try:
        return dt.date.fromisoformat(given) if isinstance(given, str) else given
    except ValueError:
        raise ValueError(f"{given!r} is not a date like 2024-03-15") from None


def between(low: float, high: float, example: str) -> AfterValidator:
    def check(value: float) -> float:
        if not low < value < high:
            raise ValueError(f"must be a decimal between {low:g} and {high:g}, not {value:g}: {example}")
        return value + 0.0

    return AfterValidator(check)


Several = Annotated[list[T], BeforeValidator(as_list), AfterValidator(without_repeats)]

Day = Annotated[dt.date, BeforeValidator(_as_date)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]


def number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        raise KeyFault(name, f"must be a finite number, not {value!r}")
    return float(value)


def intervals(given: dict[str, Any]) -> dict[str, Any]:
    found = {name: [number(name, end) for end in as_list(ends)] for name, ends in given.items()}
    for name, ends in found.items():
        if len(ends) != 2 or ends[0] >= ends[1]:
            raise KeyFault(name, "must be a range like [0.5, 10], the lower end first")
    return found


def numbers(given: dict[str, Any]) -> dict[str, Any]:
    return {name: number(name, value) for name, value in given.items()}


AsOf = Annotated[Day, Field(gt=dt.date(1800, 1, 1), lt=dt.date(2400, 1, 1))]

ANY = "*"  # in a table by underlying or currency: all that are not named
NEEDS_CURRENCY = 'this needs the currency of the report, like currency = "USD"'


def currency_code(code: str) -> str:
    """The code in capitals, if it is one like USD."""
    if not (len(code) == 3 and code.isascii() and code.isalpha()):
        raise ValueError(f"{code!r:.20} is not a currency code like USD")
    if code == "GBp":
        raise ValueError("GBp would be taken for pounds: call pence GBX, and give that rate")
    return code.upper()


def tables_by_currency(given: Any, alone: str = "") -> Any:
    """A table of settings for each currency. One table by itself comes under the name `alone`."""
    if not isinstance(given, dict) or not all(isinstance(table, dict | Section) for table in given.values()):
        return {alone: given}
    return {code if code in ("", alone) else currency_code(str(code)): table for code, table in given.items()}


Currency = Annotated[str, AfterValidator(currency_code)]
Label = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00]*$")]
Confidence = Annotated[float, between(0, 1, "99% is 0.99")]
