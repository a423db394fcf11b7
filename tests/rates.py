"""A made-up dollar curve with its history, and instruments on it as QuantLib has them."""

import datetime as dt

import numpy as np
import polars as pl
import QuantLib as ql

AS_OF = dt.date(2024, 3, 15)
QUOTES = {"1M": 0.0531, "3M": 0.0535, "6M": 0.0529, "1Y": 0.051, "2Y": 0.0465, "3Y": 0.0441}
QUOTES |= {"5Y": 0.0418, "7Y": 0.0409, "10Y": 0.0404, "15Y": 0.0402, "20Y": 0.0395, "30Y": 0.0374}
DAYS = ql.JointCalendar(ql.UnitedStates(ql.UnitedStates.Settlement), ql.UnitedKingdom())
ROLL, THIRTY = ql.ModifiedFollowing, ql.Thirty360(ql.Thirty360.BondBasis)


def as_ql(date):
    return ql.Date(date.day, date.month, date.year)


def curve_history(days, seed=0, as_of=AS_OF):
    """Daily quotes as date, kind, tenor and rate, which end at QUOTES."""
    random, place = np.random.default_rng(seed), np.linspace(-1, 1, len(QUOTES))
    moves = random.normal(0, [5e-4, 2e-4], (days, 2)) @ [np.ones(len(place)), place]
    moves += random.normal(0, 3e-5, moves.shape)
    levels = np.array([*QUOTES.values()]) + np.vstack([-moves[::-1].cumsum(axis=0)[::-1], 0 * place])
    dates = pl.DataFrame({"date": np.busday_offset(as_of, np.arange(-days, 1))})
    tenors = pl.DataFrame({"kind": ["deposit" if "M" in tenor else "swap" for tenor in QUOTES], "tenor": [*QUOTES]})
    return dates.join(tenors, how="cross", maintain_order="left_right").with_columns(rate=levels.round(6).ravel())


class QuantLibDesk:
    """Use it within ql.SavedSettings()."""

    def __init__(self, history):
        ql.Settings.instance().evaluationDate = today = as_ql(history["date"].max())
        self.levels = history["rate"].to_numpy().reshape(-1, len(QUOTES))
        self.quotes, self.curve = (
            [ql.SimpleQuote(rate) for rate in self.levels[-1]],
            ql.RelinkableYieldTermStructureHandle(),
        )
        terms = (2, ql.USDCurrency(), ql.UnitedKingdom(), ROLL, False, ql.Actual360())
        self.index = ql.IborIndex("made up", ql.Period("3M"), *terms, self.curve)
        self.index.clearFixings()
        for date, rate in history.filter(tenor="3M").select("date", "rate").rows():
            if self.index.isValidFixingDate(as_ql(date)):
                self.index.addFixing(as_ql(date), rate)
        plain = ql.IborIndex("for the curve", ql.Period("3M"), 2, ql.USDCurrency(), DAYS, ROLL, False, ql.Actual360())
        helpers = [
            ql.DepositRateHelper(ql.QuoteHandle(quote), ql.Period(tenor), 2, DAYS, ROLL, False, ql.Actual360())
            if "M" in tenor
            else ql.SwapRateHelper(ql.QuoteHandle(quote), ql.Period(tenor), DAYS, ql.Semiannual, ROLL, THIRTY, plain)
            for tenor, quote in zip(QUOTES, self.quotes, strict=True)
        ]
        self.curve.linkTo(ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed()))
        self.curve.enableExtrapolation()
        self._engine = ql.DiscountingSwapEngine(self.curve)

    def move(self, shifts):
        for quote, rate in zip(self.quotes, self.levels[-1] + shifts, strict=True):
            quote.setValue(rate)

    def schedule(self, start, maturity, tenor):
        backward = ql.DateGeneration.Backward
        return ql.Schedule(as_ql(start), as_ql(maturity), ql.Period(tenor), DAYS, ROLL, ROLL, backward, False)

    def swap(self, right, rate, start, maturity, notional=1.0, spread=0.0):
        fixed, floating = (self.schedule(start, maturity, tenor) for tenor in ("6M", "3M"))
        side = ql.Swap.Payer if right == "payer" else ql.Swap.Receiver
        swap = ql.VanillaSwap(side, notional, fixed, rate, THIRTY, floating, self.index, spread, ql.Actual360())
        swap.setPricingEngine(self._engine)
        return swap


def swap_book(count, seed=0):
    """Running and forward swaps of up to 29 years, in 20 books."""
    random = np.random.default_rng(seed)
    start = np.datetime64(AS_OF) + random.integers(-330, 200, count)
    maturity = pl.Series(start).dt.offset_by(pl.Series([f"{years}y" for years in random.integers(2, 29, count)]))
    return pl.DataFrame(
        {
            "id": [f"S{row}" for row in range(count)],
            "book": [f"B{book}" for book in random.integers(0, 20, count)],
            "instrument": "swap",
            "right": random.choice(["payer", "receiver"], count),
            "rate": random.uniform(0.02, 0.06, count).round(5),
            "start": start,
            "maturity": maturity,
            "notional": random.integers(1, 100, count) * 1e6,
        }
    )
