"""The tables of an uploaded calibrate job on rates."""

from typing import Annotated, Literal

import polars as pl
from pydantic import Field

from pricing.rates.constructions import CONSTRUCTIONS
from pricing.rates.dates import maturity
from pricing.rates.pillars import Quote
from riskengine.market.curves import as_quotes
from riskengine.tables import Tables
from scheduler.api.uploads.tables import Numbers, Table, Texts, require
from scheduler.calibrate.request import CalibrateRequest

Tenor = Annotated[str, Field(pattern=r"^\d{1,5}(\.\d{1,6})?[DWMY]$")]


class RateOptions(Table):
    """Caps, floors and swaptions. A cap from spot has no expiry, and one at the money no strike."""

    instrument: Texts[Literal["cap", "floor", "swaption"]]
    right: Texts[Literal["payer", "receiver", "straddle"]]
    expiry: Texts[Tenor | None] = Field(default_factory=list)
    tenor: Texts[Tenor]
    strike: Numbers[Annotated[float, Field(ge=-1, le=1)] | None] = Field(default_factory=list)
    price: Numbers[Annotated[float, Field(gt=0, le=1e15)] | None] = Field(default_factory=list)
    black_vol: Numbers[Annotated[float, Field(gt=0, le=10)] | None] = Field(default_factory=list)
    normal_vol: Numbers[Annotated[float, Field(gt=0, le=1)] | None] = Field(default_factory=list)


def checked_rates(request: CalibrateRequest, tables: Tables) -> Tables:
    is_whole = "curve_quotes" in tables and tables.keys() <= {"curve_quotes", "rate_options"}
    require(is_whole, "a job with no models, or with models of rates, takes curve_quotes and perhaps rate_options")
    if not (as_of := request.as_of):
        raise ValueError("a curve needs the request's as_of")
    quotes = tables["curve_quotes"].select(Quote._fields)
    CONSTRUCTIONS[request.construction](as_of, as_quotes(quotes), request.curve_settings.settled())
    if (options := tables.get("rate_options")) is not None:
        is_quoted = pl.any_horizontal(pl.col("price", "black_vol", "normal_vol").is_not_null())
        require(options.height and options.select(is_quoted.all()).item(), "each option needs a price or a volatility")
        require(not options.filter(instrument="swaption")["expiry"].has_nulls(), "a swaption needs an expiry")
        for tenor in pl.concat([options["expiry"], options["tenor"]]).drop_nulls().unique():
            require(0 < (maturity(as_of, tenor) - as_of).days < 37_000, f"the tenor {tenor} is not from 1D to 100Y")
    request.check_tables(request.models or [], request.objective, tables)
    return tables | {"curve_quotes": quotes}
