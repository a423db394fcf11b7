"""Simulation in scans and risk jobs, Monte Carlo VaR, and model risk."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

import closebell
from closebell import InputError
from tests.books import AS_OF
from workers.scan.paths import PART

CALL = {"right": "call", "spot": 100, "strike": 100, "t": 1, "r": 0.05, "q": 0.01, "sigma": 0.2}
FIXED = CALL | {"model": "black_scholes", "instrument": "european"}


def scan(fixed, **keys):
    return closebell.run({"kind": "scan", "fixed": FIXED | fixed, **keys})


def test_only_simulated_points_have_a_standard_error_and_the_seed_decides_them():
    first, again, other = (
        scan({"paths": 4096}, grid={"method": ["auto", "monte_carlo"]}, seed=seed)["points"] for seed in (1, 1, 2)
    )
    exact, sampled = first.to_dicts()
    assert (exact["stderr"], sampled["paths_used"]) == (None, 4096)
    assert sampled["price"] == pytest.approx(exact["price"], abs=4 * sampled["stderr"])
    assert sampled["price"] == again["price"][1] != other["price"][1]


def test_many_paths_are_split_into_tasks_and_pooled():
    results = scan({"method": "monte_carlo"}, grid={"paths": [3 * PART, 2**14]})
    many, few = results["points"].to_dicts()
    assert results.job.tasks_total == 2 + 2 + 2
    assert (many["paths_used"], few["paths_used"]) == (3 * PART, 2**14)
    assert many["stderr"] == pytest.approx(few["stderr"] / np.sqrt(192), rel=0.1)
    assert many["price"] == pytest.approx(closebell.price(**CALL), abs=4 * many["stderr"])


def test_a_target_error_is_met_or_the_point_fails():
    near, far, hopeless = scan({"method": "monte_carlo"}, grid={"target_error": [0.1, 2.5e-3, 1e-7]})[
        "points"
    ].to_dicts()
    assert near["paths_used"] < PART < far["paths_used"]
    assert 1.5e-3 < far["stderr"] < 2.5e-3
    assert "target_error" in hopeless["error"]
    assert 0.005 < closebell.price(**CALL, method="monte_carlo", target_error=0.01, stderr=True)[1] <= 0.01


def test_products_on_paths_in_a_book(risk, write):
    header = "id,underlying,instrument,right,strike,expiry,quantity,"
    header += "dates,past_average,start,resets,local_cap,components,correlation"
    rows = [
        "asian,A,asian,call,100,2025-03-15,1,2024-01-15|2024-05-27,104,,,,,",
        "later,A,Forward Start,call,1.05,2025-03-15,1,,,2024-05-27,,,,",
        "ratchet,A,cliquet,call,1,2025-03-15,1000,,,,4,5%,,",
        "basket,A,basket,put,100,2025-03-15,1,,,,,,1:0.2|1:0.3,0.5",
        "begun,A,forward_start,call,1,2025-03-15,1,,,2024-03-15,,,,",
    ]
    results = risk(
        positions=write("held.csv", header, *rows), stress={"spot": [0.1]}, simulation={"paths": 4096}, seed=3
    )

    def prices(spot):
        common = CALL | {"spot": spot, "paths": 4096, "seed": 3}
        return np.array(
            [
                closebell.price(**common, instrument="asian", dates=[0.2], past_fixings=1, past_average=104),
                closebell.price(**common | {"strike": 1.05}, instrument="forward_start", start=0.2),
                closebell.price(
                    **common | {"strike": 1}, instrument="cliquet", resets=4, local_cap=0.05, last_fixing=100
                ),
                closebell.price(
                    **common | {"right": "put"}, instrument="basket", components="1:0.2|1:0.3", correlation=0.5
                ),
            ]
        )

    positions = results["positions"]
    assert positions["price"][:4].to_list() == pytest.approx(prices(100), rel=1e-9)
    assert positions["stderr"].is_not_null().to_list() == [False, False, True, True, False]
    assert "book it as a european" in positions["error"][4]
    assert results["stress"]["pnl"][0] == pytest.approx((prices(110) - prices(100)) @ [1, 1, 1000, 1], abs=1e-3)


def test_every_option_may_be_simulated(risk):
    rows = "call,,A,european,call,100,2025-03-15,1,1", "shares,,A,stock,,,,1,1"
    call, shares = risk(*rows, simulation={"all": True, "sampling": "stratified", "paths": 2048})[
        "positions"
    ].to_dicts()
    assert (call["method"], shares["method"]) == ("monte_carlo", "spot")
    assert call["price"] == pytest.approx(closebell.price(**CALL), abs=4 * call["stderr"])


@pytest.fixture
def history():
    returns = np.random.default_rng(0).multivariate_normal([0, 0], [[1e-4, 1.2e-4], [1.2e-4, 4e-4]], 1501)
    closes = 100 * np.exp(returns.cumsum(axis=0))
    return pl.DataFrame({"date": np.busday_offset(AS_OF, np.arange(-1500, 1)), "A": closes[:, 0], "B": closes[:, 1]})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dependence", "horizon"), [("gaussian_copula", 1), ("variance_gamma", 4), ("levy_mixture", 1)]
)
def test_monte_carlo_var_of_normal_returns_is_the_normal_quantile(risk, history, dependence, horizon, tmp_path):
    var = {"method": "monte_carlo", "dependence": dependence, "window": 1490, "scenarios": 20_000, "horizon": horizon}
    keys = {"market": ["underlying,spot", "A,100", "B,100"], "history": history, "var": var | {"confidence": 0.99}}
    results = risk("a,,A,stock,,,,2,1", "b,,B,stock,,,,-1,1", **keys)
    sd = (np.diff(np.log(history.select("A", "B").to_numpy()), axis=0) @ [200, -100]).std()
    assert results["var"]["var"][0] == pytest.approx(2.326 * sd * np.sqrt(horizon), rel=0.06)
    assert results["scenarios"].height == 20_000
    assert results["contributions"]["es"].sum() == pytest.approx(results["var"]["es"][0])
    assert dependence.replace("_", " ") in results.write(tmp_path / "out").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"var": {"method": "monte_carlo", "backtest": 10}}, "is for the historical methods"),
        ({"var": {"dependence": "levy_mixture"}}, 'needs method = "monte_carlo"'),
        ({"simulation": {"sampling": "sobel"}}, "did you mean 'sobol'"),
        ({"compare": ["heston"]}, "no quotes"),
    ],
)
def test_settings_that_cannot_be_met_are_refused(risk, history, keys, cause):
    with pytest.raises(InputError, match=cause):
        risk("a,,A,stock,,,,2,1", history=history, **keys)


@pytest.mark.slow
def test_models_that_agree_on_a_call_differ_on_its_barrier(tmp_path):
    results = closebell.run(Path(__file__).parents[2] / "examples" / "model_risk" / "up_and_out.toml")
    book, _, barrier, plain = results["model_risk"].to_dicts()
    assert plain["range"] < 0.01 * plain["low"]
    assert barrier["range"] > barrier["low"]
    values = results["model_values"].group_by("model").agg(pl.col("value").sum())
    assert (book["low"], book["high"], book["models"]) == pytest.approx(
        (values["value"].min(), values["value"].max(), 3)
    )
    assert results["positions"]["price"].to_list() == results["model_values"].filter(model="heston")["price"].to_list()
    assert 'id="model-risk"' in results.write(tmp_path / "out").read_text(encoding="utf-8")
