"""A job as it is uploaded. The service trusts no client, so it checks again all that its tasks rely on."""

import datetime as dt
from typing import Annotated, Any, Literal, TypeVar

import polars as pl
import pydantic
from pydantic import Field, Strict

from pricing.catalogue import INSTRUMENTS, PARAMETERS
from scheduler.estimate.request import EstimateRequest
from scheduler.estimate.runs import LEAST_CLOSE, spacing_fault, trimmed
from scheduler.requests import RiskRequest, ScanRequest
from scheduler.sections import Priority, Request
from storage.job import Terms
from workers.points import NUMERIC_INPUTS
from workers.rows import Tables, notes

T = TypeVar("T")

_FIRST_FAULT = Field(fail_fast=True)  # rather than a million of them
Text = Annotated[str, Field(max_length=10_000, pattern=r"^[^\x00]*$")]  # Postgres cannot store that character
Name = Annotated[str, Field(min_length=1, max_length=1000, pattern=r"^[^\x00]*$")]
Positive = Annotated[float, Field(gt=0)]
Day = Annotated[dt.date, Strict(False)]
Right = Literal["call", "put"]
Texts = Annotated[list[T], _FIRST_FAULT, pl.String]
Numbers = Annotated[list[T], _FIRST_FAULT, pl.Float64]
Dates = Annotated[list[T], _FIRST_FAULT, pl.Date]


class _Strict(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)


class _Table(_Strict):
    def frame(self) -> pl.DataFrame:
        """A column that is left out is empty."""
        heights, fields = {len(getattr(self, name)) for name in self.model_fields_set}, type(self).model_fields
        _require(len(heights) == 1, f"the columns of {type(self).__name__.lower()} are not equally long")
        (height,) = heights
        return pl.DataFrame(
            [pl.Series(name, values or [None] * height, fields[name].metadata[-1]) for name, values in self]
        )


def _optional() -> Any:
    return Field(default_factory=list)


class Positions(_Table):
    id: Texts[Name]
    book: Texts[Text] = _optional()
    underlying: Texts[Name]
    root: Texts[Name | None] = _optional()
    instrument: Texts[Name]
    right: Texts[Right | None] = _optional()
    strike: Numbers[Positive | None] = _optional()
    expiry: Dates[Day | None] = _optional()
    quantity: Numbers[float]
    multiplier: Numbers[Positive]


class _Market(_Table):
    underlying: Texts[Name]
    spot: Numbers[Annotated[float, Field(ge=1e-12, le=1e15)] | None]
    r: Numbers[float | None] = _optional()
    q: Numbers[float | None] = _optional()
    model: Texts[Name | None] = _optional()


_parameters: dict[str, Any] = {name: (Numbers[float | None], _optional()) for name in PARAMETERS}
Market = pydantic.create_model("Market", __base__=_Market, **_parameters)


class Quotes(_Table):
    underlying: Texts[Name]
    root: Texts[Name]
    expiry: Dates[Day]
    strike: Numbers[Positive]
    right: Texts[Right]
    instrument: Texts[Literal["european", "american"]]
    bid: Numbers[float | None]
    ask: Numbers[float | None]


class Curve(_Table):
    """Continuous zero rates at increasing times, in years."""

    t: Numbers[Positive]
    rate: Numbers[Annotated[float, Field(ge=-10, le=10)]]


class Returns(_Strict):
    """For each underlying, each day's close over the one before it, oldest first."""

    underlying: Texts[Name]
    factors: Annotated[list[Numbers[Annotated[float, Field(ge=1e-6, le=1e6)]]], _FIRST_FAULT]


class Days(_Table):
    date: Dates[Day]


class RiskTables(_Strict):
    positions: Positions
    market: Market  # type: ignore[valid-type]
    quotes: Quotes | None = None
    curve: Curve | None = None
    returns: Returns | None = None
    dates: Days | None = None


class Submission(_Strict):
    request: Request
    name: Annotated[Name, Field(max_length=255)] = "job"
    priority: Priority | None = Field(default=None, description="9 goes first. By default 5 for risk and 1 for others")
    reuse: bool = Field(default=True, description="Take over tasks that were done before with the same inputs and code")
    resume: bool = Field(default=False, description="If this token has the same job unfinished, return that one")
    warnings: Texts[Text] = Field(default_factory=list, description="To be shown with the results")

    def terms(self) -> Terms:
        return Terms(self.name, self.priority, self.reuse, self.resume)

    def frames(self) -> Tables:
        return {"notes": notes(self.warnings)}


def _require(holds: object, cause: str) -> None:
    if not holds:
        raise ValueError(cause)


def _require_distinct(tables: Tables, name: str, *keys: str) -> None:
    if name in tables and len(repeats := tables[name].select(keys).is_duplicated().arg_true()):
        raise ValueError(f"tables.{name}: row {repeats[0]} has the same {', '.join(keys)} as another")


class RiskSubmission(Submission):
    request: RiskRequest
    tables: RiskTables

    def frames(self) -> Tables:
        tables = {name: table.frame() for name, table in self.tables if isinstance(table, _Table)} | self._returns()
        positions = tables["positions"] = tables["positions"].with_columns(pl.col("book").fill_null(""))
        _require(positions.height, "there are no positions")
        terms = positions.filter(pl.col("instrument").is_in(INSTRUMENTS)).select("right", "strike", "expiry")
        _require(terms.height == terms.drop_nulls().height, "every option needs its right, strike and expiry")
        _require_distinct(tables, "positions", "id")
        _require_distinct(tables, "market", "underlying")
        _require_distinct(tables, "returns", "underlying")
        _require_distinct(tables, "quotes", "underlying", "root", "expiry", "strike", "right")
        if "quotes" in tables:
            strays = tables["quotes"].join(tables["market"].drop_nulls("spot"), on="underlying", how="anti")
            _require(strays.is_empty(), "every underlying with quotes needs a spot in the market")
        if "curve" in tables:
            _require(
                tables["curve"].height and (tables["curve"]["t"].diff() > 0).all(), "the curve's times must increase"
            )
        return tables | super().frames()

    def _returns(self) -> Tables:
        returns, days, var = self.tables.returns, self.tables.dates, self.request.var
        _require((returns is None) == (days is None) == (var is None), "var, returns and dates go together")
        if returns is None or days is None or var is None:
            return {}
        _require(0 < len(returns.underlying) == len(returns.factors), "each underlying needs one list of factors")
        lengths = {len(days.date), *map(len, returns.factors)}
        _require(lengths == {var.window}, "the dates, and each list of factors, must be as long as the window")
        _require(max(days.date) <= self.request.as_of, "no return may be of a day after as_of")
        factors = pl.Series(returns.factors, dtype=pl.Array(pl.Float64, var.window))
        return {"returns": pl.DataFrame({"underlying": returns.underlying, "factors": factors})}


class ScanTables(_Strict):
    listed: dict[Name, Numbers[float | None] | Texts[Text | None]] | None = Field(default=None, max_length=1000)


class ScanSubmission(Submission):
    request: ScanRequest
    tables: ScanTables = ScanTables()

    def frames(self) -> Tables:
        listed, request = self.tables.listed, self.request
        elsewhere = {*request.fixed, *request.grid, *request.ranges}
        _require(listed or elsewhere, "the scan has no inputs")
        if not listed:
            return super().frames()
        _require(not listed.keys() & elsewhere, "an input is both listed and in the request")
        heights = set(map(len, listed.values()))
        _require(len(heights) == 1 and 0 not in heights, "the listed columns must be equally long, and not empty")
        return {"listed": pl.DataFrame([_column(name, values) for name, values in listed.items()])} | super().frames()


def _column(name: str, values: list[Any]) -> pl.Series:
    _require(not (name.startswith("^") and name.endswith("$")), f"{name!r:.40} cannot be a column's name")
    numeric = name in NUMERIC_INPUTS
    first = next((value for value in values if value is not None), None)
    _require(first is None or isinstance(first, str) != numeric, f"{name!r} must be {'numbers' if numeric else 'text'}")
    return pl.Series(name, values, pl.Float64 if numeric else pl.String)


class History(_Table):
    """A missing day has no close."""

    series: Texts[Annotated[Text, Field(max_length=1000)]] = _optional()
    date: Dates[Day]
    close: Numbers[Positive | None]


class EstimateTables(_Strict):
    history: History


class EstimateSubmission(Submission):
    request: EstimateRequest
    tables: EstimateTables

    def frames(self) -> Tables:
        history = self.tables.history.frame().with_columns(pl.col("series").fill_null(""))
        _require_distinct({"history": history}, "history", "series", "date")
        _require(history["close"].count(), "there are no closes")
        _require(history["close"].is_between(LEAST_CLOSE, 1 / LEAST_CLOSE).all(), "a close is too large or too small")
        for (name,), closes in history.group_by("series", maintain_order=True):
            _require(closes["close"].count(), f"the series {name!r:.40} has no closes")
            _require(not (fault := spacing_fault(self.request, closes["date"].sort())), str(fault))
        return {"history": trimmed(history)} | super().frames()


SUBMISSIONS: dict[str, type[Submission]] = {
    "risk": RiskSubmission,
    "scan": ScanSubmission,
    "estimate": EstimateSubmission,
}
