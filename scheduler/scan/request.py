"""What a scan asks for, apart from its tables. A request names no path."""

import math
from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import AfterValidator, Field

from pricing.errors import unknown
from pricing.rates.instruments import RIGHT_WORDS
from pricing.schedules import ALL_SCHEDULES, MOST_FACTORS, read
from riskengine.sections import KeyFault, Section, as_list, number
from scheduler.axes import nodes
from scheduler.request import Request
from workers.scan.points import NUMERIC_INPUTS, WORD_INPUTS

MOST_POINTS = 20_000_000


def _input(name: str, value: Any) -> float | str:
    if name in ALL_SCHEDULES:
        value = repr(number(name, value)) if name == "correlation" and not isinstance(value, str) else value
        if not isinstance(value, str):
            raise KeyFault(name, f"must be text in quotes, with its entries joined by |, not {value!r:.100}")
        try:
            read(name, value) if value else None
        except ValueError as error:
            raise KeyFault(name, str(error).removeprefix(f"{name} ")) from None
        return value.strip()
    if name in WORD_INPUTS:
        if not isinstance(value, str) or len(value) > 100 or not value.isprintable():
            raise KeyFault(name, f"must be a word in quotes, not {value!r:.100}")
        word = value.strip().lower()
        return ({"c": "call", "p": "put"} | RIGHT_WORDS).get(word, word) if name == "right" else word
    if name not in NUMERIC_INPUTS:
        raise KeyFault(name, unknown("input", name, (*WORD_INPUTS, *NUMERIC_INPUTS)))
    return number(name, value)


def _fixed(given: dict[str, Any]) -> dict[str, Any]:
    return {name: _input(name, value) for name, value in given.items()}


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
    values = [float(_input(name, end)) for end in ends]
    if len(values) != 2 or values[0] >= values[1]:
        raise KeyFault(name, "must be a range like [80, 120], the lower end first")
    return values


def _schedule(name: str) -> AfterValidator:
    return AfterValidator(lambda text: _input(name, text))


class Factors(Section):
    """Of an HJM model, with each one's share of the variance."""

    loadings: Annotated[str, _schedule("loadings")]
    shares: list[float] = Field(max_length=MOST_FACTORS)


class ScanRequest(Request):
    kind: Literal["scan"]
    fixed: Annotated[dict[str, Any], AfterValidator(_fixed)] = Field(default_factory=dict)
    grid: Annotated[dict[str, Any], AfterValidator(_grid)] = Field(default_factory=dict)
    sample: Annotated[dict[str, Any], AfterValidator(_sample)] | None = None
    greeks: bool = False
    implied_vol: bool = False
    boundaries: bool = False
    # For the points that have none of their own: today's curve, and the factors of each HJM model.
    zero_rates: Annotated[str, _schedule("rates")] = ""
    hjm_factors: dict[str, Factors] = Field(default_factory=dict, max_length=8)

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
