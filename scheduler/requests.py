"""What a job asks for, apart from its tables. A request names no path."""

import datetime as dt
import math
from decimal import Decimal
from typing import Annotated, Any, Literal, Self, TypeVar

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field

from pricing.batch import Accuracy
from pricing.catalogue import unknown
from workers.points import NUMERIC_INPUTS, WORD_INPUTS

MOST_POINTS = 10_000_000
MOST_NODES = 100_000  # along one axis of a grid
MOST_SHIFTS = 200

T = TypeVar("T")


class Section(pydantic.BaseModel):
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


def _between(low: float, high: float, example: str) -> AfterValidator:
    def check(value: float) -> float:
        if not low < value < high:
            raise ValueError(f"must be a decimal between {low:g} and {high:g}, not {value:g}: {example}")
        return value + 0.0

    return AfterValidator(check)


Several = Annotated[list[T], BeforeValidator(as_list), AfterValidator(_distinct)]

Day = Annotated[dt.date, BeforeValidator(_as_date)]
Priority = Annotated[int, Field(ge=0, le=9)]


class Request(Section):
    kind: str
    accuracy: Accuracy = "standard"
    seed: int = Field(default=0, ge=0, lt=2**63)


class Stress(Section):
    spot: Several[Annotated[float, _between(-1, 5, "a fall of 10% is -0.1")]] = Field(
        default=[0.0], max_length=MOST_SHIFTS
    )
    vol: Several[Annotated[float, _between(-2, 2, "a rise of 5 points is 0.05")]] = Field(
        default=[0.0], max_length=MOST_SHIFTS
    )


class Var(Section):
    confidence: Several[Annotated[float, _between(0, 1, "99% is 0.99")]] = Field(default=[0.975, 0.99], max_length=20)
    window: int = Field(default=500, ge=1, le=100_000)


class RiskRequest(Request):
    kind: Literal["risk"]
    as_of: Annotated[Day, Field(gt=dt.date(1800, 1, 1), lt=dt.date(2400, 1, 1))]
    stress: Stress | None = None
    var: Var | None = None
    allow_large_values: bool = False


def _input(name: str, value: Any) -> float | str:
    if name in WORD_INPUTS:
        if not isinstance(value, str) or len(value) > 100 or not value.isprintable():
            raise KeyFault(name, f"must be a word in quotes, not {value!r:.100}")
        word = value.strip().lower()
        return {"c": "call", "p": "put"}.get(word, word) if name == "right" else word
    if name not in NUMERIC_INPUTS:
        raise KeyFault(name, unknown("input", name, (*WORD_INPUTS, *NUMERIC_INPUTS)))
    return number(name, value)


def number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        raise KeyFault(name, f"must be a finite number, not {value!r}")
    return float(value)


def _evenly_spaced(name: str, axis: dict[str, Any]) -> list[float]:
    steps = axis.get("steps")
    if set(axis) != {"from", "to", "steps"} or type(steps) is not int or not 2 <= steps <= MOST_NODES:
        raise KeyFault(name, f"write a list, or {{ from = 80, to = 120, steps = 41 }} with 2 to {MOST_NODES:,} steps")
    # In decimal arithmetic, so that the node between 0.2 and 0.4 is 0.3.
    first, last = (Decimal(repr(number(name, axis[end]))) for end in ("from", "to"))
    return [float(first + (last - first) * step / (steps - 1)) for step in range(steps)]


def _fixed(given: dict[str, Any]) -> dict[str, Any]:
    return {name: _input(name, value) for name, value in given.items()}


def nodes(name: str, axis: Any) -> list[Any]:
    """Of one axis of a grid."""
    values = _evenly_spaced(name, axis) if isinstance(axis, dict) else as_list(axis)
    if not 0 < len(values) <= MOST_NODES:
        raise KeyFault(name, f"needs 1 to {MOST_NODES:,} values")
    return values


def _grid(given: dict[str, Any]) -> dict[str, Any]:
    if spaced := [name for name in WORD_INPUTS if isinstance(given.get(name), dict)]:
        raise KeyFault(spaced[0], "must be a list of words")
    return {name: [_input(name, value) for value in nodes(name, axis)] for name, axis in given.items()}


def _sample(given: dict[str, Any]) -> dict[str, Any]:
    count = given.get("count")
    if type(count) is not int or not 1 <= count <= MOST_POINTS:
        raise KeyFault("count", f"give the number of points, from 1 to {MOST_POINTS:,}")
    ranges = {name: _range(name, ends) for name, ends in given.items() if name != "count"}
    if not ranges:
        raise ValueError("give the range of at least one input, like strike = [80, 120]")
    return {"count": count, **ranges}


def _range(name: str, given: Any) -> list[float]:
    from_to = isinstance(given, dict) and set(given) == {"from", "to"}
    ends = [given["from"], given["to"]] if from_to else as_list(given)
    if name in WORD_INPUTS:
        raise KeyFault(name, "a word cannot be sampled; list it under [grid]")
    numbers = [float(_input(name, end)) for end in ends]
    if len(numbers) != 2 or numbers[0] >= numbers[1]:
        raise KeyFault(name, "must be a range like [80, 120], the lower end first")
    return numbers


class ScanRequest(Request):
    kind: Literal["scan"]
    fixed: Annotated[dict[str, Any], AfterValidator(_fixed)] = {}
    grid: Annotated[dict[str, Any], AfterValidator(_grid)] = {}
    sample: Annotated[dict[str, Any], AfterValidator(_sample)] | None = None
    greeks: bool = False
    implied_vol: bool = False

    @property
    def ranges(self) -> dict[str, list[float]]:
        return {name: ends for name, ends in (self.sample or {}).items() if name != "count"}

    @property
    def draws(self) -> int:
        return int(self.sample["count"]) if self.sample else 1

    @property
    def variations(self) -> int:
        """How many points each listed row becomes."""
        return math.prod(map(len, self.grid.values())) * self.draws

    @pydantic.model_validator(mode="after")
    def _each_input_once(self) -> Self:
        names = [*self.fixed, *self.grid, *self.ranges]
        if twice := [name for name in names if names.count(name) > 1]:
            raise KeyFault(twice[0], "is given in more than one of [fixed], [grid] and [sample]")
        return self
