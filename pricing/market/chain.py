"""From one underlying's option quotes to its forwards and smiles."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.batch import POINT, Accuracy, Batch
from pricing.catalogue import PricingError
from pricing.implied import SOLVERS
from pricing.kernels.jit import Vector
from pricing.market import parity, smoothing
from pricing.market.curve import Curve
from pricing.market.surface import Smile
from pricing.methods import closed_form

Rows = NDArray[np.int64]

NEAREST_PAIRS = 12  # of each expiry, for its forward
LEAST_SPREAD = 1e-9  # of spot, so that a quote with no spread has a finite weight
WIDEST_IN_THE_MONEY = 0.02  # half spread, in volatility, at which such a quote still says something about the smile
MOST_ROUNDS = 30
SETTLED = 1e-7  # the change in any forward or discount factor that ends the rounds
MOST_CARRY = 3.0  # |ln(forward / spot)| beyond which the spot cannot belong to these quotes


class Quotes(NamedTuple):
    root: NDArray[Any]
    american: NDArray[np.bool_]
    sign: Vector
    strike: Vector
    t: Vector
    bid: Vector  # NaN if there is none
    ask: Vector


class ChainFit(NamedTuple):
    smiles: list[Smile]
    curve: Curve
    dropped: NDArray[np.object_]  # for each quote, why it was not used, or ""
    sigma: Vector  # for each quote that was, the volatility of its mid


class _Expiry(NamedTuple):
    """The usable quotes of one root and expiry. `calls` and `puts` are the pairs that parity rests on."""

    root: str
    t: float
    rows: Rows
    calls: Rows
    puts: Rows


class _Chain:
    def __init__(self, spot: float, quotes: Quotes, accuracy: Accuracy) -> None:
        self.spot, self.quotes, self.accuracy = spot, quotes, accuracy
        self.mid = (quotes.bid + quotes.ask) / 2
        self.half_spread = np.maximum((quotes.ask - quotes.bid) / 2, LEAST_SPREAD * spot)
        # Each quote's market, which `solve_carries` fills in.
        self.r, self.carry = np.zeros(len(self.mid)), np.zeros(len(self.mid))

    def expiries(self, usable: NDArray[np.bool_], pair_count: int) -> list[_Expiry]:
        quotes, found = self.quotes, []
        for root in np.unique(quotes.root[usable]).tolist():
            of_root = np.flatnonzero(usable & (quotes.root == root))
            for t in np.unique(quotes.t[of_root]).tolist():
                rows = of_root[quotes.t[of_root] == t]
                calls, puts = rows[quotes.sign[rows] > 0], rows[quotes.sign[rows] < 0]
                _, at_call, at_put = np.intersect1d(quotes.strike[calls], quotes.strike[puts], return_indices=True)
                calls, puts = calls[at_call], puts[at_put]
                nearest = np.argsort(np.abs(self.mid[calls] - self.mid[puts]), kind="stable")[:pair_count]
                found.append(_Expiry(root, t, rows, calls[nearest], puts[nearest]))
        return found

    def batch(self, rows: Rows, **parameters: Vector) -> Batch:
        quotes, r = self.quotes, self.r[rows]
        terms = {"sign": quotes.sign[rows], "strike": quotes.strike[rows], "t": quotes.t[rows]}
        return Batch.of(spot=self.spot, r=r, q=r - self.carry[rows], **terms, **parameters)

    def volatilities(self, rows: Rows) -> Vector:
        """For every quote: NaN unless it is among the rows and has one."""
        sigma = np.full(len(self.mid), np.nan)
        for instrument, solver in SOLVERS.items():
            own = rows[self.quotes.american[rows] == (instrument == "american")]
            if len(own):
                sigma[own] = solver(self.batch(own), self.mid[own], self.accuracy).sigma
        return sigma

    def as_europeans(self, rows: Rows) -> Vector:
        """The mids, with the early-exercise premium taken out of those American rows that have a volatility."""
        sigma, prices = self.volatilities(rows[self.quotes.american[rows]]), self.mid.copy()
        converted = np.flatnonzero(~np.isnan(sigma))
        prices[converted] = closed_form.price(self.batch(converted, sigma=sigma[converted]))
        return prices

    def pairs(self, expiry: _Expiry, prices: Vector) -> parity.Pairs:
        calls, puts = expiry.calls, expiry.puts
        half_spread = np.hypot(self.half_spread[calls], self.half_spread[puts])
        return parity.Pairs(expiry.t, self.quotes.strike[calls], prices[calls] - prices[puts], half_spread)

    def solve_carries(self, expiries: list[_Expiry], given: Curve | None) -> Curve:
        """Parity holds for Europeans only, and the premium depends on the forward: so American quotes take rounds."""
        rows = np.concatenate([side for expiry in expiries for side in (expiry.calls, expiry.puts)])
        prices = self.mid
        for _ in range(MOST_ROUNDS):
            before = np.array([self.r, self.carry])
            pairs = [self.pairs(expiry, prices) for expiry in expiries]
            curve = given or parity.implied_curve(pairs)
            self.r = curve.zero_rate(self.quotes.t)
            for expiry, own in zip(expiries, pairs, strict=True):
                forward = parity.forward(own, np.exp(-self.r[expiry.rows[0]] * expiry.t))
                if not np.exp(-MOST_CARRY) < forward / self.spot < np.exp(MOST_CARRY):
                    raise PricingError(f"its quotes imply a forward of {forward:.6g}, but its spot is {self.spot:.6g}")
                self.carry[expiry.rows] = np.log(forward / self.spot) / expiry.t
            change = np.abs(np.array([self.r, self.carry]) - before) * self.quotes.t
            if change[:, rows].max() < SETTLED or not self.quotes.american[rows].any():
                break
            prices = self.as_europeans(rows)
        return curve

    def smile(self, expiry: _Expiry, sigma: Vector, half_spread: Vector) -> Smile | None:
        rows = expiry.rows[~np.isnan(sigma[expiry.rows])]
        if not len(rows):
            return None
        carry = float(self.carry[rows[0]])
        moneyness = np.log(self.quotes.strike[rows] / self.spot) - carry * expiry.t
        out = self.quotes.sign[rows] * moneyness >= 0
        # In the money, a quote is wide and leans on the forward: it only fills a strike that has no other.
        stand_in = ~np.isin(moneyness, moneyness[out]) & (half_spread[rows] < WIDEST_IN_THE_MONEY)
        chosen = out | stand_in if (out | stand_in).any() else ~out
        knots, vols, spreads = smoothing.merge(moneyness[chosen], sigma[rows[chosen]], half_spread[rows[chosen]])
        vols = smoothing.smooth(knots, vols, spreads)
        # One forward and one discount factor cannot carry discrete dividends or a funding spread. So in the money each
        # right leaves the common smile, but only as far as its own quotes demand.
        sides = []
        for sign in (1, -1):
            own = ~out & (self.quotes.sign[rows] == sign)
            sides.append(smoothing.bend(knots, vols, sign, moneyness[own], sigma[rows[own]], half_spread[rows[own]]))
        return Smile(expiry.root, expiry.t, carry, knots, *sides)


def _first_faults(quotes: Quotes) -> NDArray[np.object_]:
    faults = {
        "expired": quotes.t <= 0,
        "zero": ~((quotes.bid > 0) & (quotes.ask > 0)),
        "crossed": quotes.bid > quotes.ask,
    }
    return np.select(list(faults.values()), list(faults), "").astype(object)


def fit_chain(spot: float, quotes: Quotes, curve: Curve | None, q: float | None, accuracy: Accuracy) -> ChainFit:
    """Without a curve, rates come from parity too. `q` serves only a chain with no call and put at any one strike."""
    if curve is None and quotes.american.any():
        raise PricingError("American quotes do not determine an interest rate: give a curve, or r in the market file")
    chain, dropped = _Chain(spot, quotes, accuracy), _first_faults(quotes)
    usable = dropped == ""
    expiries = chain.expiries(usable, NEAREST_PAIRS if curve else 4 * NEAREST_PAIRS)
    paired = sorted((expiry for expiry in expiries if len(expiry.calls)), key=lambda expiry: expiry.t)
    if paired:
        curve = chain.solve_carries(paired, curve)
        known = {expiry.t: chain.carry[expiry.rows[0]] for expiry in paired}
        carries = Curve(np.array(list(known)), np.array(list(known.values())))
        for expiry in expiries:
            if not len(expiry.calls):
                chain.carry[expiry.rows] = carries.zero_rate(np.array([expiry.t]))
    elif curve is None or q is None:
        if not expiries:
            raise PricingError("none of its quotes is usable: all are expired, zero or crossed")
        raise PricingError("no strike has both a call and a put quoted: give r and q in the market file")
    else:
        chain.r = curve.zero_rate(quotes.t)
        chain.carry = chain.r - q
    sigma = chain.volatilities(np.flatnonzero(usable))
    dropped[usable & np.isnan(sigma)] = "out_of_bounds"
    rows, half_spread = np.flatnonzero(dropped == ""), np.full(len(sigma), np.inf)
    vega = closed_form.greeks(chain.batch(rows, sigma=sigma[rows])).vega / POINT
    half_spread[rows] = np.clip(chain.half_spread[rows] / np.maximum(vega, 1e-100), 1e-9, 10)
    smiles = [smile for expiry in expiries if (smile := chain.smile(expiry, sigma, half_spread))]
    if not smiles:
        raise PricingError("none of its quotes lies within the no-arbitrage bounds: check the spot and the rates")
    return ChainFit(smiles, curve, dropped, sigma)
