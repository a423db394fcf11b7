"""Checked groups of settings, as a job file or a caller in Python gives them."""

import datetime as dt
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


def as_list(given: Any) -> Any:
    return list(given) if isinstance(given, list | tuple | range) else [given]


def _distinct(values: list[T]) -> list[T]:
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


Several = Annotated[list[T], BeforeValidator(as_list), AfterValidator(_distinct)]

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
