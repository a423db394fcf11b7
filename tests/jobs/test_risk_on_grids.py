"""Cash dividends, barriers and Bermudans in risk jobs."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

import closebell
from closebell import InputError
from tests.books import AS_OF

pytestmark = pytest.mark.slow

HEADER = "id,underlying,instrument,right,strike,expiry,quantity"
CALL, PUT = "call,A,american,call,95,2025-03-15,1", "put,A,european,put,105,2025-03-15,1"
PAID = "2024-02-15:9|2024-05-27:1.5|2024-10-20:2.5"
DIVIDENDS = [(73 / 365, 1.5), (219 / 365, 2.5)]
MARKET = {"spot": 100, "r": 0.05, "q": 0, "sigma": 0.2}
PLAIN = ["underlying,spot,r,q,sigma", "A,100,0.05,0,0.2"]
PAYING = [PLAIN[0] + ",dividends", f"{PLAIN[1]},{PAID}"]


@pytest.fixture
def held(risk, write):
    def run(terms, *rows, **keys):
        return risk(positions=write("held.csv", HEADER + terms, *rows), **{"market": PLAIN} | keys)

    return run


def expected(**others):
    contracts = {"instrument": ["american", "european"], "right": ["call", "put"], "strike": [95, 105], "t": 1}
    return closebell.greeks(**contracts, **MARKET | {"dividends": DIVIDENDS} | others)


@pytest.mark.parametrize("source", ["market", "file", "positions"])
def test_dividends_by_date_give_prices_greeks_and_scenarios(held, write, source):
    rows = ["Symbol,Date,Ex-Dividend Date,Amount", "A,03/01/2024,02/15/2024,9", "a,06/14/2024,05/27/2024,$1.50"]
    file = write("dividends.csv", *rows, "A,11/01/2024,10/20/2024,2.5", "B,11/01/2024,10/20/2024,7")
    keys = {"market": {"market": PAYING}, "file": {"dividends": file}, "positions": {}}[source]
    cells = f",{PAID}" * (source == "positions")
    results = held(",dividends" * bool(cells), CALL + cells, PUT + cells, stress={"spot": [-0.2, 0.1]}, **keys)
    for name, values in expected().items():
        assert results["positions"][name].to_list() == pytest.approx(values, rel=1e-9)
    changes = [(expected(spot=spot)["price"] - expected()["price"]).sum() for spot in (80, 110)]
    assert results["stress"].filter(book="")["pnl"].to_list() == pytest.approx(changes, abs=1e-3)


def test_quotes_imply_their_volatility_under_the_same_dividends(held, write):
    quotes = pl.DataFrame({"expiry": [dt.date(2024, 9, 15), dt.date(2025, 3, 15)]}).join(
        pl.DataFrame({"strike": np.repeat(np.arange(85.0, 120, 5), 2), "right": ["call", "put"] * 7}), how="cross"
    )
    t = (quotes["expiry"] - AS_OF).dt.total_days().to_numpy() / 365
    contracts = {"instrument": "american", "right": quotes["right"], "strike": quotes["strike"], "t": t}
    mids = closebell.price(**contracts, **MARKET, dividends=DIVIDENDS)
    quotes = quotes.with_columns(underlying=pl.lit("A"), style=pl.lit("american"), bid=mids - 0.01, ask=mids + 0.01)
    between = "between,A,american,call,93,2024-12-15,1"
    results = held("", CALL, between, quotes=quotes, market=["underlying,spot,r,dividends", f"A,100,0.05,{PAID}"])
    positions = results["positions"]
    assert positions["mark"].to_list() == ["mid", "smile"]
    assert positions.select("vol", "q").rows() == [pytest.approx((0.2, 0), abs=1e-4)] * 2
    assert positions["delta"][0] == pytest.approx(expected()["delta"][0], abs=1e-4)
    forward = 100 * np.exp(0.05) - sum(amount * np.exp(0.05 * (1 - time)) for time, amount in DIVIDENDS)
    assert results["forwards"]["forward"][-1] == pytest.approx(forward, abs=2e-3)


def test_the_change_over_an_ex_date_is_explained(held, write):
    market = [PAYING[0], "A,{},0.05,0,0.2,2024-03-15:2"]
    before = held("", PUT, as_of=dt.date(2024, 3, 14), market=[market[0], market[1].format(102)])
    explain = held("", PUT, market=[market[0], market[1].format(100)], previous=before.job.id)["explain"].row(
        0, named=True
    )
    assert explain["theta"] == pytest.approx(before["positions"]["theta"][0], abs=1e-4)
    assert abs(explain["total"]) < 0.01 < 0.5 < explain["delta"]


def test_barriers_and_bermudans_beside_a_scenario_that_crosses(held):
    rows = [
        "out,A,barrier,call,100,2025-03-15,1,Down-and-Out,90,,2,,,",
        "in,A,barrier,put,100,2025-03-15,1,up_in,,120,,4,,",
        "listed,A,bermudan,put,110,2025-03-15,1,,,,,,,2024-01-02|2024-05-27|2024-10-20",
        "today,A,barrier,call,90,2024-03-15,1,up_out,,120,,,,",
    ]
    results = held(
        ",barrier_type,barrier,upper_barrier,rebate,monitors,exercises,dates", *rows, stress={"spot": [-0.15]}
    )

    def prices(spot):
        common = MARKET | {"spot": spot, "t": 1, "strike": 100, "instrument": "barrier", "right": "put"}
        return [
            closebell.price(**common | {"right": "call"}, barrier_type="down_out", lower_barrier=90, rebate=2),
            closebell.price(**common, barrier_type="up_in", upper_barrier=120, monitors=4),
            closebell.price(**common | {"instrument": "bermudan", "strike": 110}, dates=[0.2, 0.6]),
            max(spot - 90, 0),
        ]

    assert results["positions"]["price"].to_list() == pytest.approx(np.array(prices(100)), abs=1e-9)
    assert (prices(85)[0], results.warnings) == (2, [])
    assert results["stress"].filter(book="")["pnl"][0] == pytest.approx(sum(prices(85)) - sum(prices(100)), abs=1e-3)


def test_term_structures_and_a_surface_in_the_market_file(held):
    market = [
        "underlying,spot,rates,q,vols,model,surface",
        "A,100,0.2:0.01|2025-03-15:0.05,0,0.5:0.3|1:0.25,,",
        "B,100,1:0.05,0,,local_vol,1:100:0.2",
    ]
    results = held("", "a,A,american,put,100,2025-03-15,1", "b,B,european,put,100,2025-03-15,1", market=market)
    put = {"right": "put", "spot": 100, "strike": 100, "t": 1}
    curved = closebell.price(**put, instrument="american", rates="0.2:0.01|1:0.05", vols="0.5:0.3|1:0.25")
    flat = closebell.greeks(**put, r=0.05, sigma=0.2)
    assert results["positions"]["price"].to_list() == pytest.approx(np.array([curved, flat["price"]]), abs=2e-4)
    assert results["positions"]["vega"][1] == pytest.approx(flat["vega"], rel=1e-3)


@pytest.mark.parametrize(
    ("terms", "row", "cause"),
    [
        ("", "barrier,call,100,2025-03-15,1", "barrier_type"),
        (",barrier_type", "barrier,call,100,2025-03-15,1,sideways", "row 2, column 'barrier_type': .* 'sideways'"),
        (",barrier_type,lower_barrier", "barrier,call,100,2025-03-15,1,up_out,80", "row 2.* needs its upper_barrier"),
        (",barrier_type,barrier,monitors", "barrier,call,100,2025-03-15,1,up_out,120,2.5", "column 'monitors'"),
        (",exercises", "bermudan,call,100,2025-03-15,1,", "row 2, column 'exercises': a bermudan needs"),
        (",dates", "bermudan,call,100,2025-03-15,1,2024-02-30", "row 2, column 'dates': .*'2024-02-30'"),
        (",dividends", "american,call,100,2025-03-15,1,2024-06-01:3", "differ between rows or files"),
    ],
)
def test_bad_terms_are_refused_with_their_place(held, terms, row, cause):
    with pytest.raises(InputError, match=cause):
        held(terms, f"x,A,{row}", market=PAYING)


def test_dividends_that_are_likely_slips_are_remarked_on(held):
    results = held("", PUT, market=[PAYING[0], "A,100,0.05,0.02,0.2,2024-06-01:45"])
    assert [warning.split()[:2] for warning in results.warnings] == [["A", "pays"], ["the", "yield"]]


def test_volatilities_by_date_may_fall(held):
    market = ["underlying,spot,r,q,vols", "A,100,0.05,0,2024-06-15:0.3|2025-03-15:0.2"]
    assert held("", PUT, market=market)["positions"]["price"][0] == pytest.approx(expected(dividends=None)["price"][1])
