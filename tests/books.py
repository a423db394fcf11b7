"""A made-up book with its market and history, and QuantLib to price it."""

import datetime as dt
from typing import NamedTuple

import numpy as np
import polars as pl
import QuantLib as ql

AS_OF = dt.date(2024, 3, 15)
HESTON = ("v0", "kappa", "theta", "sigma", "rho")


class Book(NamedTuple):
    positions: pl.DataFrame
    market: pl.DataFrame
    history: pl.DataFrame

    def write(self, folder, **keys):
        """The keys of a risk job on this book."""
        for name, table in self._asdict().items():
            table.write_csv(folder / f"{name}.csv")
        files = {name: str(folder / f"{name}.csv") for name in self._fields}
        return {"kind": "risk", "as_of": AS_OF, **files, **keys}

    def held(self):
        """Each position with its underlying's market."""
        return self.positions.join(self.market, on="underlying", maintain_order="left").to_dicts()


def make_book(positions, underlyings, days, seed=0):
    """Every fourth underlying follows Heston. On the rest, 70% are American, 25% European and 5% shares."""
    rng = np.random.default_rng(seed)
    market = _market(rng, underlyings)
    own = market[rng.integers(underlyings, size=positions)]
    styles = rng.choice(["american", "european", "stock"], positions, p=[0.7, 0.25, 0.05])
    styles[(own["model"] == "heston").to_numpy()] = "european"
    is_option = pl.col("instrument") != "stock"
    table = pl.DataFrame(
        {
            "id": [f"trade-{number}" for number in range(positions)],
            "book": rng.choice(["flow", "hedges", "prop"], positions),
            "underlying": own["underlying"],
            "instrument": styles,
            "right": rng.choice(["call", "put"], positions),
            "strike": (own["spot"] * rng.uniform(0.75, 1.25, positions)).round(1),
            "expiry": np.datetime64(AS_OF) + rng.integers(5, 730, positions),
            "quantity": rng.integers(1, 40, positions) * rng.choice([-1, 1], positions),
        }
    ).with_columns(
        pl.when(is_option).then(pl.col("right", "strike", "expiry")),
        multiplier=pl.when(is_option).then(100).otherwise(1),
    )
    return Book(table, market, _history(rng, market["underlying"], days))


def _market(rng, count):
    heston = np.arange(count) % 4 == 3
    ranges = {"spot": (20, 400), "r": (0.01, 0.07), "q": (0, 0.06), "sigma": (0.15, 0.55)}
    heston_ranges = {"v0": (0.02, 0.09), "kappa": (1, 4), "theta": (0.03, 0.09), "rho": (-0.8, -0.3)}
    columns = {name: rng.uniform(*ends, count) for name, ends in ranges.items()}
    columns |= {name: np.where(heston, rng.uniform(*ends, count), np.nan) for name, ends in heston_ranges.items()}
    names = {
        "underlying": [f"S{number}" for number in range(count)],
        "model": np.where(heston, "heston", "black_scholes"),
    }
    return pl.DataFrame(names | columns, nan_to_null=True)


def _history(rng, names, days):
    """So many returns up to AS_OF, and ten after it, which no job may use."""
    dates = np.busday_offset(AS_OF, np.arange(-days, 11))
    returns = 0.008 * (rng.standard_t(4, (len(dates), 1)) + rng.standard_t(4, (len(dates), len(names))))
    closes = (100 * np.exp(returns.cumsum(axis=0))).round(6)
    return pl.DataFrame({"date": dates, **dict(zip(names, closes.T, strict=True))})


def quantlib_pricer(row, scheme="highPrecision", days_later=0):
    """A function from spot to the unit price of a position, given beside its market."""
    if row["instrument"] == "stock":
        return lambda spot: spot
    today = ql.Settings.instance().evaluationDate
    expiry, basis, quote = today + (row["expiry"] - AS_OF).days - days_later, ql.Actual365Fixed(), ql.SimpleQuote(1.0)
    r, q = (ql.YieldTermStructureHandle(ql.FlatForward(today, row[name], basis)) for name in "rq")
    exercise = ql.EuropeanExercise(expiry)
    if row.get("model") == "heston":
        process = ql.HestonProcess(r, q, ql.QuoteHandle(quote), *(row[name] for name in HESTON))
        engine = ql.ExponentialFittingHestonEngine(ql.HestonModel(process))
    else:
        vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), row["sigma"], basis))
        process = ql.BlackScholesMertonProcess(ql.QuoteHandle(quote), q, r, vol)
        engine = ql.AnalyticEuropeanEngine(process)
        if row["instrument"] == "american":
            engine = ql.QdFpAmericanEngine(process, getattr(ql.QdFpAmericanEngine, f"{scheme}Scheme")())
            exercise = ql.AmericanExercise(today, expiry)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if row["right"] == "call" else ql.Option.Put, float(row["strike"]))
    option = ql.VanillaOption(payoff, exercise)
    option.setPricingEngine(engine)

    def price(spot):
        quote.setValue(float(spot))
        return option.NPV()

    return price


def as_toml(keys):
    def value(given):
        if isinstance(given, dict):
            return "{ " + ", ".join(f"{name!r} = {value(item)}" for name, item in given.items()) + " }"
        if isinstance(given, list):
            return f"[{', '.join(map(value, given))}]"
        if isinstance(given, bool | dt.date):
            return str(given).lower()
        return repr(given)

    return "".join(f"{name} = {value(item)}\n" for name, item in keys.items())
