"""A job as it is uploaded. The service trusts no client, so it checks again all that its tasks rely on."""

from typing import Any

import polars as pl
from pydantic import Field

from riskengine.tables import Tables
from scheduler.api.uploads.forms import Name, Numbers, Strictly, Text, Texts, require
from scheduler.api.uploads.rate_history import RateHistory
from scheduler.api.uploads.rate_quotes import RateOptions, checked_rates
from scheduler.api.uploads.risk import RiskSubmission
from scheduler.api.uploads.submission import Submission, check_chains, require_distinct
from scheduler.api.uploads.tables import AnyQuotes, Curve, CurveQuotes, History, Prices, Spots
from scheduler.calibrate.request import CalibrateRequest
from scheduler.estimate.request import EstimateRequest
from scheduler.estimate.runs import LEAST_CLOSE, spacing_fault, trimmed
from scheduler.scan.request import ScanRequest
from workers.scan.points import NUMERIC_INPUTS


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
    curve_quotes: CurveQuotes | None = None
    rate_options: RateOptions | None = None


class CalibrateSubmission(Submission):
    request: CalibrateRequest
    tables: CalibrateTables

    def frames(self) -> Tables:
        tables = {name: table.frame(name) for name, table in self.tables if table}
        if self.request.on_rates:
            return checked_rates(self.request, tables) | super().frames()
        require(tables.keys().isdisjoint(("curve_quotes", "rate_options")), "only models of rates take those tables")
        chains, priced = (set(tables[name]["underlying"]) if name in tables else set() for name in ("quotes", "prices"))
        require(chains or priced, "there are no quotes and no prices")
        require(not chains & priced, "an underlying has both quotes and prices")
        require(not chains or self.request.as_of, "quotes need the request's as_of")
        if priced and self.request.weights == "spread":
            lacking = tables["prices"].filter(pl.col("bid").is_null() | pl.col("ask").is_null(), pl.col("price") > 0)
            require(lacking.is_empty(), "weights by spread need a bid and an ask for each price")
        check_chains(tables)
        return tables | super().frames()


class EstimateTables(Strictly):
    history: History | None = None
    rates: RateHistory | None = None


class EstimateSubmission(Submission):
    request: EstimateRequest
    tables: EstimateTables

    def frames(self) -> Tables:
        if self.request.of_rates and self.tables.rates and not self.tables.history:
            return {"rates": self.tables.rates.checked(self.request)} | super().frames()
        if self.request.of_rates or self.tables.rates or not self.tables.history:
            raise ValueError("a model of rates takes the table rates, and any other the table history")
        history = self.tables.history.frame("history").with_columns(pl.col("series").fill_null(""))
        require_distinct({"history": history}, "history", "series", "date")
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
