"""The tables of a market. Each goes by underlying or by currency, and that name is the id of its rows."""

import datetime as dt

import polars as pl

from pricing.catalogue import PARAMETERS
from pricing.checks import CONTRACT
from pricing.rates.conventions import Conventions
from pricing.rates.dates import UNITS_A_YEAR
from pricing.rates.holdings import CAPS
from pricing.rates.pillars import BASES
from pricing.schedules import MOST_CHARACTERS, OF_A_MARKET
from riskengine.tables import Column, Rule, Table, count, date, number, text

_SPOT = next(one for one in CONTRACT if one.name == "spot")
_TENOR = r"^\d{1,5}(\.\d{1,6})?[DWMY]$"
_LARGEST_RATE = 10
_DTYPES = {str: pl.String(), int: pl.Int64(), bool: pl.Boolean(), float: pl.Float64()}

DECIMAL = "as a decimal"
UNDERLYING = text("underlying", meaning="The share, index or other name that is traded on", required=True)
CURRENCY = text("currency", meaning="The currency's code. If empty, that of the report")
STRIKE = number("strike", meaning="The strike", positive=True)
NORMAL_VOL = number("normal_vol", meaning="The normal volatility of the rate", unit=DECIMAL, low=0, high=0.4)
BLACK_VOL = number("black_vol", meaning="The lognormal volatility of the rate", unit=DECIMAL, low=0, high=20)
FIXING = number("rate", meaning="The simple rate", unit=DECIMAL, required=True, low=-1, high=1)
RATE_VOLS = {NORMAL_VOL.name: "normal", BLACK_VOL.name: "black"}  # each with the model that it is for


def level(name: str, meaning: str, required: bool = False) -> Column:
    """The declaration of a price that is above zero, within the range that spots may have."""
    return number(name, meaning=meaning, required=required, positive=True, low=_SPOT.low, high=_SPOT.high)


def schedule(name: str, meaning: str) -> Column:
    """The declaration of a text that lists many entries, such as dividends or dates."""
    return text(name, meaning=meaning, characters=MOST_CHARACTERS)


def _rate(meaning: str) -> Column:
    return number("rate", meaning=meaning, required=True, low=-_LARGEST_RATE, high=_LARGEST_RATE)


def tenor_years(tenors: pl.Expr) -> pl.Expr:
    """The nominal length of tenors like 3M, whatever the date: so 12M is 1Y. Any other text has none."""
    units = tenors.str.tail(1).replace_strict(UNITS_A_YEAR, default=None, return_dtype=pl.Float64)
    return tenors.str.head(-1).cast(pl.Float64, strict=False) / units


def is_a_tenor(name: str) -> Rule:
    """The rule that a column holds tenors of fixings or options, from a day to a hundred years."""
    is_sound = pl.col(name).str.contains(_TENOR) & tenor_years(pl.col(name)).is_between(0.99 / 365, 100)
    return Rule(name, ~is_sound, "{} is not a tenor such as 3M or 10Y, from 1D to 100Y")


def key_of(*names: str) -> pl.Expr:
    """The cells of these columns as one. Tenors of one length, such as 12M and 1Y, are the same in it."""
    return pl.struct(tenor_years(pl.col(name)) if name in ("expiry", "tenor") else pl.col(name) for name in names)


def repeats(*names: str) -> pl.Expr:
    """Whether an earlier row has the same `key_of` these columns."""
    return ~key_of(*names).is_first_distinct()


UNDERLYINGS = Table(
    "market",
    "Each underlying's spot, rates and model. A parameter that is out of its range fails the options that need it.",
    (
        UNDERLYING,
        level("spot", "Its price at the close"),
        number("r", meaning="The continuous interest rate, where no curve gives it"),
        number("q", meaning="The continuous yield"),
        text("model", meaning="The model of its options"),
        *(number(name, meaning="A parameter of the model") for name in PARAMETERS),
        *(schedule(name, "A schedule, as entries joined by |") for name in OF_A_MARKET),
    ),
    key=("underlying",),
)
CURRENCIES = Table(
    "currencies",
    "The underlyings that are not in the currency of the report.",
    (
        UNDERLYING,
        text("currency", meaning="The currency's code", required=True),
        level("fx", "What one unit of it is worth in the report's currency, if that is known"),
    ),
    key=("underlying",),
)
QUOTES = Table(
    "quotes",
    "The bid and the ask of listed options.",
    (
        UNDERLYING,
        text("root", meaning="The series, such as SPXW", required=True),
        date("expiry", meaning="The option's last day", required=True),
        number("strike", meaning=STRIKE.meaning, required=True, positive=True),
        text("right", meaning="Call or put", required=True, words=("call", "put")),
        text("instrument", meaning="Its style of exercise", required=True, words=("european", "american")),
        number("bid", meaning="The bid for one unit"),
        number("ask", meaning="The ask for one unit"),
    ),
)
ZERO_RATES = Table(
    "curve",
    "Continuous zero rates at increasing times, which options take in place of r.",
    (number("t", meaning="The time", unit="years", required=True, positive=True), _rate("The zero rate"), CURRENCY),
    rules=(Rule("t", pl.col("t").diff().over("currency") <= 0, "the curve's times must increase, but here is {}"),),
)
CURVE_QUOTES = Table(
    "curve_quotes",
    "What a curve is built from. Bonds, swaps and their options need these, as their scenarios move the quotes.",
    (
        text("tenor", meaning="Its length, such as 3M", required=True),
        _rate("The quoted rate. That of a future is 1 less a hundredth of its price"),
        text("basis", meaning="What is quoted", required=True, words=BASES),
        date("start", meaning="The day when a future's period begins"),
        CURRENCY,
    ),
    rules=(
        Rule("tenor", ~pl.col("tenor").str.contains(_TENOR), "{} is not a tenor such as 3M or 10Y"),
        Rule("start", ~pl.col("start").is_between(dt.date(1800, 1, 2), dt.date(2399, 12, 31)), "{} is too far away"),
    ),
)
FIXINGS = Table(
    "fixings",
    "Past deposit rates, for the floating periods that have been fixed.",
    (
        date("date", meaning="The day of the fixing", required=True),
        text("tenor", meaning="The deposit's length, which is 1D for an overnight rate", required=True),
        FIXING,
        CURRENCY,
    ),
    rules=(
        is_a_tenor("tenor"),
        Rule("tenor", repeats("currency", "date", "tenor"), "an earlier row has the same date and tenor: {}"),
    ),
)

QUOTED_OPTION = ("instrument", "expiry", "tenor", "strike")  # the columns that tell one option on rates from another
ON_A_CAP = pl.col("instrument").is_in(CAPS)
_NORMAL_COUNT, _BLACK_COUNT = (pl.col(name).count().over("currency", ON_A_CAP) for name in RATE_VOLS)
_MIXED = "the other quotes of its kind have this, and two kinds cannot mix"
RATE_OPTION_QUOTES = Table(
    "rate_options",
    "What any quotes of caps and swaptions have, whether they mark positions or a model is fitted to them.",
    (
        text("instrument", meaning="What is quoted", required=True, words=(*CAPS, "swaption")),
        text("expiry", meaning="The time to its start, such as 1Y. A cap from spot has none"),
        text("tenor", meaning="The length of its swap or cap", required=True),
        number("strike", meaning="The strike rate. One at the money has none", low=-1, high=1),
        NORMAL_VOL,
        BLACK_VOL,
    ),
    rules=(
        is_a_tenor("expiry"),
        is_a_tenor("tenor"),
        Rule("expiry", ~ON_A_CAP & pl.col("expiry").is_null(), "a swaption needs an expiry"),
    ),
)
RATE_OPTIONS = Table(
    RATE_OPTION_QUOTES.name,
    "The quoted volatilities of caps and swaptions, for the positions that have none of their own.",
    (*RATE_OPTION_QUOTES.columns, CURRENCY),
    rules=(
        *RATE_OPTION_QUOTES.rules,
        Rule("normal_vol", pl.col("normal_vol").is_null() & (_NORMAL_COUNT >= _BLACK_COUNT), _MIXED),
        Rule("black_vol", pl.col("black_vol").is_null() & (_NORMAL_COUNT < _BLACK_COUNT), _MIXED),
        Rule("tenor", repeats("currency", *QUOTED_OPTION), "this option on {} is quoted twice; keep one"),
    ),
)

# What a job is given, beside any tables that products declare.
GIVEN = (UNDERLYINGS, CURRENCIES, QUOTES, ZERO_RATES, CURVE_QUOTES, FIXINGS, RATE_OPTIONS)

# These two come from a job's keys.

CONVENTIONS = Table(
    "conventions",
    "How each currency's curve is built and its swaps are dated.",
    (
        CURRENCY,
        *(Column(name, _DTYPES[type(usual)], "A convention") for name, usual in Conventions()._asdict().items()),
    ),
)
RATE_MODELS = Table(
    "rate_models",
    "Each currency's model for the options on rates that have no volatility, with a row for each parameter.",
    (
        CURRENCY,
        text("model", meaning="The model's name"),
        text("parameter", meaning="The parameter's name"),
        number("value", meaning="Its value"),
    ),
)

# These are built from the quotes of options.

DROPPED = ("expired", "zero", "crossed", "out_of_bounds")
CHAINS = Table(
    "chains",
    "A row for each underlying with quotes.",
    (
        UNDERLYING,
        count("quotes", meaning="How many options are quoted"),
        count("used", meaning="How many quotes made its forwards and smiles"),
        count("expired", meaning="Quotes that were dropped, as they have no time left"),
        count("zero", meaning="Quotes that were dropped, as they lack a bid or an ask"),
        count("crossed", meaning="Quotes that were dropped, as their bid is above their ask"),
        count("out_of_bounds", meaning="Quotes that were dropped, as no volatility gives their mid"),
        text("error", meaning="Why no market could be built from them"),
    ),
)
FORWARDS = Table(
    "forwards",
    "A row for each root and expiry, as the quotes imply it.",
    (
        UNDERLYING,
        text("root", meaning="The series, such as SPXW"),
        date("expiry", meaning="The options' last day"),
        number("t", meaning="The time to expiry", unit="years"),
        number("spot", meaning="The underlying's price"),
        number("forward", meaning="Its forward price"),
        number("r", meaning="The continuous interest rate to expiry"),
        number("q", meaning="The continuous yield to expiry, beyond any cash dividends"),
        number("atm_vol", meaning="The implied volatility at the forward"),
    ),
)
SMILES = Table(
    "smiles",
    "The smile of each root and expiry.",
    (
        UNDERLYING,
        text("root", meaning="The series"),
        number("t", meaning="The time to expiry", unit="years"),
        number("carry", meaning="r less q"),
        Column("moneyness", pl.List(pl.Float64), "The log of strike over forward at each knot"),
        Column("call_sigma", pl.List(pl.Float64), "A call's volatility at each knot"),
        Column("put_sigma", pl.List(pl.Float64), "A put's volatility at each knot"),
    ),
)
CHAIN_RATES = Table(
    "chain_rates",
    "The zero rates that an underlying's smiles rest on.",
    (
        UNDERLYING,
        number("t", meaning="The time", unit="years"),
        number("rate", meaning="The zero rate"),
        number("spot", meaning="The spot at which the quotes were made"),
        number("later_q", meaning="The yield after the last expiry"),
    ),
)
OFFERED = Table(
    "offered",
    "The quotes that have an ask.",
    (*QUOTES.columns, number("implied", meaning="The volatility of the mid, if the quote was used")),
)
FITTED = Table(
    "fitted",
    "The underlyings whose model was fitted to their quotes.",
    (UNDERLYING, text("unfitted", meaning="Why the fit failed, if it did")),
)
BUILT = (CHAINS, FORWARDS, SMILES, CHAIN_RATES, OFFERED)
DERIVED = (CONVENTIONS, RATE_MODELS, *BUILT, FITTED)
