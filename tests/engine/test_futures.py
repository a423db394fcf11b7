"""Futures among the Python objects, against arithmetic."""

import datetime as dt
from math import exp

import polars as pl
import pytest

import closebell
from closebell import measures
from riskengine.measures.explain import PARTS
from tests.books import AS_OF
from tests.jobs.test_futures import EXPIRY, FUTURE, INDEX, OIL, PRICE, PRICES, SPOT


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
