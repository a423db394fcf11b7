"""Option prices with known parameters, at a spot of 100, r = 3% and q = 1%."""

import datetime as dt

import numpy as np
import polars as pl

import closebell
from tests.books import AS_OF, quantlib_pricer

MARKET = {"spot": 100.0, "r": 0.03, "q": 0.01}
HESTON = {"v0": 0.04, "kappa": 1.5, "theta": 0.06, "sigma": 0.6, "rho": -0.7}
DAYS = (14, 30, 91, 182, 365, 730)


def _options(days, reach=(-2, 1.5), count=12):
    rows = [(day, day / 365, z) for day in days for z in np.linspace(*reach, count)]
    options, t = pl.DataFrame(rows, ["days", "t", "z"], orient="row"), pl.col("t")
    return options.select(
        "days",
        "t",
        strike=100 * (0.2 * t.sqrt() * pl.col("z")).exp(),
        right=pl.when(pl.col("z") > 0).then(pl.lit("call")).otherwise(pl.lit("put")),
        forward=100 * (0.02 * t).exp(),
        discount=(-0.03 * t).exp(),
    )


def quantlib_price(**option):
    expiry = AS_OF + dt.timedelta(option["days"])
    return quantlib_pricer({"instrument": "european", "expiry": expiry} | MARKET | option)(100.0)


def heston_prices(parameters, days=DAYS, **spread):
    options = _options(days, **spread)
    prices = [quantlib_price(**option, **parameters, model="heston") for option in options.to_dicts()]
    return options.drop("days").with_columns(price=pl.Series(prices))


def model_prices(model, parameters, days=DAYS):
    """By our own pricers, which other tests hold against outside values."""
    options = _options(days).drop("days")
    terms = {name: options[name].to_numpy() for name in ("right", "strike", "t")}
    return options.with_columns(price=closebell.price(model=model, **terms, **MARKET, **parameters), spot=100.0)


def chain(instrument="european", half_spread=0.01, days=(30, 182, 365), **model):
    """Calls and puts on A by QuantLib, at strikes from 80 to 120."""
    rows = []
    for day in days:
        for strike in range(80, 121, 5):
            for right in ("call", "put"):
                terms = {"strike": float(strike), "right": right, "instrument": instrument}
                price = quantlib_price(days=day, **terms, **model or HESTON | {"model": "heston"})
                quote = {"bid": max(price - half_spread, 0), "ask": price + half_spread}
                rows.append({"underlying": "A", "expiry": AS_OF + dt.timedelta(day), **terms, **quote})
    return pl.DataFrame(rows)
