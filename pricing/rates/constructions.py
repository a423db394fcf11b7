"""A curve with what it makes of each quote, from the bootstrap or by the two steps of Hirsa's section 7.7.2."""

import datetime as dt
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from pricing.kernels.jit import Vector
from pricing.rates.bootstrap import BadQuote, Bootstrap, DiscountCurve, Nodes
from pricing.rates.conventions import Conventions
from pricing.rates.dates import Dates, as_dates, maturity, years_from
from pricing.rates.pillars import Instrument, Quote, instrument, spot_date, swap
from pricing.rates.splines import Spline

Construction = Literal["bootstrap", "two_step"]
ByDate = dict[dt.date, float]

SWAP_LAG = 2  # business days, unless the conventions have a spot lag
LONGEST_GAP = 7  # days before a future's start that nothing covers


class Built(NamedTuple):
    curve: DiscountCurve
    held: list[Instrument]  # of each quote, in the order given
    repriced: Vector
    par_rates: ByDate  # that the two steps went through


def quoted_rate(forward: Vector, convexity: Vector, length: Vector) -> Vector:
    """A future's lies above its forward rate."""
    return (forward + convexity / length) / (1 - convexity)


def bootstrapped(as_of: dt.date, quotes: Sequence[Quote], conventions: Conventions) -> Built:
    bootstrap = Bootstrap(as_of, quotes, conventions)
    curve, held = bootstrap.curve(), [instrument(as_of, quote, conventions) for quote in quotes]
    return Built(curve, held, bootstrap.repriced(curve.logs)[np.argsort(bootstrap.order)], {})


def in_two_steps(as_of: dt.date, quotes: Sequence[Quote], conventions: Conventions) -> Built:
    """Deposits and futures give the short end. Par rates, splined to every coupon date, give the rest.

    As in the book, a swap's notional counts as paid today, though it starts later. A swap that ends within the short
    end only shapes the spline, so it is not repriced.
    """
    for place, quote in enumerate(quotes):
        if quote.basis not in ("deposit", "future", "swap") or (quote.basis == "swap" and quote.start):
            raise BadQuote(f"two_step takes deposits, futures and swaps from spot, but not the {quote.name}", place)
    places = {basis: [at for at, one in enumerate(quotes) if one.basis == basis] for basis in ("deposit", "swap")}
    for basis in (basis for basis, found in places.items() if not found):
        raise BadQuote(f"two_step needs at least one {basis}", 0)
    start = spot_date(as_of, conventions._replace(spot_lag=conventions.spot_lag or SWAP_LAG))
    held = [instrument(as_of, one._replace(start=start) if one.basis == "swap" else one, conventions) for one in quotes]
    short, stubs = _short_end(as_of, quotes, held, conventions)
    longest = swap(start, max(maturity(start, quotes[at].tenor) for at in places["swap"]), conventions)
    coupons, par_rates = _long_end(short, longest, {at: (quotes[at], held[at]) for at in places["swap"]})
    factors = coupons | stubs | short

    dates = sorted(factors)[1:]
    nodes = Nodes(years_from(as_of, as_dates(dates)), conventions.spline)
    curve = DiscountCurve(nodes, np.log([factors[date] for date in dates]))
    repriced = []
    for quote, one in zip(quotes, held, strict=True):
        own = curve.discount(years_from(as_of, one.dates))
        forward = ((1 if quote.basis == "swap" else own[0]) - own[-1]) / (one.accruals @ own[1:])
        repriced.append(quoted_rate(forward, np.array(one.convexity), one.accruals.sum()))
    return Built(curve, held, np.array(repriced), par_rates)


def _splined(known: ByDate, dates: Dates) -> Vector:
    """By a not-a-knot cubic in days."""
    knots = sorted(known)
    if len(knots) == 1:
        return np.full(len(dates), known[knots[0]])
    weights = Spline("not_a_knot").weights(as_dates(knots).astype(float), dates.astype(float))
    return np.asarray(weights @ np.array([known[date] for date in knots]))


def _short_end(
    as_of: dt.date, quotes: Sequence[Quote], held: Sequence[Instrument], conventions: Conventions
) -> tuple[ByDate, ByDate]:
    """Discount factors at the dates of deposits and the ends of futures; and at the starts of futures."""
    deposits = [at for at, one in enumerate(quotes) if one.basis == "deposit"]
    try:
        money = Bootstrap(as_of, [quotes[at] for at in deposits], conventions._replace(interpolation="log_linear"))
        dates = np.unique([as_dates(as_of), *money.starts, *money.ends])
        ends = dict(zip(dates.tolist(), money.curve().discount(years_from(as_of, dates)).tolist(), strict=True))
    except BadQuote as fault:
        raise BadQuote(str(fault), deposits[fault.place]) from None
    stubs = {}
    for at in sorted((at for at, one in enumerate(quotes) if one.basis == "future"), key=lambda at: held[at].dates[0]):
        quote, one, last = quotes[at], held[at], max(ends)
        start, end = one.dates.tolist()
        if not as_of <= start <= last + dt.timedelta(LONGEST_GAP) or end <= last:
            raise BadQuote(f"the {quote.name} does not go on from the quotes before it, which end on {last}", at)
        forward = quote.rate - one.convexity * (quote.rate + 1 / one.accruals[0])
        stubs[start] = ends.get(start) or float(_splined(ends, one.dates[:1])[0])
        ends[end] = stubs[start] / (1 + forward * one.accruals[0])
        if not 0 < ends[end] < 2 * stubs[start]:
            raise BadQuote(f"no discount factor gives the {quote.name} {quote.rate:.4%}", at)
    return ends, stubs


def _long_end(short: ByDate, leg: Instrument, swaps: dict[int, tuple[Quote, Instrument]]) -> tuple[ByDate, ByDate]:
    """The discount factor and the par rate at each coupon date of the longest swap."""
    dates, quoted = leg.dates[1:], ByDate()
    for at, (quote, one) in swaps.items():
        if (end := one.dates[-1].item()) in quoted or end not in dates.tolist():
            raise BadQuote(f"the {quote.name} must end on a coupon date of the longest swap that no other ends on", at)
        quoted[end] = quote.rate
    factors = _splined(short, dates[dates <= as_dates(max(short))])
    implied = (1 - factors) / np.cumsum(leg.accruals[: len(factors)] * factors)
    early = {date: rate for date, rate in zip(dates.tolist(), implied.tolist(), strict=False) if date < min(quoted)}
    rates = _splined(early | quoted, dates)
    for n in range(len(factors), len(dates)):
        factors = np.append(factors, (1 - rates[n] * (leg.accruals[:n] @ factors)) / (1 + rates[n] * leg.accruals[n]))
        if not 0 < factors[n] < 2 * factors[max(n - 1, 0)]:
            at = min(swaps, key=lambda at: abs(swaps[at][1].dates[-1] - dates[n]))
            raise BadQuote(
                f"no discount factor gives the splined par rate of {dates[n]}, by the {swaps[at][0].name}", at
            )
    return dict(zip(dates.tolist(), factors.tolist(), strict=True)), dict(
        zip(dates.tolist(), rates.tolist(), strict=True)
    )


CONSTRUCTIONS: dict[Construction, Callable[[dt.date, Sequence[Quote], Conventions], Built]] = {
    "bootstrap": bootstrapped,
    "two_step": in_two_steps,
}
