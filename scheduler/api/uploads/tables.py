"""The tables of an uploaded job, as lists by column."""

import datetime as dt
from typing import Annotated, Any, Literal, TypeVar

import polars as pl
import pydantic
from pydantic import Field, Strict

from pricing.catalogue import PARAMETERS
from pricing.inputs import WORDS
from pricing.instruments import TERMS
from pricing.schedules import MOST_CHARACTERS, OF_A_CONTRACT, OF_A_MARKET

T = TypeVar("T")

_FIRST_FAULT = Field(fail_fast=True)  # rather than a million of them
Text = Annotated[str, Field(max_length=10_000, pattern=r"^[^\x00]*$")]  # Postgres cannot store that character
Name = Annotated[str, Field(min_length=1, max_length=1000, pattern=r"^[^\x00]*$")]
Label = Annotated[Text, Field(max_length=1000)]
Listing = Annotated[str, Field(min_length=1, max_length=MOST_CHARACTERS, pattern=r"^[^\x00]*$")]
Level = Annotated[float, Field(ge=1e-12, le=1e15)]
Positive = Annotated[float, Field(gt=0)]
Rate = Annotated[float, Field(ge=-10, le=10)]
Day = Annotated[dt.date, Strict(False)]
Right = Literal["call", "put"]
Texts = Annotated[list[T], _FIRST_FAULT, pl.String]
Numbers = Annotated[list[T], _FIRST_FAULT, pl.Float64]
Dates = Annotated[list[T], _FIRST_FAULT, pl.Date]


def require(holds: object, cause: str) -> None:
    if not holds:
        raise ValueError(cause)


class Strictly(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)


class Table(Strictly):
    def frame(self) -> pl.DataFrame:
        """A column that is left out is empty."""
        heights, fields = {len(getattr(self, name)) for name in self.model_fields_set}, type(self).model_fields
        require(len(heights) == 1, f"the columns of {type(self).__name__.lower()} are not equally long")
        (height,) = heights
        return pl.DataFrame(
            [pl.Series(name, values or [None] * height, fields[name].metadata[-1]) for name, values in self]
        )


def _optional() -> Any:
    return Field(default_factory=list)


class _Positions(Table):
    id: Texts[Name]
    book: Texts[Text] = _optional()
    underlying: Texts[Name]
    root: Texts[Name | None] = _optional()
    instrument: Texts[Name]
    right: Texts[Literal[Right, "payer", "receiver"] | None] = _optional()
    strike: Numbers[Positive | None] = _optional()
    expiry: Dates[Day | None] = _optional()
    quantity: Numbers[float]
    multiplier: Numbers[Positive]
    maturity: Dates[Annotated[Day, Field(lt=dt.date(2201, 1, 1))] | None] = _optional()
    rate: Numbers[Rate | None] = _optional()
    spread: Numbers[Rate | None] = _optional()
    frequency: Numbers[float | None] = _optional()
    float_frequency: Numbers[float | None] = _optional()
    day_count: Texts[Name | None] = _optional()
    fixing: Numbers[Rate | None] = _optional()
    next_fixing: Numbers[Rate | None] = _optional()
    normal_vol: Numbers[Annotated[float, Field(ge=0, le=2)] | None] = _optional()
    black_vol: Numbers[Annotated[float, Field(ge=0, le=21)] | None] = _optional()


_terms: dict[str, Any] = {
    name: (Texts[Name | None] if name in WORDS else Numbers[float | None], _optional()) for name in TERMS
}
_terms |= {name: (Texts[Listing | None], _optional()) for name in OF_A_CONTRACT} | {
    "start": (Dates[Annotated[Day, Field(gt=dt.date(1800, 1, 1))] | None], _optional())
}
Positions = pydantic.create_model("Positions", __base__=_Positions, **_terms)


class _Market(Table):
    underlying: Texts[Name]
    spot: Numbers[Level | None]
    r: Numbers[float | None] = _optional()
    q: Numbers[float | None] = _optional()
    model: Texts[Name | None] = _optional()


_parameters: dict[str, Any] = {name: (Numbers[float | None], _optional()) for name in PARAMETERS}
_parameters |= {name: (Texts[Listing | None], _optional()) for name in OF_A_MARKET}
Market = pydantic.create_model("Market", __base__=_Market, **_parameters)


class Quotes(Table):
    underlying: Texts[Name]
    root: Texts[Name]
    expiry: Dates[Day]
    strike: Numbers[Positive]
    right: Texts[Right]
    instrument: Texts[Literal["european", "american"]]
    bid: Numbers[float | None]
    ask: Numbers[float | None]


class Curve(Table):
    """Continuous zero rates at increasing times, in years."""

    t: Numbers[Positive]
    rate: Numbers[Rate]
    currency: Texts[Label] = _optional()


class CurveQuotes(Table):
    """What a curve is built from. A future has a start, and its rate is 1 less a hundredth of its price."""

    tenor: Texts[Annotated[str, Field(pattern=r"^\d{1,5}(\.\d{1,6})?[DWMY]$")]]
    rate: Numbers[Rate]
    basis: Texts[Literal["par", "zero", "deposit", "future", "swap", "ois"]]
    start: Dates[Annotated[Day, Field(gt=dt.date(1800, 1, 1), lt=dt.date(2400, 1, 1))] | None] = _optional()
    currency: Texts[Label] = _optional()


class Returns(Strictly):
    """For each underlying, each day's close over the one before it, oldest first."""

    underlying: Texts[Name]
    factors: Annotated[list[Numbers[Annotated[float, Field(ge=1e-6, le=1e6)] | None]], _FIRST_FAULT]


class OtherMoves(Strictly):
    """Shifts of an underlying's volatility or a currency's rate to the tenor t, and factors on a currency's price."""

    kind: Texts[Literal["vol", "rate", "fx"]]
    name: Texts[Label]
    t: Numbers[Positive | None]
    moves: Annotated[list[Numbers[Annotated[float, Field(ge=-10, le=1e6)] | None]], _FIRST_FAULT]


class Currencies(Table):
    """Of the underlyings that are not in that of the report, with what one unit is worth in that."""

    underlying: Texts[Name]
    currency: Texts[Name]
    fx: Numbers[Level | None]


class Days(Table):
    """A period is "recent", "stressed", or "test " and the name of a stress test."""

    date: Dates[Day]
    period: Texts[Name] = _optional()


class AnyQuotes(Quotes):
    """An underlying may have no name."""

    underlying: Texts[Label]
    root: Texts[Label]


class Spots(Table):
    underlying: Texts[Label]
    spot: Numbers[Level | None]
    r: Numbers[float | None] = _optional()
    q: Numbers[float | None] = _optional()


class Prices(Table):
    """Of Europeans, on given forwards."""

    underlying: Texts[Label]
    t: Numbers[Annotated[float, Field(le=100)]]
    strike: Numbers[Level]
    right: Texts[Right]
    price: Numbers[float | None] = _optional()
    bid: Numbers[float | None] = _optional()
    ask: Numbers[float | None] = _optional()
    spot: Numbers[Level | None] = _optional()
    forward: Numbers[Level]
    discount: Numbers[Annotated[float, Field(ge=1e-6, le=3)]]


class History(Table):
    """A missing day has no close."""

    series: Texts[Label] = _optional()
    date: Dates[Day]
    close: Numbers[Positive | None]
