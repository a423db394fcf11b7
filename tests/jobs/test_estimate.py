"""The estimate job: its tables, its ways of splitting, resuming, and bad input."""

import datetime as dt
import json

import numpy as np
import polars as pl
import pytest
import sqlalchemy as sa
from polars.testing import assert_frame_equal
from typer.testing import CliRunner

import closebell
import scheduler.estimate.plan
from closebell.cli import app
from tests.estimation.histories import TRUE, simulate, write_closes

HESTON = {"model": "heston", "params": TRUE["heston"], "particles": 500}
QUICK_FIT = {"model": "log_variance", "particles": 200, "search_particles": 32, "starts": 2}
TABLES = ("fits", "parameters", "states", "smoothed", "draws")


@pytest.fixture
def estimate(tmp_path):
    def run(closes=None, reuse=True, **keys):
        closes = simulate("heston", 300) if closes is None else closes
        job = {"kind": "estimate", "history": write_closes(tmp_path / "closes.csv", closes)} | keys
        return closebell.run(job, reuse=reuse)

    return run


def assert_same(one, other):
    for name in TABLES:
        assert_frame_equal(one[name], other[name], check_exact=True)


def test_from_the_command_line_to_rows_in_the_database(ledger, write, tmp_path):
    write_closes(tmp_path / "closes.csv", simulate("heston", 300))
    parameters = (f"{name} = {value}" for name, value in TRUE["heston"].items())
    job = write(
        "job.toml", 'kind="estimate"', 'model="heston"', 'history="closes.csv"', "smooth=true", "[params]", *parameters
    )
    done = CliRunner().invoke(app, ["run", job, "--out", str(tmp_path / "out")])
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert done.exit_code == 0 and f"{summary['loglik']:,.2f}" in done.output
    assert summary["params"] == TRUE["heston"] and 0 < summary["loglik_se"] < 0.1
    tables = {"states": "state_results", "smoothed": "smoothed_results"}
    with ledger.database.reading() as connection:
        assert connection.scalar(sa.text("SELECT loglik FROM estimate_results")) == summary["loglik"]
        assert connection.scalar(sa.text("SELECT value FROM parameter_results WHERE name = 'rho'")) == -0.6
        for name, table in tables.items():
            rows = connection.execute(sa.text(f"SELECT date, mean, vol_q95 FROM {table} ORDER BY date"))
            written = pl.read_csv(tmp_path / "out" / f"{name}.csv").select("date", "mean", "vol_q95")
            assert [(str(date), *numbers) for date, *numbers in rows] == written.rows() and written.height == 300


@pytest.mark.slow
def test_the_monte_carlo_error_is_the_spread_between_seeds(estimate):
    runs = [estimate(**HESTON, seed=seed, states=False).summary for seed in range(12)]
    spread = np.std([run["loglik"] for run in runs], ddof=1)
    assert 0.5 < spread / np.mean([run["loglik_se"] for run in runs]) < 2


def test_a_missing_day_skips_the_update(estimate):
    closes = simulate("heston", 300)
    closes[100] = np.nan
    skipped, dropped = estimate(closes, **HESTON), estimate(closes, **HESTON, missing="drop")
    before, missing, after = skipped["states"][98:101].to_dicts()
    assert (missing["observed"], missing["residual"], missing["log_density"]) == (None, None, None)
    assert missing["sd"] > before["sd"]
    assert after["observed"] == pytest.approx(np.log(closes[101] / closes[99]))
    assert after["predicted_sd"] == pytest.approx(np.sqrt(2 * missing["mean"] / 252), rel=0.01)
    assert (skipped["states"].height, dropped["states"].height) == (300, 299)
    assert "1 days have no close" in " ".join(skipped.summary["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize("model", ["heston", "log_variance", "vgsa"])
def test_a_collapse_is_reported_with_its_date(estimate, model):
    closes = simulate(model, 300)
    closes[200:] *= 0.3
    results = estimate(closes, model=model, params=TRUE[model], particles=2000, smooth=True)
    assert "collapsed on 2001-10-08" in " ".join(results.summary["warnings"])
    assert np.isfinite(results.summary["loglik"])
    for name in ("states", "smoothed"):
        assert np.isfinite(results[name].drop("series", "date").to_numpy()).all()


def test_each_of_many_series_is_as_if_alone_and_a_short_one_fails_alone(estimate, tmp_path):
    closes = {"A": simulate("log_variance", 200), "B": simulate("log_variance", 260, seed=2), "C": np.arange(1.0, 9)}
    files = {name: write_closes(tmp_path / f"{name}.csv", values) for name, values in closes.items()}
    together, alone = estimate(**QUICK_FIT, history=files), estimate(closes["B"], **QUICK_FIT)
    assert together["fits"]["status"].to_list() == ["ok", "ok", "failed"] and not together.complete
    assert "too short: a fit needs at least 51 closes, and it has 8" in together["fits"]["error"][2]
    for name in ("fits", "parameters", "states"):
        assert alone[name].height
        assert_frame_equal(together[name].filter(series="B").drop("fit", "series"), alone[name].drop("fit", "series"))


def test_a_window_is_a_job_of_its_days(estimate):
    closes, keys = simulate("log_variance", 450), {"model": "log_variance", "filter": "kalman"}
    rolling = estimate(closes, **keys, rolling={"window": 200, "step": 100})
    assert rolling["fits"]["observations"].to_list() == [200] * 3
    middle = rolling["fits"].row(1, named=True)
    alone = estimate(closes, **keys, start=middle["first_date"], end=middle["last_date"])
    assert alone["fits"].drop("fit").row(0) == rolling["fits"].drop("fit").row(1)
    assert rolling["states"]["date"].is_unique().all() and rolling["states"].height == 400


def test_a_grid_gives_a_surface_and_the_states_of_its_best_point(estimate):
    held = {name: value for name, value in TRUE["heston"].items() if name not in ("theta", "kappa")}
    results = estimate(**HESTON | {"params": held}, grid={"theta": [0.005, 0.05, 0.5], "kappa": [5, 600]})
    fits, alone = results["fits"], estimate(**HESTON)
    assert fits.filter("best").select("theta", "kappa", "loglik").rows() == [(0.05, 5, alone.summary["loglik"])]
    assert fits["error"].drop_nulls().str.starts_with("kappa must be below 504").to_list() == [True] * 3
    assert_frame_equal(results["states"].drop("fit"), alone["states"].drop("fit"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"fit": "mle"},
        {"fit": "pmcmc", "pmcmc": {"chains": 2, "warmup": 20, "draws": 30}},
        {"fit": "em", "filter": "kalman"},
    ],
)
def test_checkpoints_change_no_bit(estimate, ledger, monkeypatch, keys):
    whole = estimate(**QUICK_FIT | keys)
    for name, value in {"SHARED_SECONDS": 1e-6, "CHECKPOINT_SECONDS": 0.02, "LEAST_LEG": 70}.items():
        monkeypatch.setattr(scheduler.estimate.plan, name, value)
    monkeypatch.setattr(
        scheduler.estimate.plan, "pass_seconds", lambda *_, searching=False, **__: 1e-3 if searching else 1
    )
    in_legs = estimate(**QUICK_FIT | keys, reuse=False)
    assert_same(in_legs, whole)
    for stage in ("search", "estimates", "likelihood", "states", *["chains"] * (keys["fit"] == "pmcmc")):
        assert ledger.tasks.finished(in_legs.job.id, f"{stage} 2")


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        HESTON,
        HESTON | {"filter": "square_root_unscented"},
        {"model": "vgsa", "params": TRUE["vgsa"], "particles": 300, "resampling": "continuous"},
        {"model": "vg", "params": TRUE["vg"]},
    ],
)
def test_resuming_equals_a_run_over_the_whole_history(estimate, keys):
    closes, smooth = simulate("heston", 300), keys["model"] != "vg"
    closes[[100, 251]] = np.nan
    earlier = estimate(closes[:252], **keys)  # its last day is missing
    for stop in (270, 270, 301):
        earlier = estimate(closes[:stop], resume=earlier.job.id, smooth=smooth)
    assert_same(earlier, estimate(closes, **keys, smooth=smooth))


def test_resuming_filters_the_new_days_only_at_the_fitted_parameters(estimate, monkeypatch):
    from pricing.estimation.filters import particles

    closes, days, filter_days = simulate("log_variance", 300), [], particles.filter_days
    earlier = estimate(closes[:280], **QUICK_FIT)
    monkeypatch.setattr(particles, "filter_days", lambda *given: (days.append(len(given[6])), filter_days(*given)))
    resumed = estimate(closes, resume=earlier.job.id)
    assert set(days) == {21} and resumed.summary["params"] == earlier.summary["params"]
    whole = estimate(closes, model="log_variance", particles=200, params=earlier.summary["params"])
    assert_frame_equal(resumed["states"], whole["states"], check_exact=True)


def test_resuming_refuses_what_would_not_equal_a_whole_run(estimate):
    closes = simulate("heston", 300)
    earlier, changed = estimate(closes[:250], **HESTON).job.id, closes.copy()
    changed[7] = 1.5
    refusals = [
        (changed, {}, r"1 of the closes .* have changed, first 2001-01-10, which was [\d.]+ and is 1.5"),
        (closes[:200], {}, "50 of the closes"),
        (closes, {"particles": 600}, "key 'particles'.* had 500"),
        (closes, {"params": {"rho": 0.1}}, "did not filter with rho = 0.1"),
        (closes, {"fit": "mle"}, "keeps the earlier one's parameters"),
        (closes, {"resume": estimate(closes, **HESTON, start="2001-02-01").job.id}, "began on 2001-02-01.*set start"),
        (closes, {"resume": "nothing"}, "there is no job 'nothing'"),
    ]
    for history, keys, cause in refusals:
        with pytest.raises(closebell.InputError, match=cause):
            estimate(history, **{"resume": earlier} | keys)


@pytest.mark.parametrize(
    ("rows", "keys", "cause"),
    [
        (["2020-01-02,5", "2020-01-03,6", "2020-01-03,7"], HESTON, r"bad.csv, row 4, column 'date': .*2020-01-03"),
        (["2020-01-02,5", "2020-01-03,0"], HESTON, r"bad.csv, row 3, column 'close': "),
        (["2020-01-02,5", "2020-01-03,-1"], HESTON, r"bad.csv, row 3, column 'close': "),
        (["2020-01-02,5"], HESTON, "bad.csv: the series is too short: a filter needs at least 2 closes, and it has 1"),
        (["2020-01-02,5", "2020-01-03,6"], {"model": "vg"}, "too short: a fit needs at least 51 closes, and it has 2"),
        ([f"2020-{month:02}-01,{month}" for month in range(1, 13)], HESTON, "not daily: set periods_per_year"),
    ],
)
def test_a_bad_history_is_refused(estimate, write, rows, keys, cause):
    with pytest.raises(closebell.InputError, match=cause):
        estimate(**keys, history=write("bad.csv", "date,close", *rows))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"model": "hestn"}, "heston"),
        ({"filter": "kalman"}, "heston takes particle, extended"),
        ({"params": {"mu": 0}}, "also needs kappa, theta, sigma, rho"),
        ({"params": TRUE["heston"] | {"rho": -70}}, "params.rho.*must be from -1 to 1"),
        ({"fit": "em"}, "EM needs"),
        ({"fit": "pmcmc", "filter": "extended"}, "no true likelihood"),
        ({"fit": "mle", "bounds": {"kappa": [6, 9]}}, "params.kappa.*outside its bounds"),
        ({"fit": "pmcmc", "priors": {"rho": {"law": "gamma", "mean": 1, "sd": 1}}}, "needs a positive parameter"),
        ({"rolling": {"window": 400}}, "only 300 returns"),
        ({"start": dt.date(2030, 1, 1)}, "no close is left"),
        ({"resampling": "continuous", "proposal": "guided"}, "needs the bootstrap proposal"),
    ],
)
def test_bad_keys_are_refused(estimate, keys, cause):
    with pytest.raises(closebell.InputError, match=cause):
        estimate(**HESTON | keys)


def test_closes_that_never_move_cannot_be_fitted(estimate):
    with pytest.raises(closebell.InputError, match="no volatility to fit"):
        estimate(np.ones(100), model="heston")
