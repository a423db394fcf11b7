"""Futures among the Python objects, against arithmetic."""

import datetime as dt
from math import exp

import polars as pl
import pytest

import closebell
from closebell import measures
from riskengine.measures.explain import PARTS
from tests.books import AS_OF
from tests.jobs.test_futures import FUTURE, INDEX, OIL, PRICE, PRICES, SPOT


def portfolio_of(*rows):
    return closebell.read_portfolio(pl.DataFrame([{"id": f"P{at}"} | row for at, row in enumerate(rows)]))


def market_of(as_of=AS_OF, market=(INDEX,), futures=PRICES, **keys):
    tables = {name: pl.DataFrame(list(rows)) for name, rows in {"market": market, "futures": futures}.items() if rows}
    return closebell.read_market(as_of, **tables, **keys)


def test_a_quoted_future_moves_with_a_changed_spot():
    market = market_of()
    fallen = closebell.calculate(portfolio_of(FUTURE, OIL), market.with_inputs("SPX", spot=0.9 * SPOT))
    assert fallen["positions"]["price"].to_list() == [pytest.approx(0.9 * PRICE), 80]
    assert market.tables["futures"]["price"].to_list() == [PRICE, 80]


@pytest.mark.parametrize("name", ["r", "q"])
def test_a_rate_that_leaves_a_quoted_future_still_is_remarked_on(name):
    result = closebell.calculate(portfolio_of(FUTURE), market_of().with_inputs("SPX", **{name: 0.03}))
    assert result.warnings == (f"the futures on SPX that have a quoted price do not move with its {name}",)


def test_a_commodity_has_no_spot_to_change():
    with pytest.raises(ValueError, match="CL has no spot for its futures to follow"):
        market_of().with_inputs("CL", spot=70)


YESTERDAY = AS_OF - dt.timedelta(1)
LAST_DAY, NEXT = FUTURE | {"expiry": AS_OF}, FUTURE | {"expiry": dt.date(2024, 9, 20)}
SHARES = {"id": "shares", "underlying": "SPX", "instrument": "stock", "quantity": 1.0}


def priced(*pairs):
    return [{"underlying": row["underlying"], "expiry": row["expiry"], "price": price} for row, price in pairs]


def explained(was, held, prices, spots=(INDEX,)):
    earlier = priced((LAST_DAY, 4901.0), (FUTURE, 4960.0), (OIL, 78.5))
    explain = measures.Explain(portfolio_of(was), market_of(YESTERDAY, [INDEX | {"spot": 4900.0}], earlier))
    result = closebell.calculate(portfolio_of(held), market_of(AS_OF, spots, prices), measures=[explain])
    row = result["explain"].filter(id="P0").row(0, named=True)
    assert sum(row[name] for name in PARTS) == pytest.approx(row["total"], abs=1e-6)
    return row, " ".join(result.warnings)


@pytest.mark.parametrize(
    ("was", "held", "change", "margin"),
    [
        (LAST_DAY, SHARES, "expired", -1000 * (SPOT - 4901)),
        (FUTURE, SHARES, "closed", -1000 * (PRICE - 4960)),
        (FUTURE, NEXT, "replaced", -1000 * (PRICE - 4960)),
        (OIL, SHARES, "closed", 3000 * (80 - 78.5)),
    ],
)
def test_a_future_that_is_gone_keeps_its_last_margin(was, held, change, margin):
    (gone, warnings), (kept, _) = (explained(was, one, PRICES) for one in (held, was))
    assert (gone["change"], gone["total"], gone["trades"]) == (change, 0, pytest.approx(-margin))
    assert [gone[name] for name in PARTS] == pytest.approx([kept[name] for name in PARTS], abs=1e-6)
    assert "last margin" not in warnings


def test_the_margin_of_a_closed_future_needs_no_spot():
    row, _ = explained(FUTURE, OIL | {"id": "oil"}, PRICES, spots=None)
    assert (row["theta"] + row["delta"], row["residual"]) == pytest.approx((-1000 * (PRICE - 4960), 0), abs=1e-6)


@pytest.mark.parametrize("was", [FUTURE, OIL])
def test_a_future_that_is_gone_with_no_price_is_remarked_on(was):
    row, warnings = explained(was, SHARES, priced((NEXT, 5100.0)))
    assert [row[name] for name in PARTS] == [0] * len(PARTS)
    assert "first 'P0': no longer held, with no price today" in warnings


def test_a_future_on_a_volatility_index_fails_in_any_spelling():
    refused = ["$VIX", ".VIX", "VIX.X", "VIX Index", "^vix", "CBOE:VIX", "VX=F", "VX1", "v2x"]
    rows = [OIL | {"underlying": name} for name in (*refused, "VXX", "VIXY", "NESN.VX")]
    market = market_of(futures=priced(*((row, 15.0) for row in rows)))
    errors = closebell.calculate(portfolio_of(*rows), market)["positions"]["error"].to_list()
    assert errors == ["a future on a volatility index cannot be priced"] * len(refused) + [None] * 3


@pytest.mark.parametrize("for_the_portfolio", [True, False])
def test_the_file_of_futures_may_state_their_currency(for_the_portfolio):
    portfolio, prices = portfolio_of(OIL), [PRICES[0] | {"currency": "USD"}, PRICES[1] | {"currency": "eur"}]
    keys = {"currency": "USD", "fx": {"EURUSD": 1.07}, "portfolio": portfolio if for_the_portfolio else None}
    result = closebell.calculate(portfolio, market_of(futures=prices, **keys))
    assert result["totals"]["delta_cash"][0] == pytest.approx(3000 * 80 * 1.07)


WEEK = FUTURE | {"expiry": AS_OF + dt.timedelta(7), "quantity": 10.0, "multiplier": 100.0}
PAYING = INDEX | {"spot": 100.0, "r": 0.05, "q": 0.0, "dividends": f"{AS_OF + dt.timedelta(3)}:5|2024-06-18:5"}


def grown(amount, days):
    return amount * exp(0.05 * days / 365)


@pytest.mark.parametrize("futures", [None, priced((WEEK, grown(100, 7) - grown(5, 4)))])
def test_theta_does_not_spread_a_dividend_over_a_futures_life(futures):
    result = closebell.calculate(portfolio_of(WEEK), market_of(market=[PAYING], futures=futures))
    assert result["positions"]["theta"].item() == pytest.approx(1000 * (grown(100, 6) - grown(100, 7)))


def test_a_dividend_that_goes_ex_is_theta_and_no_change_in_carry():
    portfolio, before = portfolio_of(WEEK), market_of(market=[PAYING], futures=None)
    after = market_of(AS_OF + dt.timedelta(3), [PAYING | {"spot": 95.0}], futures=None)
    row = closebell.calculate(portfolio, after, measures=[measures.Explain(portfolio, before)])["explain"].row(
        0, named=True
    )
    price = grown(100, 7) - grown(5, 4)
    assert (row["theta"], row["rho"]) == pytest.approx((1000 * (grown(100, 4) - price), 0), abs=1e-6)
    assert row["trades"] == pytest.approx(-1000 * (grown(95, 4) - price))


def test_a_market_shows_its_futures():
    shown = repr(market_of(market=None))
    assert shown.startswith("Market as of 2024-03-15: 2 underlyings\nFutures\n")
    assert str(PRICE) in shown
