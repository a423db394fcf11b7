"""Futures in risk jobs, against closed forms and QuantLib."""

import datetime as dt
import json
import subprocess
import sys
from math import exp, log

import numpy as np
import polars as pl
import pytest
import QuantLib as ql
from polars.testing import assert_frame_equal

import closebell
from closebell.cli.headlines import HEADLINES
from closebell.clients.remote import _by_column
from closebell.jobs import prepare
from riskengine.measures.explain import PARTS
from scheduler.api.uploads.risk import RiskSubmission
from tests.books import AS_OF, as_toml, make_book
from tests.desk import DEMO
from tests.rates import curve_history, swap_book

SPOT, R, Q, PRICE, DAYS = 5000.0, 0.05, 0.013, 5061.5, 98
T, EXPIRY = DAYS / 365, AS_OF + dt.timedelta(DAYS)
FUTURE = {"underlying": "SPX", "instrument": "future", "expiry": EXPIRY, "quantity": -20.0, "multiplier": 50.0}
OIL = FUTURE | {"underlying": "CL", "quantity": 3.0, "multiplier": 1000.0}
INDEX = {"underlying": "SPX", "spot": SPOT, "r": R, "q": Q, "sigma": 0.15}
PRICES = [
    {"underlying": "SPX", "expiry": EXPIRY, "price": PRICE},
    {"underlying": "CL", "expiry": EXPIRY, "price": 80.0},
]
CLOSES = make_book(1, 2, 60).history.rename({"S0": "SPX", "S1": "CL"})


def job(*rows, market=(INDEX,), futures=PRICES, **keys):
    """Each position is a book of its own."""
    positions = pl.DataFrame([{"id": f"P{at}", "book": f"P{at}"} | row for at, row in enumerate(rows)])
    tables = {name: pl.DataFrame(list(rows)) for name, rows in {"market": market, "futures": futures}.items() if rows}
    return {"kind": "risk", "as_of": AS_OF, "positions": positions, **tables, **keys}


def run(*rows, **keys):
    return closebell.run(job(*rows, **keys))


def first(results, table="positions"):
    return results[table].row(0, named=True)


def returns(name, days):
    closes = CLOSES.filter(pl.col("date") <= AS_OF)[name].to_numpy()
    return (closes[1:] / closes[:-1])[-days:]


def test_a_quoted_future_has_its_price_and_no_value_and_follows_the_spot_and_the_rate():
    tests = {
        "fall": {"spot": -0.1},
        "rates": {"rate": 0.01},
        "vol": {"vol": 0.1},
        "short end": {"curve": {"1W": 0.01, "1M": 0.0}},
    }
    results = run(FUTURE, stress_tests=tests, stress={"spot": [0, 0.05], "vol": [0.1]})
    row, carry = first(results), log(PRICE / SPOT) / T
    assert (row["price"], row["value"], row["gamma"], row["vega"], row["mark"]) == (PRICE, 0, 0, 0, "quote")
    assert row["delta"] == pytest.approx(-1000 * PRICE / SPOT)
    assert row["rho"] == pytest.approx(-1000 * PRICE * T * 0.01)
    assert row["theta"] == pytest.approx(-1000 * (SPOT * exp(carry * (T - 1 / 365)) - PRICE))
    assert first(results, "totals")["delta_cash"] == pytest.approx(-1000 * PRICE)
    gains = results["stress_tests"].filter(book="")["pnl"].to_list()
    assert gains == pytest.approx([100 * PRICE, -1000 * PRICE * (exp(0.01 * T) - 1), 0, 0])
    assert results["stress"].filter(book="")["pnl"].to_list() == [0, pytest.approx(-50 * PRICE)]
    assert results["rho_tenors"].filter(book="")["rho"].sum() == pytest.approx(row["rho"])
    assert results.warnings == []


def test_an_unquoted_future_is_the_forward_of_put_call_parity():
    """On a curve, with a term structure of yields and with cash dividends."""
    option = FUTURE | {"instrument": "european", "strike": 5000.0}
    index = INDEX | {"q": None, "yields": "0.1:0.03|1:0.01", "dividends": "2024-04-19:12|2024-05-17:15|2024-07-19:40"}
    curve = pl.DataFrame({"tenor": ["1M", "1Y"], "zero_rate": [0.06, 0.04]})
    results = run(
        FUTURE,
        option | {"right": "call"},
        option | {"right": "put"},
        market=[index],
        futures=None,
        curve=curve,
        accuracy="high",
    )
    future, call, put = results["positions"].to_dicts()
    assert future["mark"] == "forward"
    assert future["price"] == pytest.approx(5000 + (call["price"] - put["price"]) * exp(call["r"] * T), abs=2e-3)


def test_an_unquoted_future_is_quantlibs_forward():
    today, basis = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    r, q = (ql.FlatForward(today, rate, basis).discount(today + DAYS) for rate in (R, Q))
    assert first(run(FUTURE, futures=None))["price"] == pytest.approx(SPOT * q / r, rel=1e-14)


def test_an_unquoted_future_takes_the_forward_of_its_underlyings_quotes():
    future = pl.DataFrame([FUTURE | {"expiry": dt.date(2012, 9, 21)}])
    files = {name: DEMO / f"{name}.csv" for name in ("market", "quotes", "curve")}
    results = closebell.run({"kind": "risk", "as_of": "2012-03-27", "positions": future, **files})
    forward = results["forwards"].filter(expiry=dt.date(2012, 9, 21))["forward"].item()
    assert first(results)["price"] == pytest.approx(forward, rel=1e-14)
    assert forward < 1412.52  # which no yield of 0 would give


def test_a_commoditys_futures_are_its_factors_and_need_no_market_file():
    results = run(
        OIL,
        market=None,
        history=CLOSES,
        var={"window": 60},
        stress_tests={"up": {"rate": 0.01}, "oil": {"spot": {"CL": -0.2}}},
    )
    row = first(results)
    assert (row["price"], row["spot"], row["delta"], row["rho"], row["theta"]) == (80, 80, 3000, 0, 0)
    assert results["scenarios"].filter(book="")["pnl"].to_numpy() == pytest.approx(240_000 * (returns("CL", 60) - 1))
    assert results["stress_tests"].filter(book="")["pnl"].to_list() == [0, pytest.approx(-48_000)]
    assert any("futures on CL have no spot, so count as commodities" in warning for warning in results.warnings)


def test_futures_hedge_shares_in_var_and_share_its_shortfall():
    shares = {"underlying": "SPX", "instrument": "stock", "quantity": 1000 * PRICE / SPOT}
    results = run(FUTURE, shares, OIL, history=CLOSES, var={"window": 60, "confidence": 0.95})
    losses = np.sort(-240_000 * (returns("CL", 60) - 1))[::-1]
    assert first(results, "var")["var"] == pytest.approx(losses[2])
    parts = dict(results["contributions"].select("id", "es").rows())
    assert (parts["P2"], parts["P0"]) == pytest.approx((losses[:3].mean(), -parts["P1"]))


def test_only_a_future_with_a_spot_needs_a_history_of_rates():
    keys = {
        "currency": "USD",
        "currencies": {"SPX": "EUR", "CL": "EUR"},
        "fx_history": {"EURUSD": CLOSES.select("date", close=pl.col("CL") / 100)},
    }
    results = run(FUTURE, OIL, history=CLOSES, rate_history=curve_history(70), var={"window": 60}, **keys)
    assert results["var"].filter(confidence=0.99)["missing"].to_list() == [1, 1, 0]


def test_a_future_in_another_currency_converts_its_gain_and_has_no_value_to_lose():
    tests = {"euro": {"fx": {"EUR": -0.1}}, "both": {"fx": {"EUR": -0.1}, "spot": 0.02}}
    results = run(FUTURE, currency="USD", currencies={"SPX": "EUR"}, fx={"EURUSD": 1.1}, stress_tests=tests)
    assert results["stress_tests"].filter(book="")["pnl"].to_list() == [
        0,
        pytest.approx(-1000 * 0.02 * PRICE * 1.1 * 0.9),
    ]


def test_its_rho_counts_in_dv01_and_its_delta_against_a_limit():
    curves, limit = curve_history(260), {"measure": "delta_cash", "underlying": "SPX", "size": 1e6}
    swap = swap_book(1).drop("id", "book").rename({"notional": "quantity"}).to_dicts()[0]
    results = run(FUTURE, swap, curve=curves, fixings=curves, limits=[limit])
    dv01 = results["dv01"].filter(book="P0")["dv01"].sum()
    assert dv01 == pytest.approx(first(results)["rho"] / 100, rel=0.02)  # a quote is a simple rate, by act/360
    assert results["limits"].select("status", "value").rows() == [("breach", pytest.approx(-1000 * PRICE))]


def test_margin_is_explained_by_its_causes_and_leaves_as_cash():
    before = AS_OF - dt.timedelta(3)
    prices = [PRICES[0] | {"price": 4960.0}, PRICES[1] | {"price": 78.5}]
    earlier = run(FUTURE, OIL, market=[INDEX | {"spot": 4900.0}], futures=prices, as_of=before)
    index, oil = run(FUTURE | {"quantity": -25.0}, OIL, previous=earlier.job.id)["explain"].to_dicts()
    t, carry = (DAYS + 3) / 365, log(4960 / 4900) / ((DAYS + 3) / 365)
    assert (index["total"], index["change"]) == (0, "resized")
    assert index["trades"] == pytest.approx(1000 * (PRICE - 4960))
    assert index["delta"] == pytest.approx(-1000 * 4960 / 4900 * 100)
    assert index["theta"] == pytest.approx(-1000 * (4900 * exp(carry * T) - 4960))
    assert index["rho"] == pytest.approx(-1000 * (4900 * (PRICE / SPOT) ** (t / T) - 4960))
    assert abs(index["residual"]) < 1e-3 * abs(index["delta"])
    assert [oil[name] for name in PARTS] == pytest.approx([0, 4500, 0, 0, 0, -4500, 0])


def test_a_job_explains_the_margin_of_a_future_on_an_underlying_that_it_no_longer_holds():
    keys = {"currency": "USD", "fx": {"EURUSD": 1.1}}
    prices = [PRICES[0], PRICES[1] | {"price": 78.5}]
    earlier = run(FUTURE, OIL | {"currency": "EUR"}, futures=prices, as_of=AS_OF - dt.timedelta(1), **keys)
    oil = run(FUTURE, previous=earlier.job.id, **keys)["explain"].row(1, named=True)
    assert (oil["change"], oil["delta"], oil["trades"]) == ("closed", pytest.approx(4950), pytest.approx(-4950))


def test_the_headline_and_the_report_show_what_futures_made(tmp_path):
    shares = {"underlying": "SPX", "instrument": "stock", "quantity": 1.0}
    prices = [PRICES[0] | {"price": 4960.0}]
    earlier = run(shares, FUTURE, market=[INDEX | {"spot": 4900.0}], futures=prices, as_of=AS_OF - dt.timedelta(1))
    results = run(shares, FUTURE, previous=earlier.job.id)
    lines = {label.strip(): figure for label, figure, _ in HEADLINES["risk"](results.summary)}
    assert results.summary["explain"]["market"] == pytest.approx(100 - 1000 * (PRICE - 4960))
    assert (float(lines["Change in value"]), lines["Market's part"]) == (100, "-101,400")
    results.write(tmp_path / "out")
    section = (tmp_path / "out" / "report.html").read_text(encoding="utf-8").partition('id="explain"')[2]
    assert section.index("101,400") < section.index(">P1<") < section.index(">P0<")


def test_on_its_last_day_it_is_the_spot_and_after_that_it_has_expired():
    results = run(
        FUTURE | {"expiry": AS_OF},
        FUTURE | {"expiry": AS_OF - dt.timedelta(1)},
        market=[{"underlying": "SPX", "spot": SPOT}],
    )
    rows = results["positions"].select("status", "price", "delta", "theta", "rho").rows()
    assert rows == [("ok", SPOT, -1000, 0, 0), ("expired", 0, 0, 0, 0)]


@pytest.mark.parametrize(
    ("row", "keys", "cause"),
    [
        (FUTURE | {"multiplier": None}, {}, "a future needs its multiplier"),
        (FUTURE | {"expiry": None}, {}, "a future needs its underlying, expiry and multiplier"),
        (OIL | {"expiry": dt.date(2024, 12, 19)}, {}, "there is no price for the future on CL of 2024-12-19"),
        (FUTURE | {"right": "put", "strike": 4000.0}, {}, "'future_option' cannot be priced"),
        (FUTURE | {"underlying": "VIX"}, {"market": [INDEX, INDEX | {"underlying": "VIX"}]}, "on a volatility index"),
        (FUTURE, {"futures": None, "market": [INDEX | {"r": None}]}, "there is no interest rate for SPX"),
        (FUTURE, {"futures": None, "market": [INDEX | {"dividends": "2024-04-19:6000"}]}, "leave it no forward"),
    ],
)
def test_one_that_lacks_something_fails_alone(row, keys, cause):
    results = run(row, {"underlying": "SPX", "instrument": "stock", "quantity": 1.0}, stress={"spot": 0.1}, **keys)
    assert results["positions"]["status"].to_list() == ["failed", "ok"]
    assert cause in first(results)["error"]
    assert results["stress"].select("pnl", "missing").row(0) == (pytest.approx(500), 1)


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"futures": [PRICES[0] | {"price": 506.15}]}, "a future on SPX is far from the spot"),
        ({"futures": [PRICES[0] | {"expiry": EXPIRY - dt.timedelta(1)}]}, "has an expiry that futures lacks"),
        ({"futures": None, "market": [INDEX | {"q": None}]}, "there is no q for SPX"),
    ],
)
def test_what_may_be_a_slip_gets_a_warning(keys, warning):
    (given,) = run(FUTURE, **keys).warnings
    assert warning in given


@pytest.mark.parametrize(
    ("lines", "fault"),
    [
        (["SPX,2024-06-21,0"], "row 2, column 'price': '0' must be above zero"),
        (["CL,2024-06-21,", "SPX,,5000"], "row 3, column 'expiry': every row needs its expiry"),
        (["SPX,June,5000"], "row 2, column 'expiry'"),
        (["SPX,2024-06-21,5000", "SPX,2024-06-21,5001"], "row 3, column 'expiry': an earlier row has the same"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(write, lines, fault):
    with pytest.raises(closebell.InputError, match=f"futures.csv, {fault}"):
        closebell.run(job(FUTURE) | {"futures": write("futures.csv", "underlying,expiry,price", *lines)})


@pytest.mark.parametrize("others", [[], ["NG,2024-06-21,3"]])
def test_a_row_with_no_price_is_left_out_with_a_warning(write, others):
    file = write("futures.csv", "underlying,expiry,settle", "SPX,2024-06-21,", "CL,2024-06-21,", *others)
    results = closebell.run(job(FUTURE, OIL) | {"futures": file})
    assert results["positions"].select("status", "price").rows() == [
        ("ok", pytest.approx(SPOT * exp((R - Q) * T))),
        ("failed", None),
    ]
    assert "futures.csv, row 2, column 'settle': there is no price here" in results.warnings[0]


def test_the_command_prints_the_file_as_it_is_understood(write):
    file = write("futures.csv", "Symbol;Expiration;Settle", "SPX;21.06.2024;5061,5")
    printed = subprocess.check_output(
        [sys.executable, "-m", "closebell", "inspect", file, "--as", "futures"], text=True
    )
    assert printed.split() == ["underlying,expiry,price", "SPX,2024-06-21,5061.5"]


def test_the_command_reads_an_exchanges_file_of_several_days(write, tmp_path):
    days = [
        "14.03.2024;^spx;21.06.2024;5100,25",
        "15.03.2024;^spx;21.06.2024;5061,5",
        "18.03.2024;^spx;21.06.2024;4000,75",
    ]
    files = {
        "futures": write("futures.csv", "Trade Date;Symbol;Expiration;Settle", *days),
        "positions": write(
            "positions.csv", "underlying,instrument,expiry,quantity,multiplier", "SPX,FUT,2024-06-21,-20,50"
        ),
        "market": write("market.csv", "underlying,spot", "SPX,5000"),
    }
    command = [
        sys.executable,
        "-m",
        "closebell",
        "run",
        write("job.toml", as_toml({"kind": "risk", "as_of": AS_OF} | files)),
    ]
    subprocess.run([*command, "--out", tmp_path / "out"], check=True, capture_output=True)
    assert pl.read_csv(tmp_path / "out" / "positions.csv").select("price", "value").rows() == [(PRICE, 0)]


def test_the_table_passes_through_the_api_and_python_gives_the_jobs_numbers():
    keys = job(FUTURE, OIL, stress={"spot": -0.1})
    prepared = prepare(keys)
    body = {
        "request": prepared.request.model_dump(mode="json"),
        "tables": {name: _by_column(one) for name, one in prepared.tables.items()},
    }
    assert_frame_equal(
        RiskSubmission.model_validate(json.loads(json.dumps(body))).frames()["futures"], pl.DataFrame(PRICES)
    )
    portfolio, market = (
        closebell.read_portfolio(keys["positions"]),
        closebell.read_market(AS_OF, market=keys["market"], futures=keys["futures"]),
    )
    result = closebell.calculate(portfolio, market, closebell.make_scenarios(portfolio, market, stress=keys["stress"]))
    assert_frame_equal(result["stress"], closebell.run(keys)["stress"], check_exact=True)
