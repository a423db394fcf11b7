import datetime as dt
import itertools

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.stats import qmc

import closebell
import scheduler.scan.plan
from tests.books import AS_OF, quantlib_pricer

FIXED = {"model": "black_scholes", "instrument": "european", "right": "call", "spot": 100, "t": 1, "r": 0.05, "q": 0.02}
HESTON = {"v0": 0.04, "kappa": 1.5, "theta": 0.06, "sigma": 0.6, "rho": -0.7}
HEADER = "model,instrument,right,spot,strike,t,r,q,sigma"


def scan(**keys):
    return closebell.run({"kind": "scan", **keys})


def quantlib(point):
    return quantlib_pricer(point | {"expiry": AS_OF + dt.timedelta(point["t"] * 365)})(point["spot"])


def test_a_grid_has_every_combination_with_the_last_axis_fastest():
    fixed = {name: value for name, value in FIXED.items() if name not in ("instrument", "right")}
    grid = {
        "instrument": ["european", "American"],
        "right": ["C", "put"],
        "sigma": {"from": 0.1, "to": 0.4, "steps": 4},
    }
    points = scan(fixed=fixed | {"strike": 105}, grid=grid)["points"]
    nodes = itertools.product(["european", "american"], ["call", "put"], [0.1, 0.2, 0.3, 0.4])
    assert points.select(*grid).rows() == list(nodes)
    assert points["price"].to_list() == pytest.approx([quantlib(point) for point in points.to_dicts()], abs=2e-5)
    assert points["method"].unique(maintain_order=True).to_list() == ["closed_form", "boundary_integral"]


def test_a_sample_is_the_seeded_sobol_sequence():
    points = scan(fixed=FIXED, sample={"count": 100, "strike": [80, 120], "sigma": [0.1, 0.5]}, seed=7)["points"]
    expected = qmc.scale(qmc.Sobol(2, rng=7).random(128)[:100], [80, 0.1], [120, 0.5])
    assert points.select("strike", "sigma").to_numpy() == pytest.approx(expected, rel=1e-15)


def test_points_grid_and_sample_multiply_and_the_split_changes_nothing(write, monkeypatch):
    fixed = {name: value for name, value in FIXED.items() if name != "spot"}
    keys = {"points": write("spots.csv", "case,spot", "low,90", "mid,100", "high,110"), "fixed": fixed}
    keys |= {"grid": {"sigma": [0.1, 0.2]}, "sample": {"count": 11, "strike": [80, 120]}}
    whole = scan(**keys)
    monkeypatch.setattr(scheduler.scan.plan, "MOST_POINTS_IN_A_TASK", 7)
    parted = scan(**keys)
    assert (whole.job.tasks_total, parted.job.tasks_total) == (1, 10)
    assert whole["points"]["case"].to_list() == ["low"] * 22 + ["mid"] * 22 + ["high"] * 22
    assert_frame_equal(whole["points"], parted["points"], check_exact=True)


def test_heston_greeks_stand_beside_the_parameters_of_the_same_name():
    fixed = FIXED | HESTON | {"model": "heston", "strike": 95}
    point = scan(fixed=fixed, greeks=True, implied_vol=True)["points"].row(0, named=True)
    assert (point["theta"], point["rho"], point["price"]) == (0.06, -0.7, pytest.approx(quantlib(fixed), abs=1e-8))
    assert point["theta_day"] == pytest.approx(quantlib(fixed | {"t": 364 / 365}) - quantlib(fixed), abs=1e-8)
    assert point["rho_rate"] == pytest.approx(
        (quantlib(fixed | {"r": 0.0501}) - quantlib(fixed | {"r": 0.0499})) * 50, abs=1e-6
    )
    assert quantlib(fixed | {"model": "black_scholes", "sigma": point["implied_vol"]}) == pytest.approx(point["price"])


def test_a_price_in_place_of_sigma_gives_its_volatility_or_the_reason():
    fixed = FIXED | {"instrument": "american", "right": "put", "strike": 110}
    prices = [quantlib(fixed | {"sigma": 0.3}), 9.5, 120]
    points = scan(fixed=fixed, grid={"price": prices}, implied_vol=True)["points"]
    assert points["input_price"].to_list() == prices
    assert points["implied_vol"].to_list() == [pytest.approx(0.3, abs=1e-6), None, None]
    assert "below" in points["error"][1]
    assert "above" in points["error"][2]


def test_a_price_with_no_implied_volatility_is_still_a_price():
    point = scan(fixed=FIXED | {"t": 0, "strike": 90, "sigma": 0.2}, implied_vol=True)["points"].row(0, named=True)
    assert (point["status"], point["price"], point["implied_vol"]) == ("ok", 10, None)
    assert "no time is left" in point["implied_vol_error"]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("black_sholes,european,call,100,100,1,0,0,0.2,,", "did you mean 'black_scholes'"),
        (",european,call,100,100,1,0,0,0.2,,", "model is missing"),
        ("black_scholes,chooser,call,100,100,1,0,0,0.2,,", "unknown instrument 'chooser'"),
        ("black_scholes,european,straddle,100,100,1,0,0,0.2,,", "unknown right 'straddle'"),
        ("black_scholes,european,call,-100,100,1,0,0,0.2,,", "spot must be positive"),
        ("black_scholes,european,call,100,100,-1,0,0,0.2,,", "t must be from 0"),
        ("black_scholes,european,call,100,100,1,,0,0.2,,", "r is missing"),
        ("heston,european,call,100,100,1,0,0,0.2,,", "v0 is missing"),
        ("black_scholes,european,call,100,100,1,0,0,0.2,lewis_asymptotic,", "unknown method 'lewis_asymptotic'"),
        ("black_scholes,european,call,100,100,1,0,0,0.2,,0.5;2", "dividends has the entry"),
    ],
)
def test_a_point_fails_alone(write, row, cause):
    good = "black_scholes,european,call,100,90,0,0,0,0.2,auto,"
    results = scan(points=write("points.csv", f"{HEADER},method,Dividends", good, row, good))
    assert results["points"].select("status", "price").rows() == [("ok", 10), ("failed", None), ("ok", 10)]
    assert cause in results["points"]["error"][1]
    assert not results.complete


def test_any_other_column_is_carried_through(write, tmp_path):
    extra = {"status": "new", "sign": "-", "_row": "x", "^GSPC": "y", "*": "z", "input_status": "older", "point": "p"}
    row = "black_scholes,european,call,100,90,0,0,0,0.2," + ",".join(extra.values())
    results = scan(points=write("cases.csv", ",".join([HEADER, *extra]), row))
    results.write(tmp_path / "out")
    point = pl.read_csv(tmp_path / "out" / "points.csv").row(0, named=True)
    assert (point["price"], point["status"], point["input_input_status"]) == (10, "ok", "new")
    assert [point[name] for name in ("_row", "^GSPC", "*")] == ["x", "y", "z"]
    assert "play no part in the prices: status, sign" in results.warnings[0]


def test_what_looks_like_a_percentage_is_questioned(write):
    rows = [f"black_scholes,european,call,100,100,1,0.05,0,{sigma}" for sigma in (0.2, 20)]
    assert "row 3, column 'sigma': sigma = 20 looks like" in scan(points=write("p.csv", HEADER, *rows)).warnings[0]
    assert "r = 5 looks like" in scan(fixed=FIXED | {"strike": 100, "sigma": 0.2, "r": 5}).warnings[0]


def test_a_given_price_is_the_one_whose_volatility_is_implied():
    fixed = FIXED | {"strike": np.int64(100), "sigma": 0.2}
    point = scan(fixed=fixed | {"price": quantlib(fixed | {"sigma": 0.5})}, implied_vol=True)["points"].row(
        0, named=True
    )
    assert (point["price"], point["implied_vol"]) == pytest.approx((quantlib(fixed), 0.5))
