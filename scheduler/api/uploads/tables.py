"""The tables that more than one kind of job uploads, and those of a calibration to options."""

from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field

from riskengine.market.tables import CURVE_QUOTES, QUOTES, UNDERLYINGS, ZERO_RATES
from scheduler.api.uploads.forms import Dates, Day, Form, Label, Numbers, Texts, form

Level = Annotated[float, Field(ge=UNDERLYINGS["spot"].low, le=UNDERLYINGS["spot"].high)]

Curve, CurveQuotes = form(ZERO_RATES, "Curve"), form(CURVE_QUOTES, "CurveQuotes")
# In a calibration, an underlying may have no name.
AnyQuotes = form(QUOTES, "AnyQuotes", may_be_blank=("underlying", "root"))
_SPOTS = replace(UNDERLYINGS, meaning="Each underlying's spot and rates.", columns=UNDERLYINGS.columns[:4])
Spots = form(_SPOTS, "Spots", may_be_blank=("underlying",))


class Prices(Form):
    """The prices of European options, on given forwards."""

    underlying: Texts[Label]
    t: Numbers[Annotated[float, Field(le=100)]]
    strike: Numbers[Level]
    right: Texts[Literal["call", "put"]]
    price: Numbers[float | None] = Field(default_factory=list)
    bid: Numbers[float | None] = Field(default_factory=list)
    ask: Numbers[float | None] = Field(default_factory=list)
    spot: Numbers[Level | None] = Field(default_factory=list)
    forward: Numbers[Level]
    discount: Numbers[Annotated[float, Field(ge=1e-6, le=3)]]


class History(Form):
    """Closes by series and date. A missing day has no close."""

    series: Texts[Label] = Field(default_factory=list)
    date: Dates[Day]
    close: Numbers[Annotated[float, Field(gt=0)] | None]
