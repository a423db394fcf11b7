"""From chains to fits, and from fits to a risk job's prices."""

import datetime as dt
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import closebell
from tests.books import AS_OF
from tests.surfaces import HESTON, MARKET, chain, quantlib_price

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[2] / "examples"
MONTH, HALF_YEAR, YEAR = (AS_OF + dt.timedelta(days) for days in (30, 182, 365))
LATER = AS_OF + dt.timedelta(250)


@pytest.fixture(scope="module")
def quotes():
    return chain()


@pytest.fixture
def fit(tmp_path, write):
    def run(quotes, **keys):
        quotes.write_csv(tmp_path / "chain.csv")
        job = {"kind": "calibrate", "models": "heston", "as_of": AS_OF, "quotes": tmp_path / "chain.csv", "starts": 2}
        job |= {"market": write("spots.csv", "underlying,spot,r", "A,100,0.03")} | keys
        return closebell.run({key: value for key, value in job.items() if value is not None})

    return run


def changed(quotes, expiry, strike, right, **cells):
    here = (pl.col("expiry") == expiry) & (pl.col("strike") == strike) & (pl.col("right") == right)
    return quotes.with_columns(pl.when(here).then(value).otherwise(name).alias(name) for name, value in cells.items())


@pytest.mark.parametrize("keys", [{}, {"market": None}, {"select": "all", "objective": "vol", "weights": "spread"}])
def test_forwards_come_from_parity_and_a_european_chain_needs_nothing_else(fit, quotes, keys):
    results = fit(quotes, **keys)
    (found,) = results.summary["fits"]
    assert found["params"] == pytest.approx(HESTON, rel=1e-4) and found["inside_spread"] == 1
    assert results["residuals"]["forward"].to_numpy() == pytest.approx(100 * np.exp(0.02 * results["residuals"]["t"]))
    assert results["arbitrage"].is_empty() and results["dropped"].height + found["quotes"] == quotes.height


def test_american_quotes_are_turned_into_europeans(fit):
    americans = chain("american", model="black_scholes", sigma=0.3)
    results = fit(americans, models="black_scholes", select="all")
    assert results["fits"]["sigma"][0] == pytest.approx(0.3, abs=2e-5)
    put = results["residuals"].filter(expiry=YEAR, strike=115, right="put").row(0, named=True)
    european = quantlib_price(days=365, strike=115, right="put", model="black_scholes", sigma=0.3)
    assert put["price"] == pytest.approx(european, abs=2e-3) and put["bid"] > european + 0.2


def test_each_dropped_quote_has_its_reason(fit, quotes):
    quotes = changed(changed(quotes, YEAR, 90, "put", bid=0), YEAR, 85, "put", bid=9)
    quotes = changed(changed(quotes, HALF_YEAR, 80, "put", bid=0.1, ask=2), HALF_YEAR, 80, "call", bid=1, ask=2)
    extra = quotes.filter(expiry=HALF_YEAR, strike=100, right="put")
    early = [extra.with_columns(expiry=AS_OF + dt.timedelta(days), bid=0.5, ask=0.6) for days in (0, 2)]
    limits = {"max_days": 200, "min_price": 0.05, "min_delta": 0.08}
    dropped = fit(pl.concat([quotes, extra.with_columns(ask=9.0), *early]), filters=limits)["dropped"]
    reasons = {
        (expiry, strike, right): why
        for expiry, strike, right, why in dropped.select("expiry", "strike", "right", "reason").rows()
    }
    expected = {
        (YEAR, 90, "put"): "zero",
        (YEAR, 85, "put"): "crossed",
        (HALF_YEAR, 80, "put"): "wide",
        (HALF_YEAR, 80, "call"): "out_of_bounds",
        (HALF_YEAR, 100, "put"): "repeated",
        (AS_OF, 100, "put"): "expired",
        (AS_OF + dt.timedelta(2), 100, "put"): "too_short",
        (YEAR, 100, "put"): "too_long",
        (MONTH, 90, "call"): "in_the_money",
        (MONTH, 85, "put"): "cheap",
        (MONTH, 90, "put"): "far",
    }
    assert {key: reasons.get(key) for key in expected} == expected


@pytest.mark.parametrize(
    ("contract", "bid", "ask", "checks"),
    [
        ((YEAR, 80, "call"), 20.0, 21.0, {"lower_bound", "calendar", "butterfly"}),
        ((YEAR, 120, "put"), 120.0, 121.0, {"upper_bound", "slope"}),
        ((YEAR, 120, "call"), 3.0, 3.1, {"monotonicity"}),
        ((YEAR, 90, "put"), 4.2, 4.3, {"butterfly"}),
        ((MONTH, 80, "put"), 1.5, 1.6, {"monotonicity", "calendar"}),
    ],
)
def test_static_arbitrage_is_reported(fit, quotes, contract, bid, ask, checks):
    results = fit(changed(quotes, *contract, bid=bid, ask=ask), models="black_scholes")
    assert set(results["arbitrage"]["check"]) == checks and "static arbitrage" in results.warnings[0]


def test_a_butterflys_amount_and_legs(fit, quotes):
    found = fit(changed(quotes, YEAR, 90, "put", bid=4.2, ask=4.3), models="black_scholes")["arbitrage"].row(
        0, named=True
    )
    wings = quotes.filter(pl.col("strike").is_in([85.0, 95.0]), expiry=YEAR, right="put")["ask"].mean()
    assert (found["strike"], found["amount"]) == (90, pytest.approx(4.2 - wings))
    assert found["against"] == f"85 at {YEAR} and 95 at {YEAR}"


def test_the_books_quotes_hold_no_arbitrage():
    results = closebell.run(EXAMPLES / "calibrate" / "chain.toml")
    assert results["arbitrage"].is_empty() and results["fits"]["feller_ratio"][0] >= 1


def test_a_chain_that_gives_no_market_fails_with_the_cause(fit, quotes):
    results = fit(quotes.filter(right="call"))
    assert "no market can be built: no strike has both a call and a put" in results["fits"]["error"][0]
    with pytest.raises(closebell.InputError, match="the quotes have no date"):
        fit(quotes, as_of=None)


@pytest.fixture
def quoted_risk(risk, quotes, tmp_path):
    def run(*rows, model="", **keys):
        quotes.write_csv(tmp_path / "chain.csv")
        market = ["underlying,spot,r,q,model", f"A,100,0.03,0.01,{model}"]
        return risk(*rows, **{"market": market, "quotes": str(tmp_path / "chain.csv")} | keys)

    return run


@pytest.mark.parametrize("keys", [{"model": "heston"}, {"models": {"A": "heston"}, "calibration": {"weights": "vega"}}])
def test_a_risk_job_fits_the_model_that_it_names_and_prices_from_it(quoted_risk, risk, keys):
    rows = [f"{name},,A,{name},put,93,{LATER},2,100" for name in ("european", "digital")]
    stress = {"stress": {"spot": [-0.1], "vol": [0.05]}}
    fitted = quoted_risk(*rows, f"quoted,,A,european,call,100,{YEAR},1,1", **keys, **stress)
    columns = MARKET | HESTON | {"underlying": "A", "model": "heston"}
    known = risk(
        *rows,
        f"quoted,,A,european,call,100,{YEAR},1,1",
        market=[",".join(columns), ",".join(map(str, columns.values()))],
        **stress,
    )
    assert fitted["positions"]["price"][0] == pytest.approx(
        quantlib_price(days=250, strike=93, right="put", model="heston", **HESTON), abs=1e-4
    )
    for name in ("value", "delta", "gamma", "vega", "theta", "rho"):
        assert fitted["positions"][name].to_list() == pytest.approx(known["positions"][name].to_list(), rel=1e-4)
    assert fitted["stress"]["pnl"][0] == pytest.approx(known["stress"]["pnl"][0], rel=1e-4)
    assert set(fitted["positions"].select("mark", "model").rows()) == {("model", "heston")}
    assert fitted.summary["fits"][0]["params"] == pytest.approx(HESTON, rel=1e-4)


def test_an_american_under_a_fitted_model_takes_its_volatility(quoted_risk):
    rows = (f"{strike},,A,american,put,{strike},{LATER},1,1" for strike in (110, 2000))
    near, far = quoted_risk(*rows, model="heston")["positions"].to_dicts()
    european = quantlib_price(days=250, strike=110, right="put", model="heston", **HESTON)
    vol = float(closebell.implied_vol(price=european, right="put", strike=110, t=250 / 365, **MARKET))
    expected = quantlib_price(
        days=250, strike=110, right="put", model="black_scholes", instrument="american", sigma=vol
    )
    assert (near["method"], near["price"]) == ("model_vol", pytest.approx(expected, abs=1e-3)) and expected > european
    assert (far["price"], far["delta"]) == pytest.approx((1900, -1))


def test_an_american_that_is_never_exercised_hedges_its_european_twin(fit, quotes, quoted_risk):
    rows = f"1,,A,european,call,105,{LATER},1,1", f"2,,A,american,call,105,{LATER},-1,1"
    keys = {
        "quotes": None,
        "market": ["underlying,spot,r,q", "A,100,0.03,0"],
        "stress": {"spot": [-0.1], "vol": [0.05]},
    }
    results = quoted_risk(*rows, fit=fit(quotes).job.id, **keys)
    assert results["totals"].select("value", "delta", "gamma", "vega", "theta", "rho").row(0) == pytest.approx(
        [0] * 6, abs=1e-7
    )
    assert results["stress"]["pnl"][0] == pytest.approx(0, abs=1e-7)


def test_an_earlier_fit_of_another_day_or_with_no_name_draws_a_warning(fit, quotes, quoted_risk):
    earlier = fit(quotes.drop("underlying"), market=None).job.id
    results = quoted_risk(f"1,,A,european,put,93,{LATER},1,1", fit=earlier, quotes=None, as_of=AS_OF + dt.timedelta(9))
    assert "are taken to be of A" in results.warnings[0] and f"are of {AS_OF}, but" in results.warnings[1]


def test_a_rate_half_a_point_off_makes_no_arbitrage(fit, quotes, write):
    assert fit(quotes, market=write("low.csv", "underlying,spot,r", "A,100,0.025"))["arbitrage"].is_empty()


@pytest.mark.parametrize(("model", "with_quotes"), [("", True), ("", False), ("vg", False)])
def test_a_risk_job_takes_an_earlier_jobs_fit(fit, quotes, quoted_risk, model, with_quotes):
    earlier = fit(quotes, models=["vg", "heston"])
    taken = earlier.summary["fits"][bool(model)]
    keys = {"fit": earlier.job.id} | ({} if with_quotes else {"quotes": None})
    results = quoted_risk(f"1,,A,european,put,93,{LATER},1,1", model=model, **keys)
    expected = closebell.price(
        model=model or "heston", right="put", strike=93, t=250 / 365, **MARKET, **taken["params"]
    )
    assert results["positions"]["price"][0] == pytest.approx(expected, rel=1e-7) and results["fits"].is_empty()


def test_what_a_risk_job_cannot_fit_or_take_is_said(fit, quotes, quoted_risk):
    row = f"1,,A,european,put,93,{LATER},1,1"
    failed = quoted_risk(row, "2,,A,stock,,,,1,1", model="heston", calibration={"filters": {"min_days": 999}})[
        "positions"
    ]
    assert (
        failed["status"].to_list() == ["failed", "ok"]
        and "heston could not be fitted: every quote" in failed["error"][0]
    )
    assert "digital option needs a model" in quoted_risk(row.replace("european", "digital"))["positions"]["error"][0]
    refusals = {
        "no quotes on A to fit vg to": {"models": {"A": "vg"}, "quotes": None},
        "unknown underlying 'B'": {"models": {"B": "vg"}},
        "column 'model': unknown model 'hestn'": {"model": "hestn"},
        "calibration.fixed.nu": {"model": "heston", "calibration": {"fixed": {"nu": 1}}},
        "each expiry apart": {"fit": fit(quotes, models="vg", by_expiry=True).job.id},
        "has no fit for an underlying and model": {"fit": fit(quotes, models="vg").job.id, "model": "nig"},
    }
    for cause, keys in refusals.items():
        with pytest.raises(closebell.InputError, match=cause):
            quoted_risk(row, **keys)


def test_digitals_and_powers_in_a_risk_job(write):
    rows = [
        f"1,A,digital,call,95,{LATER},3,",
        f"2,A,power,call,9000,{LATER},1,2",
        f"3,A,digital,put,101,{AS_OF},5,",
        f"4,A,power,put,11,{AS_OF},1,0.5",
    ]
    held = write("held.csv", "id,underlying,instrument,right,strike,expiry,quantity,power", *rows)
    market = write("market.csv", "underlying,spot,r,q,model,sigma,nu,theta", "A,100,0.03,0.01,vg,0.2,0.3,-0.1")
    job = {"kind": "risk", "as_of": AS_OF, "positions": held, "market": market, "stress": {"spot": [0.1]}}
    results, terms = (
        closebell.run(job),
        {"model": "vg", "sigma": 0.2, "nu": 0.3, "theta": -0.1, "t": 250 / 365, "right": "call"},
    )
    terms |= MARKET | {"spot": np.array([100, 110])}
    digital, power = (
        3 * closebell.price(instrument="digital", strike=95, **terms),
        closebell.price(instrument="power", strike=9000, power=2, **terms),
    )
    assert results["positions"]["value"].to_list() == pytest.approx([digital[0], power[0], 5, 1])
    assert results["stress"]["pnl"][0] == pytest.approx(np.diff(digital + power)[0] - 5 + 10 - 110**0.5)
    with pytest.raises(closebell.InputError, match="row 2, column 'power': a power option needs its power"):
        closebell.run(
            job
            | {
                "positions": write(
                    "held.csv", "underlying,instrument,right,strike,expiry,quantity,power", f"A,power,put,1,{LATER},1,"
                )
            }
        )


def test_a_stocks_beta_in_the_market_file_is_no_models_parameter(risk):
    results = risk(
        f"1,,A,european,put,93,{LATER},1,1", market=["underlying,spot,r,q,sigma,beta", "A,100,0.03,0.01,0.2,1.1"]
    )
    assert results["positions"]["model"][0] == "black_scholes" and "column 'beta'" in results.warnings[0]
