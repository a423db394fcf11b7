"""The panel of rates that an estimate job uploads."""

import datetime as dt
from typing import Annotated

import polars as pl
from pydantic import Field

from riskengine.sections import Day
from scheduler.api.uploads.forms import Dates, Form, Name, Numbers, Texts, require
from scheduler.estimate.rates import panel_fault, row_fault
from scheduler.estimate.request import EstimateRequest
from scheduler.estimate.runs import spacing_fault


class RateHistory(Form):
    """A row for each rate, a decimal. One that is missing has no row."""

    date: Dates[Annotated[Day, Field(gt=dt.date(1600, 1, 1), lt=dt.date(2400, 1, 1))]]
    tenor: Texts[Annotated[str, Field(pattern=r"^[0-9]{1,5}(\.[0-9]{1,6})?[DWMY]$")]]
    basis: Texts[Name]
    rate: Numbers[float]

    def checked(self, request: EstimateRequest) -> pl.DataFrame:
        rates = self.frame("rates")
        require(rates.height, "there are no rates")
        if fault := row_fault(rates):
            raise ValueError(f"tables.rates: row {fault[0]}: {fault[1]}")
        cause = panel_fault(request, rates) or spacing_fault(request, rates["date"].unique().sort())
        require(not cause, str(cause))
        return rates
