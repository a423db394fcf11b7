"""From one underlying's option quotes to its forwards and smiles."""

from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from pricing.batch import POINT, Accuracy, Batch
from pricing.catalogue import by_needs, find_method
from pricing.errors import PricingError
from pricing.implied import SOLVERS
from pricing.kernels.jit import Vector
from pricing.market import parity, smoothing
from pricing.market.curve import Curve
from pricing.market.surface import Smile
from pricing.methods import closed_form
from pricing.models.black_scholes import BLACK_SCHOLES
from pricing.schedules import Schedule, read

Rows = NDArray[np.int64]

NEAREST_PAIRS = 12  # of each expiry, for its forward
LEAST_SPREAD = 1e-9  # of spot, so that a quote with no spread has a finite weight
WIDEST_IN_THE_MONEY = 0.02  # half spread, in volatility, at which such a quote still says something about the smile
MOST_ROUNDS = 30
SETTLED = 1e-7  # the change in any forward or discount factor that ends the rounds
SETTLED_ON_A_GRID = 2e-6
FARTHEST_FORWARD = 1.2  # |ln(forward / spot)| beyond which, and 1 a year more, spot and quotes cannot belong together
SHORTEST_YIELD = 0.5  # years; over less, one dividend or a spot taken a minute apart would pass for a yearly yield
FAR_FUTURE = 1000.0
NO_DIVIDENDS = Schedule(np.zeros(0), np.zeros(0))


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
    later_q: float  # the yield after the last expiry
    dropped: NDArray[np.object_]  # for each quote, why it was not used, or ""
    sigma: Vector  # for each quote that was, the volatility of its mid
    dividends: Schedule = NO_DIVIDENDS  # on top of the yields


class _Expiry(NamedTuple):
    """The usable quotes of one root and expiry. `calls` and `puts` are the pairs that parity rests on."""

    root: str
    t: float
    rows: Rows
    calls: Rows
    puts: Rows


class _Chain:
    def __init__(self, spot: float, quotes: Quotes, accuracy: Accuracy, dividends: Schedule) -> None:
        self.spot, self.quotes, self.accuracy, self.dividends = spot, quotes, accuracy, dividends
        self.mid = (quotes.bid + quotes.ask) / 2
        self.half_spread = np.maximum((quotes.ask - quotes.bid) / 2, LEAST_SPREAD * spot)
        # Each quote's market, which `solve_market` or `take_market` fills in.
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
        batch = Batch.of(spot=self.spot, r=r, q=r - self.carry[rows], **terms, **parameters)
        return batch.replace(dividends=np.full(len(rows), self.dividends)) if len(self.dividends.times) else batch

    def prices(self, instrument: str, batch: Batch) -> Vector:
        out = np.empty(len(batch))
        for needs, rows in by_needs(instrument, batch):
            out[rows] = find_method(BLACK_SCHOLES, instrument, needs=needs).price(batch.take(rows), self.accuracy)
        return out

    def carry_to(self, forward: float, t: float) -> float:
        """The growth that gives the forward, beside the dividends. They depend on it only a little."""
        carry = float(np.log(forward / self.spot) / t)
        for _ in range(MOST_ROUNDS if len(self.dividends.times) else 0):
            carry = float(np.log((forward + np.exp(carry * t) * self.dividends.worth(carry, t)) / self.spot) / t)
            if carry * t > 2 * FARTHEST_FORWARD + t:
                raise PricingError("its dividends are more than its spot")
        return carry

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
        prices[converted] = self.prices("european", self.batch(converted, sigma=sigma[converted]))
        return prices

    def pairs(self, expiry: _Expiry, prices: Vector) -> parity.Pairs:
        calls, puts = expiry.calls, expiry.puts
        half_spread = np.hypot(self.half_spread[calls], self.half_spread[puts])
        return parity.Pairs(expiry.t, self.quotes.strike[calls], prices[calls] - prices[puts], half_spread)

    def misfit(self, expiry: _Expiry, curve: Curve | None) -> str:
        """Why the expiry's pairs cannot be quotes on this spot, if so."""
        discount = curve.discount(np.array([expiry.t]))[0] if curve else 1.0
        return self._misfit(parity.forward(self.pairs(expiry, self.mid), discount), expiry.t)

    def _misfit(self, forward: float, t: float) -> str:
        if forward > 0 and abs(np.log(forward / self.spot)) < FARTHEST_FORWARD + t:
            return ""
        return f"its quotes imply a forward of {forward:.6g}, but its spot is {self.spot:.6g}"

    def take_market(self, curve: Curve, q: float) -> None:
        self.r = curve.zero_rate(self.quotes.t)
        self.carry = self.r - q

    def solve_market(self, expiries: list[_Expiry], given: Curve | None, q: float | None) -> tuple[Curve, float]:
        """The rates, and the yield after the last pair. An expiry with no pair takes its yield from those around it."""
        paired = sorted((expiry for expiry in expiries if len(expiry.calls)), key=lambda expiry: expiry.t)
        curve = self._solve_carries(paired, given)
        paid = {expiry.t: (self.r - self.carry)[expiry.rows[0]] * expiry.t for expiry in paired}
        last = paired[-1].t
        later_q = paid[last] / max(last, SHORTEST_YIELD) if q is None else q
        paid[FAR_FUTURE] = paid[last] + later_q * (FAR_FUTURE - last)
        yields = Curve(np.array(list(paid)), np.array([amount / t for t, amount in paid.items()]))
        for expiry in expiries:
            if not len(expiry.calls):
                self.carry[expiry.rows] = self.r[expiry.rows] - yields.zero_rate(np.array([expiry.t]))
        return curve, later_q

    def _solve_carries(self, expiries: list[_Expiry], given: Curve | None) -> Curve:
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
                if cause := self._misfit(forward, expiry.t):
                    raise PricingError(cause)
                self.carry[expiry.rows] = self.carry_to(forward, expiry.t)
            change = np.abs(np.array([self.r, self.carry]) - before) * self.quotes.t
            settled = SETTLED_ON_A_GRID if len(self.dividends.times) else SETTLED
            if change[:, rows].max() < settled or not self.quotes.american[rows].any():
                break
            prices = self.as_europeans(rows)
        return curve

    def volatility_spreads(self, rows: Rows, sigma: Vector) -> Vector:
        """Half spreads as volatilities. An American's vega is taken downwards, where early exercise flattens it."""
        batch = self.batch(rows, sigma=sigma[rows])
        vega, early = closed_form.greeks(batch).vega / POINT, self.quotes.american[rows]
        if early.any():
            lower = batch.take(early).replace(sigma=batch["sigma"][early] / 2)
            drop = self.mid[rows[early]] - self.prices("american", lower)
            no_bid = drop < self.half_spread[rows[early]]  # even half the volatility lies within the spread
            vega[early] = np.where(no_bid, np.minimum(vega[early], drop / lower["sigma"]), vega[early])
        half_spread = np.full(len(sigma), np.inf)
        half_spread[rows] = np.clip(self.half_spread[rows] / np.maximum(vega, 1e-100), 1e-9, 10)
        return half_spread

    def smile(self, expiry: _Expiry, sigma: Vector, half_spread: Vector) -> Smile | None:
        rows = expiry.rows[~np.isnan(sigma[expiry.rows])]
        if not len(rows):
            return None
        carry = float(self.carry[rows[0]])
        moneyness = np.log(self.quotes.strike[rows] / self.spot) - carry * expiry.t
        net_spot = max(self.spot - self.dividends.worth(carry, expiry.t), LEAST_SPREAD * self.spot)
        is_out = self.quotes.sign * (np.log(self.quotes.strike / net_spot) - carry * expiry.t) >= 0
        out = is_out[rows]
        # In the money, a quote is wide and leans on the forward. So it only fills a strike at which the other right is
        # not offered at all: if that is offered and has no bid, it is nearly worthless, whatever its twin implies.
        quotes = self.quotes
        offered = (quotes.root == expiry.root) & (quotes.t == expiry.t) & (quotes.ask > 0) & ~(quotes.bid > quotes.ask)
        offered &= is_out
        stand_in = ~np.isin(quotes.strike[rows], quotes.strike[offered]) & (half_spread[rows] < WIDEST_IN_THE_MONEY)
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


def _sifted(chain: _Chain, dropped: NDArray[np.object_], curve: Curve | None) -> list[_Expiry]:
    """The expiries, but for a minority whose forwards are absurd; the quotes of those are marked as dropped."""
    expiries = chain.expiries(dropped == "", NEAREST_PAIRS if curve else 4 * NEAREST_PAIRS)
    if not expiries:
        raise PricingError("none of its quotes is usable: all are expired, zero or crossed")
    misfits = {at: chain.misfit(expiry, curve) for at, expiry in enumerate(expiries) if len(expiry.calls)}
    absurd = [at for at, cause in misfits.items() if cause]
    if absurd and 2 * len(absurd) >= len(misfits):
        raise PricingError(misfits[absurd[0]])
    for at in absurd:
        dropped[expiries[at].rows] = "out_of_bounds"
    return [expiry for at, expiry in enumerate(expiries) if at not in absurd]


def fit_chain(
    spot: float, quotes: Quotes, curve: Curve | None, q: float | None, accuracy: Accuracy, dividends: str | None = None
) -> ChainFit:
    """Without a curve, rates come from parity too. `q` serves only beyond the last expiry with a call and a put."""
    if curve is None and quotes.american.any():
        raise PricingError("American quotes do not determine an interest rate: give a curve, or r in the market file")
    try:
        paid = cast(Schedule, read("dividends", dividends)) if dividends else NO_DIVIDENDS
    except ValueError as error:
        raise PricingError(str(error)) from None
    chain, dropped = _Chain(spot, quotes, accuracy, paid), _first_faults(quotes)
    expiries = _sifted(chain, dropped, curve)
    if any(len(expiry.calls) for expiry in expiries):
        curve, q = chain.solve_market(expiries, curve, q)
    elif curve is None or q is None:
        raise PricingError("no strike has both a call and a put quoted: give r and q in the market file")
    else:
        chain.take_market(curve, q)
    sigma = chain.volatilities(np.flatnonzero(dropped == ""))
    dropped[(dropped == "") & np.isnan(sigma)] = "out_of_bounds"
    half_spread = chain.volatility_spreads(np.flatnonzero(dropped == ""), sigma)
    smiles = [smile for expiry in expiries if (smile := chain.smile(expiry, sigma, half_spread))]
    if not smiles:
        raise PricingError("none of its quotes lies within the no-arbitrage bounds: check the spot and the rates")
    return ChainFit(smiles, curve, q, dropped, sigma, paid)
