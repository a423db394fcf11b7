"""The tables of an uploaded calibrate job on rates."""

import polars as pl

from pricing.rates.constructions import CONSTRUCTIONS
from pricing.rates.pillars import Quote
from riskengine.market.curves import as_quotes
from riskengine.market.tables import RATE_OPTION_QUOTES, RATE_VOLS
from riskengine.tables import Rule, Table, Tables, number, text
from scheduler.api.uploads.forms import form, require
from scheduler.calibrate.request import CalibrateRequest
from workers.calibrate.tables import RATE_OPTIONS

_QUOTES = ("price", *RATE_VOLS)
_TO_FIT = Table(
    "rate_options",
    "Caps, floors and swaptions, each with a price or a volatility.",
    (
        *RATE_OPTION_QUOTES.columns,
        text("right", meaning="Its side. A cap's is payer", required=True, words=("payer", "receiver", "straddle")),
        number("price", meaning="Its price for a notional of 1", high=1e15),
    ),
    rules=(
        *RATE_OPTION_QUOTES.rules,
        *(Rule(name, pl.col(name) <= 0, "{} must be above zero") for name in _QUOTES),
        Rule("price", pl.coalesce(_QUOTES).is_null(), "each option needs a price or a volatility"),
    ),
)
RateOptions = form(_TO_FIT, "RateOptions")


def checked_rates(request: CalibrateRequest, tables: Tables) -> Tables:
    is_whole = "curve_quotes" in tables and tables.keys() <= {"curve_quotes", "rate_options"}
    require(is_whole, "a job with no models, or with models of rates, takes curve_quotes and perhaps rate_options")
    if not (as_of := request.as_of):
        raise ValueError("a curve needs the request's as_of")
    quotes = tables["curve_quotes"].select(Quote._fields)
    CONSTRUCTIONS[request.construction](as_of, as_quotes(quotes), request.curve_settings.settled())
    if (options := tables.get("rate_options")) is not None:
        require(options.height, "there are no options in rate_options")
        tables = tables | {RATE_OPTIONS.name: RATE_OPTIONS.conformed(options)}
    request.check_tables(request.models or [], request.objective, tables)
    return tables | {"curve_quotes": quotes}
