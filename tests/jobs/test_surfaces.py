"""Local volatility and stochastic local volatility as models of the calibrate and risk jobs."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

import closebell
from tests.books import AS_OF

pytestmark = pytest.mark.slow

HESTON = {"v0": 0.04, "kappa": 1.5, "theta": 0.06, "sigma": 0.6, "rho": -0.7}
VGSA = {"sigma": 0.1022, "nu": 0.1819, "theta": -0.0761, "kappa": 8.1143, "eta": 2.806, "lambda": 10.3646}


def quoted(model="heston", **parameters):
    t, scores = np.repeat([0.2, 0.6, 1.0], 11), np.tile(np.linspace(-2, 1.3, 11), 3)
    strike, q = 100 * np.exp(0.2 * scores * np.sqrt(t)), 0.03 - 0.02 * t
    contracts = {"right": np.where(scores < 0, "put", "call"), "strike": strike, "t": t, "spot": 100.0}
    price = closebell.price(model=model, **contracts, r=0.03, q=q, **parameters or HESTON)
    return pl.DataFrame(
        contracts | {"price": price, "forward": 100 * np.exp((0.03 - q) * t), "discount": np.exp(-0.03 * t)}
    )


def calibrate(quotes, models, **keys):
    return closebell.run(
        {"kind": "calibrate", "quotes": quotes, "models": models, "select": "all", "starts": 2, **keys}
    )


@pytest.mark.parametrize(
    ("model", "keys", "most"),
    [
        ("local_vol", {}, 1e-4),
        ("local_vol", {"local_vol_from": "heston"}, 1e-3),
        ("slv", {}, 1e-3),
        ("slv", {"mixing": 0.5, "local_vol_from": "heston"}, 1e-3),
    ],
)
def test_a_surface_reprices_its_quotes_in_a_scan(model, keys, most, tmp_path):
    results = calibrate(quotes := quoted(), [model], **keys)
    fit, column = results["fits"].row(0, named=True), "leverage" if model == "slv" else "surface"
    assert (fit["model"], fit["rank"]) == (model, 1)
    assert fit["max_vol_error"] < most
    parameters = {name: fit[name] for name in HESTON if model == "slv"}
    assert parameters.get("sigma", 0.6) == pytest.approx(0.6 * keys.get("mixing", 1), rel=1e-3)
    fixed = (
        {name: fit[name] for name in (column, "rates", "yields")}
        | parameters
        | {"model": model, "instrument": "european"}
    )
    some = quotes[[2, 17]]
    scan = closebell.run(
        {"kind": "scan", "points": some.select("right", "strike", "t", "spot"), "fixed": fixed, "accuracy": "fast"}
    )
    assert scan["points"]["price"].to_list() == pytest.approx(some["price"].to_list(), abs=30 * most)
    assert results["knots"].height == fit[column].count(":") // 2
    assert 'class="pair surfaces"' in results.write(tmp_path / "out", ["csv", "xlsx"]).read_text(encoding="utf-8")


def test_flat_quotes_give_a_flat_surface_and_heston_needs_no_leverage():
    flat = calibrate(quoted("black_scholes", sigma=0.22), ["local_vol"])["knots"]
    assert flat["value"].to_numpy() == pytest.approx(0.22, abs=3e-4)
    leverage = calibrate(quoted(), ["slv"], local_vol_from="heston")["knots"]
    assert leverage.filter(pl.col("level").is_between(85, 110), pl.col("time") > 0.2)[
        "value"
    ].to_numpy() == pytest.approx(1, abs=0.03)


def test_a_jump_models_surface_reprices_that_model():
    fit = calibrate(quoted("vgsa", **VGSA), ["local_vol"], local_vol_from="vgsa", fixed=VGSA)["fits"].row(0, named=True)
    assert fit["vol_rmse"] < 2e-3
    assert "from vgsa with sigma = 0.1022" in fit["message"]


def test_the_fit_to_quotes_with_arbitrage_has_none():
    quotes = quoted().with_columns(pl.col("price") * np.random.default_rng(0).uniform(0.8, 1.2, 33))
    results = calibrate(quotes, ["local_vol"])
    assert results["arbitrage"].height
    fit, strikes = results["fits"].row(0, named=True), np.arange(60.0, 140, 2)
    contracts = {"right": "call", "spot": 100, "strike": strikes, "t": [[0.2], [0.4], [0.6], [1]]}
    calls = closebell.price(**contracts, model="local_vol", surface=fit["surface"], method="forward")
    assert np.diff(calls, 2, axis=1).min() > -1e-4
    assert np.diff(calls, axis=0).min() > -1e-4


@pytest.mark.parametrize(
    ("models", "keys", "cause"),
    [
        (["heston"], {"mixing": 0.5}, "is for slv"),
        (["local_vol"], {"local_vol_from": "hestn"}, "did you mean 'heston'"),
        (["slv"], {"local_vol_from": "vgsa"}, "from the quotes, or from heston"),
    ],
)
def test_keys_that_do_not_apply_are_refused(models, keys, cause):
    with pytest.raises(closebell.InputError, match=cause):
        calibrate(quoted(), models, **keys)


@pytest.fixture
def chain():
    strikes, rights = np.repeat(np.arange(70.0, 131, 5), 2), ["call", "put"] * 13
    parts = []
    for days in (146, 365):
        mid = closebell.price(
            model="heston", right=rights, spot=100, strike=strikes, t=days / 365, r=0.03, q=0.01, **HESTON
        )
        contracts = {"underlying": "A", "expiry": AS_OF + dt.timedelta(days), "strike": strikes, "right": rights}
        parts.append(pl.DataFrame(contracts | {"style": "european", "bid": mid - 0.001, "ask": mid + 0.001}))
    return pl.concat(parts)


def test_a_risk_job_prices_barriers_on_a_fitted_surface(risk, write, chain):
    header = "id,underlying,instrument,right,strike,expiry,quantity,barrier_type,barrier"
    rows = [
        f"{name},A,{terms}"
        for name, terms in {
            "plain": "european,call,100,2025-03-15,1,,",
            "out": "barrier,call,100,2025-03-15,1,up_out,125",
            "in": "barrier,call,100,2025-03-15,1,up_in,125",
        }.items()
    ]
    keys = {
        "positions": write("held.csv", header, *rows),
        "quotes": chain,
        "market": ["underlying,spot,r", "A,100,0.03"],
    }
    assert "needs a model" in risk(**keys)["positions"]["error"][1]
    results = risk(**keys, models={"A": "local_vol"}, stress={"spot": [0.3]})
    plain, out, knocked_in = results["positions"]["price"]
    market = closebell.price(model="heston", right="call", spot=100, strike=100, t=1, r=0.03, q=0.01, **HESTON)
    assert (plain, out + knocked_in) == (pytest.approx(market, abs=5e-3), pytest.approx(plain, abs=1e-3))
    assert out > closebell.price(
        instrument="barrier",
        barrier_type="up_out",
        upper_barrier=125,
        right="call",
        spot=100,
        strike=100,
        t=1,
        r=0.03,
        q=0.01,
        sigma=0.2,
    )
    again = risk(**keys, fit=results.job.id)
    assert again["positions"]["price"].to_list() == [plain, out, knocked_in]


def test_fitted_americans_may_go_on_the_grid(risk, chain):
    keys = {"quotes": chain, "market": ["underlying,spot,r", "A,100,0.03"], "models": {"A": "heston"}}
    found = risk("put,,A,american,put,105,2025-03-15,1,1", **keys, fitted_americans="grid")["positions"].row(
        0, named=True
    )
    exact = closebell.price(
        model="heston", instrument="american", right="put", spot=100, strike=105, t=1, r=0.03, q=0.01, **HESTON
    )
    assert (found["method"], found["price"]) == ("hundsdorfer_verwer", pytest.approx(exact, abs=1e-3))
