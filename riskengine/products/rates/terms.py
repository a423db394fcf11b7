"""The terms of bonds, swaps and options on rates, and their checks."""

import datetime as dt

import numpy as np
import polars as pl

from pricing.rates.conventions import FREQUENCIES
from pricing.rates.dates import DAY_COUNT_NAMES, as_dates
from pricing.rates.holdings import OPTIONS, SWAPS, Holdings
from riskengine.market.tables import BLACK_VOL, DECIMAL, FIXING, NORMAL_VOL, RATE_VOLS
from riskengine.products.options.terms import START, START_IN_RANGE
from riskengine.rows import floats, texts
from riskengine.tables import Column, Rule, date, number, text

LATEST_MATURITY = dt.date(2200, 12, 31)
LARGEST_BOND_STRIKE = 5  # for a face value of 1


def _rate(name: str, meaning: str, largest: float = 1) -> Column:
    return number(name, meaning=meaning, unit=DECIMAL, low=-largest, high=largest)


FIXINGS = (
    _rate("fixing", "The rate of the first floating period that is not yet paid", FIXING.high),
    _rate("next_fixing", "The rate of the second, once it is fixed", FIXING.high),
)
COLUMNS = (
    START,
    date("maturity", meaning="The day of the last payment"),
    text("day_count", meaning="How the fixed leg or the coupon counts days", words=DAY_COUNT_NAMES),
    _rate("rate", "The coupon, the fixed rate, or the strike of a cap or a swaption"),
    _rate("spread", "What a swap's floating leg pays above its rate", 0.4),
    number("frequency", meaning="The fixed payments in a year"),
    number("float_frequency", meaning="The floating payments in a year"),
    *FIXINGS,
    NORMAL_VOL,
    BLACK_VOL,
)
OF_THE_DAY = (*(column.name for column in FIXINGS), *RATE_VOLS)  # the other terms make the contract
RESULTS = (
    number("dv01", meaning="The gain if every quote of the curve rises by a basis point", unit="money"),
    number(
        "par_rate", meaning="The fixed rate at which the swap, or a swaption's swap, is worth nothing", unit=DECIMAL
    ),
    number("accrued_interest", meaning="The part of a bond's price that is interest", unit="for a face value of 1"),
)


def is_one_of(*instruments: str) -> pl.Expr:
    """Whether a position is in one of these instruments."""
    return pl.col("instrument").is_in(instruments)


def _is_none_of(name: str, allowed: list[str] | list[float]) -> pl.Expr:
    return ~pl.col(name).is_in(allowed).fill_null(False)


_maturity, _expiry, _start, _strike = map(pl.col, ("maturity", "expiry", "start", "strike"))
RULES = (
    Rule("maturity", _maturity.is_null(), "this needs its maturity, but has {}"),
    Rule("expiry", is_one_of(*OPTIONS) & _expiry.is_null(), "an option needs its expiry, but has {}"),
    Rule("expiry", is_one_of(*OPTIONS) & (_expiry >= _maturity), "{} is not before the maturity"),
    Rule(
        "expiry",
        ~is_one_of(*OPTIONS) & _expiry.ne_missing(_maturity),
        "{} is not the maturity, and only an option has both",
    ),
    Rule("maturity", _maturity > LATEST_MATURITY, "{} is too far away"),
    START_IN_RANGE,
    Rule("start", _start >= _maturity, "{} is not before the maturity"),
    Rule(
        "start",
        is_one_of("swaption") & (_start < _expiry),
        "{} is before the expiry, but it is the day when the swap starts",
    ),
    Rule(
        "strike",
        is_one_of("bond_option") & ~_strike.is_between(0, LARGEST_BOND_STRIKE, "none").fill_null(False),
        "this needs a price for a face value of 1, such as 0.985, but has {}",
    ),
    Rule(
        "rate",
        ~is_one_of("zero_bond", "bond_option") & pl.col("rate").is_null(),
        "this needs its coupon, fixed rate or strike, but has {}",
    ),
    Rule("black_vol", pl.all_horizontal(pl.col(*RATE_VOLS).is_not_null()), "{} stands beside a normal_vol"),
    *(
        Rule(
            name,
            pl.col(name).is_not_null() & _is_none_of(name, list(map(float, FREQUENCIES))),
            f"{{}} is not the payments in a year: {', '.join(map(str, FREQUENCIES))}",
        )
        for name in ("frequency", "float_frequency")
    ),
    # A call on a swaption is a payer to some desks and a receiver to others.
    Rule(
        "right",
        is_one_of(*SWAPS, "swaption") & _is_none_of("right", ["payer", "receiver"]),
        "this needs the side of its fixed leg, payer or receiver, but has {}",
    ),
    Rule("right", is_one_of("bond_option") & _is_none_of("right", ["call", "put"]), "{} is neither call nor put"),
)


def holdings_of(positions: pl.DataFrame) -> Holdings:
    """Positions that have all of `COLUMNS`, as the arrays that the numerics take."""
    gains_as_rates_rise = pl.col("right").is_in(("payer", "put")).fill_null(False) | is_one_of("cap")
    table = positions.with_columns(
        sign=pl.when(gains_as_rates_rise).then(1.0).otherwise(-1.0), rate=pl.col("rate").fill_null(0)
    )
    columns: dict[str, np.ndarray] = {
        name: as_dates(table[name].to_numpy()) for name in ("start", "maturity", "expiry")
    }
    columns |= {"instrument": texts(table, "instrument").astype(str), "day_count": texts(table, "day_count")}
    return Holdings._make(columns[name] if name in columns else floats(table, name) for name in Holdings._fields)
