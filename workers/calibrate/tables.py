"""The results of a calibration, and the tables that its tasks hand on."""

from dataclasses import replace

import polars as pl

from riskengine.tables import Column, Table, count, date, flag, number, sparse, text

_NUMBER = count("fit", meaning="The fit's number, counted from 1 within the job")
_UNDERLYING = text("underlying", meaning="What the quotes are on; `rates` in a job on rates")
_FIT = (_NUMBER, _UNDERLYING, text("model", meaning="The model that is fitted"))

# Options on a spot.

_T = number("t", unit="years", meaning="The time to expiry")
_CONTRACT = (
    text("root", meaning="The option's root symbol, where its chain has one"),
    date("expiry", meaning="The day on which it expires; empty for a price on a given forward"),
    _T,
    number("strike", meaning="Its strike"),
    text("right", meaning="Call or put"),
)
_SPREAD = (
    number("bid", meaning="The bid as quoted, with any premium for early exercise"),
    number("ask", meaning="The ask as quoted, with any premium for early exercise"),
)
_PRICE = number("price", meaning="The mid or given price; for an American, the European's at its implied volatility")
_CARRY = (
    number("forward", meaning="The underlying's forward to the expiry"),
    number("discount", meaning="The discount factor to the expiry"),
)
_REASON = text("reason", meaning="Why it is not fitted: the first check or filter that it fails")
_QUOTE = (_UNDERLYING, *_CONTRACT, *_SPREAD, _PRICE)
_MODEL_PRICE = number("model_price", meaning="The model's price")
_VOL_ERROR = number("vol_error", meaning="The model's volatility less the quote's")

DROPPED = Table("dropped", "The quotes that are not fitted, each with its reason.", (*_QUOTE, _REASON))
TARGETS = Table(
    "targets",
    "The quotes that are fitted, as European options.",
    (
        *_QUOTE,
        number("premium", meaning="What the right to exercise early added to the mid"),
        number("spot", meaning="The underlying's spot"),
        *_CARRY,
    ),
)
ARBITRAGE = Table(
    "arbitrage",
    "The static arbitrage that could be traded at the bids and asks, or at the prices if there are none.",
    (
        _UNDERLYING,
        text("check", meaning="The bound, or the relation between strikes or expiries, that is broken"),
        *_CONTRACT,
        number("amount", meaning="The gain from selling this option against the others; at a lower bound, from buying"),
        text("against", meaning="The options to buy against it, by strike and expiry"),
    ),
)
RESIDUALS = Table(
    "residuals",
    "Each quote of each fit, beside the model's price and volatility.",
    (
        *_FIT,
        *_CONTRACT,
        *_SPREAD,
        *_CARRY,
        _PRICE,
        _MODEL_PRICE,
        number("error", meaning="The model's price less the quote's"),
        number("vol", meaning="The quote's implied volatility"),
        number("model_vol", meaning="The implied volatility of the model's price; 0 if that has no time value"),
        _VOL_ERROR,
        flag("inside_spread", meaning="Whether the model's price, with any premium, is between the bid and the ask"),
    ),
)

# Fits, of either kind of model.

RATE_ERRORS = (
    number("rate_rmse", meaning="The root mean square error of the curve's rates alone"),
    number("ssre", meaning="The sum of the squared relative errors of rates and prices"),
)
_SCHEDULES = (
    text("surface", meaning="The fitted local volatility, as a schedule"),
    text("leverage", meaning="The fitted leverage of `slv`, as a schedule"),
    text("rates", meaning="The rates of the quotes' forwards, as a schedule that goes with the surface"),
    text("yields", meaning="The yields of the quotes' forwards, as a schedule that goes with the surface"),
)
FITS = Table(
    "fits",
    "A row for each underlying, model and, with `by_expiry`, expiry. The file also has a column for each parameter.",
    (
        *_FIT,
        text("status", words=("ok", "failed"), meaning="Whether there is a fit"),
        text("error", meaning="Why it failed"),
        number("rmse", meaning="The root mean square of the unweighted errors in price, and in any rates"),
        count("rank", meaning="The model's place by `objective` among the fits to the same quotes; 1 is the best"),
        date("expiry", meaning="The one expiry that is fitted, with `by_expiry`"),
        number("t", unit="years", meaning="The time to that expiry"),
        count("quotes", meaning="How many quotes are fitted"),
        number("objective", meaning="The power mean of the weighted errors, without the pull of a prior"),
        number("max_error", meaning="The largest unweighted error in price, or in any rate"),
        number("vol_rmse", meaning="The root mean square error in implied volatility, which is normal on rates"),
        number("max_vol_error", meaning="The largest error in implied volatility"),
        number("inside_spread", meaning="The share of the quotes whose model price is between bid and ask"),
        number("feller_ratio", meaning="2 kappa theta / sigma², or its like: from 1 up, the variance never reaches 0"),
        flag("converged", meaning="False if the search ran out of evaluations, or could still lower the sum by 0.1%"),
        text("message", meaning="All that a warning says of the fit"),
        text("on_bound", meaning="The parameters that are on a bound or on Feller's limit"),
        count("starts_agreeing", meaning="How many starts ended within 2% of the best"),
        *sparse((*RATE_ERRORS, *_SCHEDULES)),
    ),
)
_PARAMETER = (
    text("name", meaning="The parameter's name"),
    number("value", meaning="Its fitted value, or the one at which it is held"),
    number("se", meaning="Its standard error if the quotes' errors were independent, and so too small"),
    number("leeway", meaning="How far it can move, the others making up for it, before `objective` grows by 1%"),
    flag("held", meaning="Whether it is held, and not fitted"),
    flag("on_bound", meaning="Whether it is on a bound or on Feller's limit"),
    flag("determined", meaning="Whether its leeway is less than a factor of two"),
)
PARAMETERS = Table("parameters", "A row for each parameter of each fit.", (*_FIT, *_PARAMETER))
KNOTS = Table(
    "knots",
    "The fitted surfaces of local volatility and leverage, with a row for each knot.",
    (
        *_FIT,
        number("time", unit="years", meaning="The time of the knot's slice"),
        number("level", meaning="The spot at the knot"),
        number("value", meaning="The local volatility or the leverage there"),
    ),
)
SURFACES = Table(
    "surfaces",
    "The groups of one underlying's quotes that are each fitted as one: all of them, or those of each expiry.",
    (
        replace(_T, meaning="The time to the group's one expiry; empty if it has all"),
        count("expiries", meaning="How many expiries it has; on rates, how many periods its options have"),
        count("quotes", meaning="How many quotes it has"),
        text("error", meaning="Why it cannot be fitted"),
    ),
)
ENDS = Table(
    "ends",
    "Where the search from each start ended.",
    (
        _NUMBER,
        count("start", meaning="Which of the fit's starts it was, counted from 0"),
        Column("point", pl.List(pl.Float64), "The free parameters, in the coordinates of the search"),
        number("cost", meaning="The sum that the search minimises, at that point"),
    ),
)
FOUND = Table(
    "found",
    "The fits before they are ranked, with every column and with their parameters as a list.",
    (
        *(replace(column, sparse=False) for column in FITS.columns),
        Column("parameters", pl.List(pl.Struct({one.name: one.dtype for one in _PARAMETER})), "Its parameters' rows"),
    ),
)

# Curves, and options on rates. Rates, prices and their errors are decimals.

CURVE_FIT = Table(
    "curve_fit",
    "Each quote that the curve is built from, beside the rate that the curve gives it.",
    (
        text("basis", meaning="What is quoted, such as a deposit, a future or a swap"),
        text("tenor", meaning="Its tenor, like 5Y"),
        date("start_date", meaning="The day from which it accrues"),
        date("end_date", meaning="The day on which it ends"),
        number("t", unit="years", meaning="The time to its end"),
        number("quote", meaning="The quoted rate"),
        number("repriced", meaning="Its rate on the curve"),
        number("error", meaning="The repriced rate less the quoted one"),
        number("convexity", meaning="What is taken off a future's rate"),
        number("discount", meaning="The discount factor at its end"),
    ),
)
CURVE_POINTS = Table(
    "curve_points",
    "The curve at each of its nodes, and at every month.",
    (
        date("date", meaning="The day"),
        number("t", unit="years", meaning="The time to that day"),
        number("discount", meaning="The discount factor"),
        number("zero", meaning="The continuous zero rate"),
        number("forward", meaning="The continuous forward rate over the day before, or over the first day"),
        number("par_rate", meaning="The splined par rate, with the construction `two_step`"),
        flag("node", meaning="Whether the day is a node of the curve"),
    ),
)

_ON_RATES = (
    text("instrument", meaning="A cap, floor or swaption; for a quote of the curve, its basis"),
    text("right", meaning="Payer, receiver or straddle"),
    text("expiry", meaning="When the option expires, as a tenor like 1Y; empty for a cap or floor from spot"),
    text("tenor", meaning="How long the instrument runs, like 5Y"),
)
_START = date("start", meaning="The day from which a quote of the curve accrues, if it states one")
_STRIKE = number("strike", meaning="The option's strike, as a rate")
_RATE = number("rate", meaning="The quoted rate; empty for an option")
_OPTION_PRICE = number("price", meaning="The option's price, paid today for a notional of 1")
_BLACK_VOL = number("black_vol", meaning="The option's Black volatility")
_OPTION_QUOTE = (_OPTION_PRICE, _BLACK_VOL, number("normal_vol", meaning="The option's normal volatility"))

RATE_OPTIONS = Table("rate_options", "The quoted caps, floors and swaptions.", (*_ON_RATES, _STRIKE, *_OPTION_QUOTE))
RATE_TARGETS = Table(
    "targets",
    "The quotes of a job on rates: those of its curve, and then those of its options.",
    (*_ON_RATES, _START, _STRIKE, _RATE, *_OPTION_QUOTE),
)
RATE_DROPPED = Table("dropped", "The options on rates that are not fitted.", (*RATE_OPTIONS.columns, _REASON))
RATE_RESIDUALS = Table(
    "residuals",
    "Each rate and option of each fit, beside the model's.",
    (
        *_FIT,
        *_ON_RATES,
        _START,
        _STRIKE,
        replace(_T, meaning="The time to an option's expiry, or to the end of a quote of the curve"),
        number("forward", meaning="The forward rate that the option is on"),
        _RATE,
        number("model_rate", meaning="The model's rate"),
        _OPTION_PRICE,
        _MODEL_PRICE,
        number("error", meaning="The model's rate or price less the quoted one"),
        number("vol", meaning="The option's normal volatility"),
        number("model_vol", meaning="The normal volatility of the model's price; 0 if that has no time value"),
        _VOL_ERROR,
        _BLACK_VOL,
        number("model_black_vol", meaning="The Black volatility of the model's price"),
    ),
)


def conformed(frame: pl.DataFrame, table: Table) -> pl.DataFrame:
    """The frame in the table's columns and types, with an empty cell in place of each NaN."""
    return table.conformed(frame).fill_nan(None)
