"""A made-up book with its market and history, and QuantLib to price it."""

import datetime as dt
from typing import NamedTuple

import numpy as np
import polars as pl
import QuantLib as ql
from scipy.signal import lfilter

AS_OF = dt.date(2024, 3, 15)
HESTON = ("v0", "kappa", "theta", "sigma", "rho")
TENORS = {"1 Mo": 1 / 12, "6 Mo": 0.5, "1 Yr": 1, "2 Yr": 2, "10 Yr": 10}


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


class Levels(NamedTuple):
    """Histories of volatilities and rates, on the days of a book's closes."""

    vol_history: pl.DataFrame
    rate_history: pl.DataFrame

    def write(self, folder):
        """The keys that make a risk job move them."""
        for name, table in self._asdict().items():
            table.write_csv(folder / f"{name}.csv")
        return {name: str(folder / f"{name}.csv") for name in self._fields} | {"vol_unit": "decimal"}

    def scenarios(self, book, row):
        """A position's spot, shift of volatility and shift of the rate in each of the book's days up to AS_OF."""
        known, name = pl.col("date") <= AS_OF, row["underlying"]
        closes, vols = (table.filter(known)[name].to_numpy() for table in (book.history, self.vol_history))
        by_tenor = np.diff(self.rate_history.filter(known).select(*TENORS).to_numpy(), axis=0) / 100
        t = ((row["expiry"] or AS_OF) - AS_OF).days / 365
        shares = [np.interp(t, list(TENORS.values()), own) for own in np.eye(len(TENORS))]
        return np.column_stack((row["spot"] * closes[1:] / closes[:-1], np.diff(vols), by_tenor @ shares))


def make_levels(book, seed=0):
    """Volatilities move by about a point a day, with fat tails, and rates by about five basis points."""
    rng, dates, names = np.random.default_rng(seed + 1), book.history["date"], book.market["underlying"]
    shocks = 0.006 * (rng.standard_t(4, (len(dates), 1)) + rng.standard_t(4, (len(dates), len(names))))
    vols = 0.6 + lfilter([1], [1, -0.97], shocks, axis=0)
    steps = 0.04 * rng.standard_t(5, (len(dates), 1)) + 0.015 * rng.standard_normal((len(dates), len(TENORS)))
    return Levels(
        pl.DataFrame({"date": dates, **dict(zip(names, vols.round(6).T, strict=True))}),
        pl.DataFrame({"date": dates, **dict(zip(TENORS, (6 + steps.cumsum(axis=0)).round(2).T, strict=True))}),
    )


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
    """A function from spot to the unit price of a position, given beside its market. It may shift volatility and rate.

    With `paid`, the days and amounts of cash dividends, `scheme` is the steps and the nodes of a grid.
    """
    if row["instrument"] == "stock":
        return lambda spot, *_: spot
    today, basis = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    quotes = {name: ql.SimpleQuote(row[name]) for name in ("r", "q", "sigma")} | {"spot": ql.SimpleQuote(1.0)}
    handles = {name: ql.QuoteHandle(quote) for name, quote in quotes.items()}
    r, q = (ql.YieldTermStructureHandle(ql.FlatForward(today, handles[name], basis)) for name in "rq")
    if is_heston := row.get("model") == "heston":
        model = ql.HestonModel(ql.HestonProcess(r, q, handles["spot"], *(row[name] for name in HESTON)))
        engine = ql.ExponentialFittingHestonEngine(model)
    else:
        vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), handles["sigma"], basis))
        engine = _black_scholes_engine(row, ql.BlackScholesMertonProcess(handles["spot"], q, r, vol), scheme, today)
    expiry = today + (row["expiry"] - AS_OF).days - days_later
    exercise = ql.AmericanExercise(today, expiry) if row["instrument"] == "american" else ql.EuropeanExercise(expiry)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if row["right"] == "call" else ql.Option.Put, float(row["strike"]))
    option = ql.VanillaOption(payoff, exercise)
    option.setPricingEngine(engine)

    def price(spot, vol_shift=None, rate_shift=0.0):
        quotes["spot"].setValue(float(spot))
        if vol_shift is not None:
            quotes["r"].setValue(row["r"] + rate_shift)
            if is_heston:
                theta, v0 = ((row[name] ** 0.5 + vol_shift) ** 2 for name in ("theta", "v0"))
                model.setParams(ql.Array([theta, row["kappa"], row["sigma"], row["rho"], v0]))
            else:
                quotes["sigma"].setValue(max(row["sigma"] + vol_shift, 1e-4))
        return option.NPV()

    return price


def _black_scholes_engine(row, process, scheme, today):
    if paid := row.get("paid"):
        dividends = ql.DividendVector([today + day for day, _ in paid], [amount for _, amount in paid])
        return ql.FdBlackScholesVanillaEngine(process, dividends, *scheme)
    if row["instrument"] == "american":
        return ql.QdFpAmericanEngine(process, getattr(ql.QdFpAmericanEngine, f"{scheme}Scheme")())
    return ql.AnalyticEuropeanEngine(process)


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
