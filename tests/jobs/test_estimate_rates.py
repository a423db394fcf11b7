"""The estimate job on a panel of rates."""

import json
import tomllib

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from typer.testing import CliRunner

import closebell
import scheduler.estimate.plan
from closebell.cli import app
from pricing.rates.affine import dynamics
from scheduler.api.uploads.kinds import EstimateSubmission
from tests.estimation.panels import TENORS, TRUE, quotes, simulate, write_panel
from tests.manual import ROOT, block

GIVEN = {"params": TRUE["affine"], "factors": 2}


@pytest.fixture
def estimate(tmp_path):
    def run(model="affine", rates=None, **keys):
        file = write_panel(tmp_path / "rates.csv", simulate(model, 80)[0] if rates is None else rates)
        job = {"kind": "estimate", "model": model, "history": file, "factors": 1, "periods_per_year": 52} | keys
        return closebell.run({key: value for key, value in job.items() if value is not None}, reuse=False)

    return run


def assert_recovered(summary, true):
    assert summary["converged"]
    scores = {name: (summary["params"][name] - value) / summary["errors"][name] for name, value in true.items()}
    assert max(map(abs, scores.values())) < 3.5, scores


@pytest.mark.slow
@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_the_example_recovers_its_parameters_and_stores_its_factors(ledger, tmp_path):
    done = CliRunner().invoke(app, ["run", str(ROOT / "examples/rates/estimate.toml"), "--out", str(tmp_path)])
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert done.exit_code == 0 and "basis points" in done.output
    assert_recovered(summary, TRUE["affine"])
    assert list(summary["rmse_bp_by_tenor"]) == list(TENORS) and 2 < summary["rmse_bp"] < 3
    assert "Filtered factors" in (tmp_path / "report.html").read_text(encoding="utf-8")
    with ledger.database.reading() as connection:
        days = connection.exec_driver_sql(block("rate-estimation.md", "sql")).all()
    assert [day.mean for day in days] == pytest.approx(simulate("affine", 312)[1][:, 1], abs=1e-3)
    # The reported parameters price the last day's curve, and filter to the same likelihood.
    states, law = pl.read_csv(tmp_path / "states.csv", infer_schema_length=None), dynamics("affine", summary["params"])
    fitted = [states.filter(series=tenor)["mean"][-1] for tenor in TENORS]
    assert quotes(law, law.x0[None], [1])[0] == pytest.approx(fitted, abs=1e-7)
    job = tomllib.loads(block("rate-estimation.md", "toml"))
    again = closebell.run(job | {"history": str(ROOT / job["history"]), "params": summary["params"]})
    assert again.summary["loglik"] == summary["loglik"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "keys"),
    [
        ("affine_sv", {"filter": "square_root_unscented"}),
        ("affine_double_gamma", {"filter": "particle", "fit": "em", "particles": 200}),
    ],
)
def test_a_stochastic_variance_is_recovered(estimate, tmp_path, model, keys):
    held = {name: value for name, value in TRUE[model].items() if name in ("eta", "p_gamma1", "p_kappa11", "b_gamma1")}
    results = estimate(model, simulate(model, 400)[0], starts=1, smooth=True, fixed=held, **keys)
    assert_recovered(results.summary, {name: value for name, value in TRUE[model].items() if name not in held})
    assert set(results["smoothed"]["series"]) == {"x1", "short_rate", "variance"}
    assert (results.summary["loglik_se"] > 0) == (keys["filter"] == "particle")
    assert "Volatility of the short rate" in results.write(tmp_path / "out").read_text(encoding="utf-8")


def test_checkpoints_change_no_bit(estimate, monkeypatch):
    keys = {"fit": "em", "starts": 1, "fixed": {"p_kappa11": 0.5, "p_gamma1": 0, "kappa11": 0.1, "sigma11": 0.008}}
    whole = estimate(**keys)
    monkeypatch.setattr(scheduler.estimate.plan, "CHECKPOINT_SECONDS", 0.1)
    paused = estimate(**keys)
    for name, table in whole.tables.items():
        assert_frame_equal(table, paused[name], check_exact=True)


def test_windows_grids_and_a_tenor_that_comes_late(estimate):
    rates = simulate("affine", 80)[0]
    rates[:45, -1] = np.nan
    params = {name: value for name, value in TRUE["affine"].items() if name != "kappa22"} | {"noise_30Y": 4e-4}
    keys = {"params": params, "grid": {"kappa22": [0.3, 0.8]}, "rolling": {"window": 39, "step": 40}}
    results = estimate(rates=rates, factors=2, **keys)
    assert results["fits"].filter("best")["kappa22"].to_list() == [0.8, 0.8]
    assert results["tenors"].filter(tenor="30Y")["noise_bp"].to_list() == pytest.approx([4, 4])
    assert results["states"].filter(series="x1")["date"].n_unique() == 80


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"fit": "pmcmc"}, "mle, em or none"),
        ({"resume": "0123456789abcdef"}, "does not work with affine"),
        ({"filter": "kalman"}, "takes unscented"),
        ({"model": "heston", "rates": np.ones((3, 6))}, "for the models of rates"),
        ({"params": {"kappa11": 0.1}}, "also needs sigma11, noise"),
        ({"fixed": {"kappa22": 1}}, "kappa22"),
        ({"fixed": {"a_r": 0.01}}, "sets this from the others"),
        ({"fixed": {"noise_7Y": 1e-4}}, "noise of no tenor"),
        ({"tenors": ["7Y"]}, "tenor '7Y'"),
        ({"tenors": ["5Y"], "factors": 2}, "at least as many tenors"),
        ({"end": "2015-06-01"}, "at least 50 dates"),
        ({"periods_per_year": None}, "7 days apart"),
        ({"rates": np.full((60, 6), 3.0)}, "rates.csv, row 2: the 3M rate is 300%"),
    ],
)
def test_bad_input_is_refused(estimate, keys, message):
    with pytest.raises(closebell.InputError, match=message):
        estimate(**keys)


def test_an_upload_is_checked_again():
    def upload(**changes):
        rates = {"date": ["2020-01-02"] * 2, "tenor": ["3M", "1Y"], "basis": ["par"] * 2, "rate": [0.01, 0.02]}
        job = {"request": {"kind": "estimate", "model": "affine"} | GIVEN, "tables": {"rates": rates | changes}}
        return EstimateSubmission.model_validate_json(json.dumps(job)).frames()

    assert upload()["rates"].height == 2
    with pytest.raises(ValueError, match="row 1: 1Y is given twice"):
        upload(tenor=["12M", "1Y"])
    with pytest.raises(ValueError, match="row 0: the basis of 3M is future"):
        upload(basis=["future", "par"])
