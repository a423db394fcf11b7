"""A job as it is uploaded. The service trusts no client, so it checks again all that its tasks rely on."""

from typing import Annotated, Any

import polars as pl
from pydantic import Field

from pricing.catalogue import INSTRUMENTS
from scheduler.api.tables import (
    AnyQuotes,
    Curve,
    Days,
    History,
    Market,
    Name,
    Numbers,
    Positions,
    Prices,
    Quotes,
    Returns,
    Spots,
    Strictly,
    Table,
    Text,
    Texts,
    require,
)
from scheduler.calibrate.request import CalibrateRequest
from scheduler.estimate.request import EstimateRequest
from scheduler.estimate.runs import LEAST_CLOSE, spacing_fault, trimmed
from scheduler.requests import RiskRequest, ScanRequest
from scheduler.sections import Priority, Request
from storage.job import Terms
from workers.points import NUMERIC_INPUTS
from workers.rows import Tables, notes


class RiskTables(Strictly):
    positions: Positions
    market: Market  # type: ignore[valid-type]
    quotes: Quotes | None = None
    curve: Curve | None = None
    returns: Returns | None = None
    dates: Days | None = None


class Submission(Strictly):
    request: Request
    name: Annotated[Name, Field(max_length=255)] = "job"
    priority: Priority | None = Field(
        default=None, description="9 goes first. By default 5 for risk, 3 for calibrate, else 1"
    )
    reuse: bool = Field(default=True, description="Take over tasks that were done before with the same inputs and code")
    resume: bool = Field(default=False, description="If this token has the same job unfinished, return that one")
    warnings: Texts[Text] = Field(default_factory=list, description="To be shown with the results")

    def terms(self) -> Terms:
        return Terms(self.name, self.priority, self.reuse, self.resume)

    def frames(self) -> Tables:
        return {"notes": notes(self.warnings)}


def _require_distinct(tables: Tables, name: str, *keys: str) -> None:
    if name in tables and len(repeats := tables[name].select(keys).is_duplicated().arg_true()):
        raise ValueError(f"tables.{name}: row {repeats[0]} has the same {', '.join(keys)} as another")


def _check_chains(tables: Tables) -> None:
    _require_distinct(tables, "market", "underlying")
    if "quotes" in tables:
        spots = set(tables["market"].drop_nulls("spot")["underlying"]) if "market" in tables else set()
        require(set(tables["quotes"]["underlying"]) <= spots, "every underlying with quotes needs a spot in the market")
    if "curve" in tables:
        require(tables["curve"].height and (tables["curve"]["t"].diff() > 0).all(), "the curve's times must increase")


class RiskSubmission(Submission):
    request: RiskRequest
    tables: RiskTables

    def frames(self) -> Tables:
        tables = {name: table.frame() for name, table in self.tables if isinstance(table, Table)} | self._returns()
        positions = tables["positions"] = tables["positions"].with_columns(pl.col("book").fill_null(""))
        tables["positions"] = positions if positions["power"].count() else positions.drop("power")
        require(positions.height, "there are no positions")
        terms = positions.filter(pl.col("instrument").is_in(INSTRUMENTS)).select("right", "strike", "expiry")
        require(terms.height == terms.drop_nulls().height, "every option needs its right, strike and expiry")
        _require_distinct(tables, "positions", "id")
        _require_distinct(tables, "returns", "underlying")
        _require_distinct(tables, "quotes", "underlying", "root", "expiry", "strike", "right")
        _check_chains(tables)
        return tables | super().frames()

    def _returns(self) -> Tables:
        returns, days, var = self.tables.returns, self.tables.dates, self.request.var
        require((returns is None) == (days is None) == (var is None), "var, returns and dates go together")
        if returns is None or days is None or var is None:
            return {}
        require(0 < len(returns.underlying) == len(returns.factors), "each underlying needs one list of factors")
        lengths = {len(days.date), *map(len, returns.factors)}
        require(lengths == {var.window}, "the dates, and each list of factors, must be as long as the window")
        require(max(days.date) <= self.request.as_of, "no return may be of a day after as_of")
        factors = pl.Series(returns.factors, dtype=pl.Array(pl.Float64, var.window))
        return {"returns": pl.DataFrame({"underlying": returns.underlying, "factors": factors})}


class ScanTables(Strictly):
    listed: dict[Name, Numbers[float | None] | Texts[Text | None]] | None = Field(default=None, max_length=1000)


class ScanSubmission(Submission):
    request: ScanRequest
    tables: ScanTables = ScanTables()

    def frames(self) -> Tables:
        listed, request = self.tables.listed, self.request
        elsewhere = {*request.fixed, *request.grid, *request.ranges}
        require(listed or elsewhere, "the scan has no inputs")
        if not listed:
            return super().frames()
        require(not listed.keys() & elsewhere, "an input is both listed and in the request")
        heights = set(map(len, listed.values()))
        require(len(heights) == 1 and 0 not in heights, "the listed columns must be equally long, and not empty")
        return {"listed": pl.DataFrame([_column(name, values) for name, values in listed.items()])} | super().frames()


def _column(name: str, values: list[Any]) -> pl.Series:
    require(not (name.startswith("^") and name.endswith("$")), f"{name!r:.40} cannot be a column's name")
    numeric = name in NUMERIC_INPUTS
    first = next((value for value in values if value is not None), None)
    require(first is None or isinstance(first, str) != numeric, f"{name!r} must be {'numbers' if numeric else 'text'}")
    return pl.Series(name, values, pl.Float64 if numeric else pl.String)


class CalibrateTables(Strictly):
    quotes: AnyQuotes | None = None
    market: Spots | None = None
    curve: Curve | None = None
    prices: Prices | None = None


class CalibrateSubmission(Submission):
    request: CalibrateRequest
    tables: CalibrateTables

    def frames(self) -> Tables:
        tables = {name: table.frame() for name, table in self.tables if table}
        chains, priced = (set(tables[name]["underlying"]) if name in tables else set() for name in ("quotes", "prices"))
        require(chains or priced, "there are no quotes and no prices")
        require(not chains & priced, "an underlying has both quotes and prices")
        require(not chains or self.request.as_of, "quotes need the request's as_of")
        if priced and self.request.weights == "spread":
            lacking = tables["prices"].filter(pl.col("bid").is_null() | pl.col("ask").is_null(), pl.col("price") > 0)
            require(lacking.is_empty(), "weights by spread need a bid and an ask for each price")
        _check_chains(tables)
        return tables | super().frames()


class EstimateTables(Strictly):
    history: History


class EstimateSubmission(Submission):
    request: EstimateRequest
    tables: EstimateTables

    def frames(self) -> Tables:
        history = self.tables.history.frame().with_columns(pl.col("series").fill_null(""))
        _require_distinct({"history": history}, "history", "series", "date")
        require(history["close"].count(), "there are no closes")
        require(history["close"].is_between(LEAST_CLOSE, 1 / LEAST_CLOSE).all(), "a close is too large or too small")
        for (name,), closes in history.group_by("series", maintain_order=True):
            require(closes["close"].count(), f"the series {name!r:.40} has no closes")
            require(not (fault := spacing_fault(self.request, closes["date"].sort())), str(fault))
        return {"history": trimmed(history)} | super().frames()


SUBMISSIONS: dict[str, type[Submission]] = {
    "risk": RiskSubmission,
    "scan": ScanSubmission,
    "calibrate": CalibrateSubmission,
    "estimate": EstimateSubmission,
}
