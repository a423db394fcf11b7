import datetime as dt
import json
from pathlib import Path

import numpy as np
import pytest
from polars.testing import assert_frame_equal

import closebell
import scheduler.scan.plan
import workers.scan.paths
from closebell.jobs import prepare
from closebell.report.scan import contents
from pricing.rates.catalogue import RATE_MODELS
from pricing.rates.instruments import RATE_TERMS_OF
from scheduler.api.uploads.kinds import ScanSubmission
from tests.rate_models import INPUTS, SWAPTION

ROOT = Path(__file__).parents[2]


def scan(**keys):
    return closebell.run({"kind": "scan", **keys})


def test_rates_and_equities_share_a_file(write):
    points = write(
        "points.csv",
        "model,instrument,right,spot,strike,t,maturity,r,q,r0,kappa,theta,sigma,price",
        "black_scholes,european,call,100,100,1,,0.05,0,,,,0.2,",
        "vasicek,zero_bond,,,,30,,,,0.05,1e-8,0.03,0.01,",
        "cir,bond_option,put,,0.8,5,10,,,0.0309,0.0912,0.0589,0.043,",
        "normal,swaption,Pay,,3%,2,7,0.03,,,,,,0.02",
        "normal,floor,,,0,5,,-0.01,,,,,0.01,",
        "black,floor,,,0,5,,-0.01,,,,,0.2,",
        "black_scholes,swap,payer,100,100,1,,0.05,0,,,,0.2,",
        "hul_white,zero_bond,,,,1,,0.05,,,0.1,,0.01,",
    )
    results = scan(points=points, greeks=True, implied_vol=True)
    equity, bond, option, quoted, negative, *failed = results["points"].to_dicts()
    # The second and third are closed forms, evaluated at 60 digits.
    expected = [10.450583572185565, 0.3499377451743575, 0.01411681005511567, 0.02]
    assert [row["price"] for row in (equity, bond, option, quoted)] == pytest.approx(expected, abs=1e-11)
    assert (equity["implied_vol"], equity["implied_normal_vol"]) == (pytest.approx(0.2), None)
    assert (bond["delta"], bond["gamma"], bond["theta_day"]) == (None, None, None)
    assert bond["rho_rate"] == pytest.approx(-0.3 * bond["price"], rel=1e-5)
    assert quoted["forward_rate"] == pytest.approx(2 * np.expm1(0.015))
    again = SWAPTION | {"strike": 0.03, "r": 0.03}
    for model, column in ("black", "implied_vol"), ("normal", "implied_normal_vol"):
        assert closebell.price(model=model, sigma=quoted[column], **again) == pytest.approx(0.02, abs=1e-14)
    assert (negative["implied_vol"], negative["implied_normal_vol"]) == (None, pytest.approx(0.01))
    assert "give a shift" in negative["implied_vol_error"]
    causes = ["give a larger shift", "a swap needs a model of rates", "did you mean 'hull_white'"]
    assert all(cause in row["error"] for cause, row in zip(causes, failed, strict=True))
    assert results.summary["warnings"] == []


def test_the_split_changes_nothing(monkeypatch):
    keys = {"fixed": {"model": "hull_white", "right": "receiver", "t": 1, "start": 1, "r": 0.03, "paths": 256}}
    keys["grid"] = {"instrument": ["swaption", "cap"], "method": ["auto", "monte_carlo"], "strike_offset": [0]}
    keys["sample"] = {"count": 4, "tenor": [1, 3], "kappa": [0, 0.2], "sigma": [0.005, 0.02]}
    whole = scan(**keys)["points"]
    monkeypatch.setattr(scheduler.scan.plan, "MOST_POINTS_IN_A_TASK", 3)
    assert_frame_equal(scan(**keys)["points"], whole, check_exact=True)
    assert whole["stderr"].is_null().to_list() == (whole["method"] == "jamshidian").to_list()
    assert (whole["status"] == "ok").all()


def test_long_simulations_are_pooled_from_parts(monkeypatch):
    for module in scheduler.scan.plan, workers.scan.paths:
        monkeypatch.setattr(module, "PART", 2**13)
    inputs = {"model": "vasicek", **SWAPTION, **INPUTS["vasicek"]}
    keys = {"fixed": inputs | {"method": "monte_carlo", "paths": 2**15}, "grid": {"target_error": [0, 1e-9]}}
    pooled, hopeless = scan(**keys, greeks=True)["points"].to_dicts()
    assert pooled["paths_used"] == 2**15
    assert pooled["price"] == pytest.approx(closebell.price(**inputs), abs=4 * pooled["stderr"])
    assert "target_error" in hopeless["error"]


def test_a_curve_file_prices_its_own_swaps_at_par(write):
    curve = write("curve.csv", "tenor,rate,basis", "6M,0.02,deposit", "2Y,0.03,swap", "5Y,0.035,swap")
    fixed = {"model": "ho_lee", "sigma": 0.01, "instrument": "swap", "right": "payer", "strike": 0.035, "t": 5}
    results = scan(curve=curve, as_of="2021-03-15", fixed=fixed | {"r": 0.1})
    assert results["points"]["forward_rate"][0] == pytest.approx(0.035, abs=3e-5)  # but for the count of days
    assert results.summary["warnings"] == ["r is not used where a point has a curve"]
    option = {"model": "black_scholes", "instrument": "european", "right": "call", "spot": 1, "strike": 1e-9, "q": 0}
    call = scan(curve=curve, as_of="2021-03-15", fixed=option | {"t": 1, "sigma": 0.2})["points"]
    assert call["price"][0] == pytest.approx(1)
    with pytest.raises(closebell.InputError, match="needs the key as_of"):
        scan(curve=curve, fixed=fixed)
    with pytest.raises(closebell.InputError, match=r"the scan needs r: .* a curve may take the place of r"):
        scan(fixed=fixed)


def test_factors_come_from_a_history_of_curves(write, tmp_path):
    levels = 0.04 + np.cumsum(np.random.default_rng(0).normal(0, 0.01 / 52**0.5, 30))
    days = [dt.date(2021, 1, 1) + dt.timedelta(weeks=week) for week in range(30)]
    rows = (f"{day},{tenor},{level}" for day, level in zip(days, levels, strict=True) for tenor in ("1Y", "5Y", "10Y"))
    history = write("history.csv", "date,tenor,zero_rate", *rows)
    job = {"kind": "scan", "curve": history, "as_of": days[-2], "factors": {"history": history, "count": 1}}
    job["fixed"] = {"model": "hjm_normal", **SWAPTION}
    results = closebell.run(job)
    sigma = np.diff(levels[:-1]).std(ddof=1) * (365 / 7) ** 0.5  # the curve moves in parallel, as Ho and Lee's does
    expected = closebell.price(model="ho_lee", sigma=sigma, r=levels[-2], **SWAPTION)
    assert results["points"]["price"][0] == pytest.approx(expected, rel=1e-9)
    assert "100.0% of the variance" in results.write(tmp_path / "out").read_text(encoding="utf-8")

    request = prepare(job).request
    assert ScanSubmission.model_validate_json(json.dumps({"request": request.model_dump()})).request == request
    with pytest.raises(closebell.InputError, match="4 factors need as many tenors"):
        closebell.run(job | {"factors": {"history": history, "count": 4}})


def test_p_is_refused_as_the_right_of_a_swap(write):
    with pytest.raises(closebell.InputError, match=r"row 3.*payer or put"):
        scan(points=write("points.csv", "instrument,right", "bond_option,P", "swap,P"))


def test_percentages_and_idle_inputs_draw_warnings():
    fixed = {"model": "vasicek", "instrument": "swap", "right": "payer", "t": 5, "strike": 4, "coupon": 0.04, "r": 0.03}
    warnings = "\n".join(scan(fixed=fixed | INPUTS["vasicek"]).summary["warnings"])
    assert "strike = 4 looks like a percentage" in warnings
    assert "the terms coupon" in warnings
    assert "makes its own curve" in warnings


def test_the_example_and_the_manual():
    assert closebell.run(ROOT / "examples" / "rates" / "scan.toml").complete
    text = (ROOT / "docs" / "rate-models.md").read_text(encoding="utf-8")
    assert [name for name in (*RATE_MODELS, *RATE_TERMS_OF) if f"`{name}`" not in text] == []
    exec(text.split("```python")[1].split("```")[0], names := {})
    assert 0.005 < names["normal_vol"] < 0.01


def test_a_short_rate_alone_is_a_flat_curve(write):
    rows = (
        "ho_lee,zero_bond,5,0.03,,,0.01",
        "hull_white,zero_bond,5,-0.01,0.1,,0.01",
        "ho_lee,zero_bond,5,0.03,,0.05,0.01",
    )
    points = scan(points=write("points.csv", "model,instrument,t,r0,kappa,theta,sigma", *rows))["points"]
    assert points["price"][:2].to_list() == pytest.approx(np.exp([-0.15, 0.05]), abs=1e-15)
    assert "needs today's curve" in points["error"][2]


def test_a_file_of_models_is_plotted_along_the_grid(write):
    points = write("points.csv", "model,sigma", "ho_lee,0.01", "black,0.2")
    fixed = {"instrument": "cap", "t": 3, "r": 0.03}
    plots = str(contents(scan(points=points, fixed=fixed, grid={"strike": [0.02, 0.03, 0.04]}))["plots"])
    assert "model ho_lee" in plots
    assert "sigma" not in plots
