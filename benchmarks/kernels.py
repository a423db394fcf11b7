"""The kernels beside QuantLib, on one thread, with strikes and spots near 100."""

import itertools
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import QuantLib as ql

import closebell
from benchmarks.table import Row
from pricing.batch import Accuracy, Batch, spot_moves
from pricing.kernels.jit import Vector
from pricing.methods import american

TODAY = ql.Date(28, 6, 2024)
HESTON = {"v0": 0.04, "kappa": 1.5, "theta": 0.06, "sigma": 0.6, "rho": -0.7}
PEER_SCHEMES: dict[Accuracy, str] = {"fast": "fast", "standard": "accurate"}


class Peer:
    """QuantLib at its quickest: engines and options are built once, and only quotes move."""

    def __init__(self, scheme: str = "highPrecision") -> None:
        ql.Settings.instance().evaluationDate = TODAY
        self.quotes = {name: ql.SimpleQuote(0.1) for name in ("spot", "r", "q", "sigma")}
        self.spot, r, q, sigma = (ql.QuoteHandle(quote) for quote in self.quotes.values())
        self.r, self.q = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, x, ql.Actual365Fixed())) for x in (r, q))
        volatility = ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(TODAY, ql.NullCalendar(), sigma, ql.Actual365Fixed())
        )
        process = ql.BlackScholesMertonProcess(self.spot, self.q, self.r, volatility)
        self.engines = {
            "european": ql.AnalyticEuropeanEngine(process),
            "american": ql.QdFpAmericanEngine(process, getattr(ql.QdFpAmericanEngine, f"{scheme}Scheme")()),
        }

    def move(self, **values: float) -> None:
        for name, value in values.items():
            self.quotes[name].setValue(value)

    def option(self, instrument: str, sign: float, strike: float, t: float) -> Any:
        """t is rounded to whole days."""
        end = TODAY + round(t * 365)
        exercise = ql.AmericanExercise(TODAY, end) if instrument == "american" else ql.EuropeanExercise(end)
        option = ql.VanillaOption(ql.PlainVanillaPayoff(int(sign), strike), exercise)
        option.setPricingEngine(self.engines[instrument])
        return option

    def pricer(self, batch: Batch, instrument: str = "american") -> Callable[[], Vector]:
        """Builds each distinct option ahead of the timing."""
        terms = list(zip(*(batch[name].tolist() for name in ("sign", "strike", "t")), strict=True))
        options = {term: self.option(instrument, *term) for term in set(terms)}
        markets = list(zip(*(batch[name].tolist() for name in self.quotes), strict=True))

        def price(option: Any, market: tuple[float, ...]) -> float:
            for quote, value in zip(self.quotes.values(), market, strict=True):
                quote.setValue(value)
            return float(option.NPV())

        return lambda: np.array([price(options[term], market) for term, market in zip(terms, markets, strict=True)])


def timed(work: Callable[[], Any], units: int, repeats: int) -> tuple[float, Any]:
    """The least CPU time for one unit, and the result."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times) / units, result


def rmse(errors: Vector) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def put_grid(rng: np.random.Generator) -> Batch:
    """After the test set of Andersen, Lake and Offengenden, nudged so that no two puts share a boundary."""
    days, r, q, spot, sigma = np.transpose(
        list(
            itertools.product(
                (30, 91, 182, 273, 365),
                (0.02, 0.04, 0.06, 0.08, 0.1),
                (0, 0.04, 0.08, 0.12),
                (25, 50, 80, 90, 100, 110, 120, 150, 175, 200),
                (0.1, 0.2, 0.4, 0.6),
            )
        )
    )
    return Batch.of(sign=-1, spot=spot, strike=100, t=days / 365, r=r, q=q, sigma=sigma * rng.uniform(1, 1.01, len(r)))


def book(rng: np.random.Generator, size: int) -> Batch:
    """Calls and puts of up to two years, within 25% of the money."""
    return Batch.of(
        sign=rng.choice([-1, 1], size),
        spot=100,
        strike=rng.uniform(75, 125, size),
        t=rng.integers(5, 730, size) / 365,
        r=rng.uniform(0.01, 0.07, size),
        q=rng.uniform(0, 0.06, size),
        sigma=rng.uniform(0.15, 0.55, size),
    )


def arguments(batch: Batch, *but: str) -> dict[str, Any]:
    return {name: column for name, column in batch.columns.items() if name not in ("sign", *but)}


def american_prices(rng: np.random.Generator, accuracy: Accuracy) -> Row:
    puts = put_grid(rng)
    sample = rng.choice(len(puts), 1000, replace=False)
    exact, inputs = Peer().pricer(puts.take(sample))(), arguments(puts)
    theirs, peer = timed(Peer(PEER_SCHEMES[accuracy]).pricer(puts), len(puts), 3)
    ours, prices = timed(
        lambda: closebell.price(instrument="american", right="put", accuracy=accuracy, **inputs), len(puts), 10
    )
    errors = f"RMSE {rmse(prices[sample] - exact):.1e}, QuantLib {rmse(peer[sample] - exact):.1e}"
    return Row(f"American put, `{accuracy}`, own boundary", ours, theirs, errors)


def american_scenarios(rng: np.random.Generator, accuracy: Accuracy) -> Row:
    options, factors = book(rng, 2000), np.exp(0.008 * rng.standard_t(4, (2, 500)).sum(axis=0))
    moves, sample = spot_moves(factors, np.zeros(len(options))), 20
    ours, prices = timed(lambda: american.revalue(options, moves, accuracy), len(options), 5)
    moved = options.take(np.repeat(np.arange(sample), len(factors))).replace(spot=np.tile(100 * factors, sample))
    theirs, peer = timed(Peer(PEER_SCHEMES[accuracy]).pricer(moved), sample, 2)
    errors = f"Largest difference {np.abs(prices[:sample].ravel() - peer).max():.1e}"
    return Row(f"American option at 500 spots, `{accuracy}`", ours, theirs, errors)


def american_greeks(rng: np.random.Generator, accuracy: Accuracy) -> Row:
    options = book(rng, 4000)
    ours, _ = timed(lambda: american.greeks(options, accuracy), len(options), 5)
    one_price, _ = timed(Peer(PEER_SCHEMES[accuracy]).pricer(options.take(slice(100))), 100, 1)
    return Row(f"American price and Greeks, `{accuracy}`", ours, 8 * one_price, "QuantLib bumps, with 8 prices")


def heston_prices(rng: np.random.Generator) -> Row:
    t = np.repeat([7, 14, 30, 61, 91, 182, 365, 730, 1095, 1825], 200) / 365
    strike, peer = 100 * np.exp(rng.uniform(-3, 2, len(t)) * 0.2 * np.sqrt(t)), Peer()
    peer.move(spot=100, r=0.03, q=0.01)
    model = ql.HestonModel(ql.HestonProcess(peer.r, peer.q, peer.spot, *HESTON.values()))
    peer.engines["european"] = ql.ExponentialFittingHestonEngine(model)
    calls = [peer.option("european", 1, *terms) for terms in zip(strike, t, strict=True)]
    theirs, expected = timed(lambda: [call.recalculate() or call.NPV() for call in calls], len(t), 3)
    inputs: dict[str, Any] = {"spot": 100, "strike": strike, "t": t, "r": 0.03, "q": 0.01, **HESTON}
    ours, prices = timed(lambda: closebell.price(model="heston", right="call", **inputs), len(t), 10)
    errors = f"Largest difference {np.abs(prices - expected).max():.1e}"
    return Row("Heston call, 200 strikes an expiry", ours, theirs, errors)


def black_scholes_greeks(rng: np.random.Generator) -> Row:
    calls, peer = book(rng, 10_000), Peer()
    inputs = arguments(calls)
    ours, greeks = timed(lambda: closebell.greeks(right="call", **inputs), len(calls), 10)
    markets = [dict(zip(inputs, row, strict=True)) for row in np.transpose(list(inputs.values()))[:200].tolist()]
    options = [peer.option("european", 1, row.pop("strike"), row.pop("t")) for row in markets]

    def measures(option: Any, market: dict[str, float]) -> tuple[float, ...]:
        peer.move(**market)
        return option.NPV(), option.delta(), option.gamma(), option.vega(), option.theta(), option.rho()

    theirs, expected = timed(lambda: np.array(list(map(measures, options, markets))), len(markets), 3)
    errors = f"Largest difference in price {np.abs(greeks['price'][: len(markets)] - expected[:, 0]).max():.1e}"
    return Row("Black-Scholes price and Greeks", ours, theirs, errors)


def implied_volatilities(rng: np.random.Generator) -> Row:
    size = 10_000
    t, sigma = rng.uniform(0.02, 3, size), rng.uniform(0.05, 1, size)
    strike = 100 * np.exp(rng.uniform(0, 4, size) * sigma * np.sqrt(t))
    calls: dict[str, Any] = {"right": "call", "spot": 100, "strike": strike, "t": t}
    prices = closebell.price(sigma=sigma, **calls)
    ours, found = timed(lambda: closebell.implied_vol(price=prices, **calls), size, 10)
    quotes = list(zip(strike.tolist(), prices.tolist(), strict=True))

    def peer() -> list[float]:
        rest = (1.0, 0.0, ql.nullDouble(), 1e-12)
        return [ql.blackFormulaImpliedStdDev(ql.Option.Call, k, 100.0, price, *rest) for k, price in quotes]

    theirs, deviations = timed(peer, size, 3)
    errors = [np.abs(values / sigma - 1).max() for values in (found, deviations / np.sqrt(t))]
    return Row("Implied volatility", ours, theirs, "Largest relative error {:.1e}, QuantLib {:.1e}".format(*errors))


def rows() -> Iterator[Row]:
    for american_benchmark in (american_prices, american_scenarios, american_greeks):
        for accuracy in PEER_SCHEMES:
            yield american_benchmark(np.random.default_rng(1), accuracy)
    for benchmark in (heston_prices, black_scholes_greeks, implied_volatilities):
        yield benchmark(np.random.default_rng(1))
