"""Fits to quotes: against known minima, known parameters and a second optimiser."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import sqlalchemy as sa
from polars.testing import assert_frame_equal
from scipy.optimize import minimize_scalar
from typer.testing import CliRunner

import closebell
import scheduler.calibrate.stages
from closebell.cli import app
from pricing.calibration import optimisers
from tests.surfaces import HESTON, heston_prices, model_prices

EXAMPLES = Path(__file__).parents[2] / "examples" / "calibrate"
BOOK = {"kind": "calibrate", "quotes": str(EXAMPLES / "prices.csv"), "models": "heston"}
# The least errors on those 40 prices, found with other pricers and optimisers: freely, and with kappa held at 4.
BEST = {"heston": 0.4812919, "vg": 1.454467, "vgsa": 0.3187889}
BEST_AT_KAPPA_4 = {"heston": 0.55027, "vgsa": 0.32422}
JUMPS = {"jump_rate": 0.6, "jump_mean": -0.15, "jump_vol": 0.12}
LEVY = {"sigma": 0.17, "nu": 0.3, "theta": -0.2}
CGMY = {"c": 0.5, "g": 4.0, "m": 14.0, "y": 0.7}
ARRIVAL = {"sigma": 0.08, "nu": 0.2, "theta": -0.07, "kappa": 2.5, "eta": 6.0, "lambda": 5.0}
TRUE = {
    "black_scholes": {"sigma": 0.3},
    "merton": {"sigma": 0.15} | JUMPS,
    "bates": HESTON | JUMPS,
    "vg": LEVY,
    "nig": LEVY,
    "cgmy": CGMY,
    "vgsa": ARRIVAL,
    "nigsa": ARRIVAL,
    "cgmysa": CGMY | {"kappa": 2.0, "eta": 0.8, "lambda": 1.5},
    "kluge": {"alpha": 2.0, "sigma": 0.5, "beta": 8.0, "eta": 4.0, "lambda": 3.0},
    "cev": {"sigma": 8.0, "beta": 0.25},
}


@pytest.fixture
def fit(tmp_path):
    def run(prices, **keys):
        prices.write_csv(tmp_path / "prices.csv")
        return closebell.run(BOOK | {"quotes": tmp_path / "prices.csv", "select": "all"} | keys)

    return run


def only(results):
    (found,) = results.summary["fits"]
    return found


def test_the_books_chain_from_the_command_line_to_rows_in_the_database(ledger, write, tmp_path):
    job = write("job.toml", 'kind = "calibrate"', f"models = {json.dumps(list(BEST))}", f"quotes = '{BOOK['quotes']}'")
    done = CliRunner().invoke(app, ["run", job, "--out", str(tmp_path / "out")])
    assert done.exit_code == 0 and done.stdout.index("vgsa") < done.stdout.index("heston")
    fits, residuals = (pl.read_csv(tmp_path / "out" / f"{name}.csv") for name in ("fits", "residuals"))
    assert dict(fits.select("model", "rmse").rows()) == pytest.approx(BEST, rel=1e-5)
    assert fits["rank"].to_list() == [2, 3, 1] and fits["converged"].all() and fits["starts_agreeing"].min() >= 6
    assert fits.row(0, named=True)["kappa"] == pytest.approx(7.515756, rel=1e-3) and fits["v0"][1] is None
    assert np.sqrt((residuals.filter(model="vg")["error"] ** 2).mean()) == pytest.approx(fits["rmse"][1])
    with ledger.database.reading() as connection:
        assert connection.scalar(sa.text("SELECT model FROM fit_results WHERE rank = 1")) == "vgsa"
        assert (
            connection.scalar(sa.text("SELECT value FROM fit_parameter_results WHERE name = 'rho'")) == fits["rho"][0]
        )


@pytest.mark.parametrize("seed", range(4))
def test_heston_is_recovered_from_quantlibs_prices(fit, seed):
    draws = np.random.default_rng(seed).uniform([0.01, 0.5, 0.02, 0.3, -0.9], [0.15, 6, 0.15, 1.2, 0.2])
    true = dict(zip(HESTON, draws.tolist(), strict=True))
    found = only(fit(heston_prices(true), starts=2))
    assert found["params"] == pytest.approx(true, rel=1e-4) and found["converged"] and not found["message"]


@pytest.mark.slow
@pytest.mark.parametrize("model", TRUE)
def test_every_model_is_recovered_with_no_start_given(fit, model):
    found = only(fit(model_prices(model, TRUE[model]), models=model, weights="vega"))
    assert found["params"] == pytest.approx(TRUE[model], rel=2e-3) and found["converged"]


@pytest.mark.slow
@pytest.mark.parametrize("optimiser", [name for name in optimisers.WAYS if name != "least_squares"])
def test_every_optimiser_finds_the_minimum(optimiser):
    found = only(closebell.run(BOOK | {"optimizer": optimiser, "starts": 1}))
    assert found["rmse"] == pytest.approx(BEST["heston"], rel=1e-4) and found["converged"]


@pytest.mark.slow
@pytest.mark.parametrize("power", [1, 2, 3.5])
@pytest.mark.parametrize(
    ("objective", "weights"),
    [
        ("price", "equal"),
        ("relative", "equal"),
        ("log", "equal"),
        ("vol", "equal"),
        ("price", "spread"),
        ("price", "vega"),
    ],
)
def test_an_objective_is_minimised_as_it_is_defined(fit, objective, weights, power):
    quotes = heston_prices(HESTON, reach=(-1.2, 1)).with_columns(half=0.002 + 0.01 * pl.col("price").sqrt())
    quotes = quotes.with_columns(bid=pl.col("price") - pl.col("half"), ask=pl.col("price") + pl.col("half"))
    market, terms = quotes["price"].to_numpy(), {name: quotes[name].to_numpy() for name in ("right", "strike", "t")}
    terms |= {"spot": 100, "r": 0.03, "q": 0.01}
    vols = closebell.implied_vol(price=market, **terms)
    unit = {"equal": 1, "spread": quotes["half"].to_numpy(), "vega": closebell.greeks(sigma=vols, **terms)["vega"]}

    def cost(sigma):
        prices = closebell.price(sigma=sigma, **terms)
        errors = {"price": prices - market, "relative": prices / market - 1, "log": np.log(prices / market)}
        return (abs((errors | {"vol": sigma - vols})[objective] / unit[weights]) ** power).sum()

    found = only(fit(quotes, models="black_scholes", objective=objective, weights=weights, power=power, starts=1))
    assert cost(found["params"]["sigma"]) < minimize_scalar(cost, bounds=(0.1, 0.4)).fun * (1 + 1e-4)


@pytest.mark.parametrize("model", BEST_AT_KAPPA_4)
def test_a_parameter_that_is_held_or_bounded(model):
    held, bounded = (
        closebell.run(BOOK | {"models": model} | keys)
        for keys in ({"fixed": {"kappa": 4}}, {"bounds": {model: {"kappa": [1, 4]}}})
    )
    for results in (held, bounded):
        assert only(results)["rmse"] == pytest.approx(BEST_AT_KAPPA_4[model], abs=1e-5) and only(results)["converged"]
        assert only(results)["params"]["kappa"] == 4
    assert held["parameters"].filter("held")["name"].to_list() == ["kappa"] and only(held)["on_bound"] is None
    assert only(bounded)["on_bound"] == "kappa" and "on a bound: kappa" in bounded.warnings[-1]


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"fixed": {"beta": 1}}, {"bounds": {"beta": [1, 2]}}])
def test_the_starts_follow_a_parameter_that_the_user_has_set(keys):
    lognormal = only(closebell.run(BOOK | {"models": "black_scholes"}))
    assert only(closebell.run(BOOK | {"models": "cev"} | keys))["rmse"] == pytest.approx(lognormal["rmse"], rel=1e-6)


def test_a_start_on_a_plateau_has_not_converged():
    found = only(closebell.run(BOOK | {"models": "cev", "params": {"sigma": 1e-20}, "starts": 1}))
    assert not found["converged"] and "do not respond" in found["message"]


def test_prices_off_their_mids_and_repeated_ones(fit):
    prices = pl.read_csv(BOOK["quotes"]).with_columns(bid=pl.col("price") - 1, ask="price")
    results = fit(pl.concat([prices, prices.head(3).with_columns(pl.col("price") * 1.3)]))
    assert only(results)["inside_spread"] == results["residuals"]["error"].is_between(-1, 0).mean()
    assert only(results)["rmse"] == pytest.approx(BEST["heston"]) and results.summary["dropped"] == {"repeated": 3}


def test_with_every_parameter_held_a_job_only_measures():
    best = {"v0": 0.02086817, "kappa": 7.515756, "theta": 0.051382439, "sigma": 1.9002606, "rho": -0.68118562}
    results = closebell.run(BOOK | {"fixed": best})
    assert only(results)["rmse"] == pytest.approx(BEST["heston"], abs=1e-6)
    assert results["residuals"]["model_price"][:2].to_list() == pytest.approx([17.4978856, 19.1765015], abs=1e-5)


@pytest.mark.slow
def test_the_leeway_is_how_far_a_parameter_can_move_for_one_percent():
    free = closebell.run(BOOK)
    theta = free["parameters"].row(2, named=True)
    moved = [
        only(closebell.run(BOOK | {"fixed": {"theta": theta["value"] + side * theta["leeway"]}})) for side in (1, -1)
    ]
    assert np.mean([one["rmse"] for one in moved]) / BEST["heston"] == pytest.approx(1.01, abs=0.003)


@pytest.mark.slow
def test_feller_is_imposed_only_on_request_and_at_the_least_cost():
    free, kept = only(closebell.run(BOOK)), only(closebell.run(BOOK | {"feller": True}))
    assert free["feller_ratio"] == pytest.approx(0.2139, abs=1e-3)
    assert 1 <= kept["feller_ratio"] < 1 + 1e-9 and kept["converged"] and kept["on_bound"] == "sigma"
    for factor in (0.97, 1.03):
        beside = closebell.run(BOOK | {"feller": True, "fixed": {"sigma": factor * kept["params"]["sigma"]}})
        assert only(beside)["rmse"] > kept["rmse"] and only(beside)["feller_ratio"] >= 1


@pytest.mark.slow
def test_regularisation_pulls_towards_a_prior_or_an_earlier_fit():
    fits = [
        only(closebell.run(BOOK | {"prior": {"kappa": 2}, "regularisation": size})) for size in (0, 0.001, 0.005, 1)
    ]
    kappas, errors = [one["params"]["kappa"] for one in fits], [one["rmse"] for one in fits]
    assert kappas == sorted(kappas, reverse=True) and errors == sorted(errors)
    assert (kappas[0], kappas[-1]) == pytest.approx((7.5158, 2), rel=1e-3)
    earlier = closebell.run(BOOK | {"fixed": {"kappa": 4}})
    following = closebell.run(BOOK | {"previous": earlier.job.id, "models": ["heston", "vg"], "regularization": 1})
    assert following.summary["fits"][0]["params"] == pytest.approx(only(earlier)["params"], rel=1e-3)
    assert "vg: the previous job has no fit" in following.warnings[-1]


def test_expiry_by_expiry_and_underlying_by_underlying(fit):
    smiles = {(name, days): LEVY | {"nu": nu} for name, days, nu in [("A", 30, 0.1), ("A", 365, 0.5), ("B", 30, 0.2)]}
    quotes = pl.concat(
        model_prices("vg", true, days=[days]).with_columns(underlying=pl.lit(name))
        for (name, days), true in smiles.items()
    )
    fits = fit(quotes, models=["black_scholes", "vg"], by_expiry=True)["fits"]
    assert fits["rank"].to_list() == [2, 1] * 3
    best = fits.filter(rank=1).select("underlying", (pl.col("t") * 365).round(), pl.col("nu").round(4))
    assert best.rows() == [(*key, true["nu"]) for key, true in smiles.items()]


@pytest.mark.slow
@pytest.mark.parametrize("optimiser", ["least_squares", "nelder_mead", "evolution", "grid"])
def test_a_long_search_goes_on_from_checkpoints(monkeypatch, optimiser):
    monkeypatch.setattr(scheduler.calibrate.stages, "LEG_SECONDS", 0.001 if optimiser == "least_squares" else 0.03)
    results = closebell.run(BOOK | {"optimiser": optimiser, "starts": 1})
    assert only(results)["rmse"] == pytest.approx(BEST["heston"], rel=1e-4) and results.job.tasks_total > 4


def test_how_pieces_share_tasks_changes_no_bit(monkeypatch):
    job = BOOK | {"models": ["vg", "heston"]}
    together = closebell.run(job)
    monkeypatch.setattr(scheduler.calibrate.stages, "TASK_SECONDS", 1e-9)
    apart = closebell.run(job)
    assert apart.job.tasks_total == 1 + 16 + 2 + 1
    for name, table in together.tables.items():
        assert_frame_equal(apart[name], table, check_exact=True)


def test_a_search_that_is_cut_short_has_not_converged(monkeypatch):
    monkeypatch.setitem(optimisers.WAYS, "nelder_mead", optimisers.WAYS["nelder_mead"]._replace(most=4))
    results = closebell.run(BOOK | {"optimiser": "nelder_mead"})
    assert not only(results)["converged"] and "heston: it has not converged" in results.warnings[-1]


@pytest.mark.parametrize(("rows", "warning"), [(12, "one expiry"), (3, "too few quotes: 3 for"), (1, "too few")])
def test_too_little_to_go_on_gives_finite_parameters_and_a_warning(fit, rows, warning):
    results = fit(heston_prices(HESTON, days=[91]).head(rows), models=["heston", "vgsa", "cgmy"], starts=2)
    for found in results.summary["fits"]:
        assert np.isfinite(list(found["params"].values())).all() and warning in found["message"]
    assert results.complete and not results["parameters"].filter(model="heston", name="kappa")["determined"][0]


def test_an_underlying_with_only_worthless_quotes_fails_alone(fit):
    good = heston_prices(HESTON).with_columns(underlying=pl.lit("A"))
    worthless = good.head(3).with_columns(underlying=pl.lit("B"), price=pl.Series([0.0, 1e-12, 1e-12]))
    results = fit(pl.concat([good, worthless]))
    assert results["fits"].select("status", "v0").rows() == [("ok", pytest.approx(0.04)), ("failed", None)]
    assert "every quote is dropped (2 worthless, 1 zero)" in results["fits"]["error"][1] and not results.complete


def test_fixed_parameters_that_give_no_prices_fail_the_fit():
    fits = closebell.run(BOOK | {"models": "vg", "fixed": {"nu": 10, "theta": 1}})["fits"]
    assert fits["status"][0] == "failed" and "check [fixed] and [bounds]" in fits["error"][0]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"models": ["hestn"]}, "did you mean 'heston'"),
        ({"models": []}, "at least one"),
        ({"objective": "mse"}, "'price', 'relative', 'log' or 'vol'"),
        ({"power": 0.5}, "power"),
        ({"fixed": {"kapa": 1}}, "did you mean 'kappa'"),
        ({"fixed": {"rho": -70}}, "must be from -1 to 1 in heston"),
        ({"fixed": {"heston": {"nu": 1}}}, "unknown parameter of heston 'nu'"),
        ({"bounds": {"kappa": [3, 1]}}, "the lower end first"),
        ({"bounds": {"kappa": [1, 3]}, "params": {"kappa": 5}}, "outside its bounds"),
        ({"feller": True, "fixed": {"sigma": 1, "kappa": 1}, "bounds": {"theta": [0, 0.4]}}, "cannot hold"),
        ({"regularisation": 1}, "something to pull towards"),
        ({"previous": "nothing"}, "there is no job 'nothing'"),
        ({"weights": "spread"}, "prices.csv, row 2, column 'bid': .*needs a bid and an ask"),
        ({"filters": {"min_day": 3}}, "did you mean 'min_days'"),
    ],
)
def test_bad_keys_are_refused(keys, cause):
    with pytest.raises(closebell.InputError, match=cause):
        closebell.run(BOOK | keys)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1,100,call,5,100,98", "row 2, column 'discount': '98' cannot be a discount factor"),
        ("365,100,call,5,100,1", "row 2, column 't': '365' cannot be a time in years"),
        ("1,100,both,5,100,1", "row 2, column 'right'"),
        ("1,100,call,5,,1", "row 2, column 'forward': an empty cell"),
        ("1,100,call,five,100,1", "row 2, column 'price'"),
    ],
)
def test_bad_prices_are_refused(write, row, cause):
    with pytest.raises(closebell.InputError, match=cause):
        closebell.run(BOOK | {"quotes": write("bad.csv", "t,strike,right,price,forward,discount", row)})
