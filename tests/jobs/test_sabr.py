"""SABR in the calibrate job, and the commands that make a surrogate."""

import json
import sys

import numpy as np
import polars as pl
import pytest
import QuantLib as ql
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.neural_network import MLPRegressor
from typer.testing import CliRunner

import closebell
import closebell.surrogate
from closebell import InputError
from closebell.cli import app
from closebell.surrogate import training
from closebell.surrogate.examples import read_examples
from pricing.methods.sabr.surrogate import FORMAT, Surrogate

pytestmark = pytest.mark.slow

TRUE = {"alpha": 2.5, "beta": 0.5, "nu": 0.7, "rho": -0.4}
FORWARDS = {0.25: 101.0, 1.0: 104.0}
ORACLES = {"hagan": ql.sabrVolatility, "le_floch_kennedy": ql.sabrFlochKennedyVolatility}


def quotes(width=0.4):
    t, forward = np.repeat(list(FORWARDS.items()), 9, axis=0).T
    strike = forward * np.exp(width * t**0.5 * np.tile(np.linspace(-1, 1, 9), 2))
    right = np.where(strike > forward, "call", "put")
    return pl.DataFrame({"t": t, "strike": strike, "right": right, "forward": forward, "discount": 1.0})


def priced(table, method, parameters=TRUE):
    contract = {name: table[name].to_numpy() for name in ("t", "strike", "right")}
    return closebell.price(model="sabr", method=method, spot=table["forward"].to_numpy(), **contract, **parameters)


def by_quantlib(table, method):
    for t, strike, right, forward, _ in table.rows():
        deviation = ORACLES[method](strike, forward, t, *TRUE.values()) * t**0.5
        yield ql.blackFormula(ql.Option.Call if right == "call" else ql.Option.Put, strike, forward, deviation)


@pytest.fixture
def fit(tmp_path):
    def run(table, prices, **keys):
        table.with_columns(price=pl.Series(list(prices))).write_csv(tmp_path / "prices.csv")
        job = {"kind": "calibrate", "models": "sabr", "quotes": tmp_path / "prices.csv", "select": "all", "starts": 2}
        return closebell.run(job | keys)

    return run


@pytest.mark.parametrize("method", ORACLES)
@pytest.mark.parametrize("by_expiry", [False, True])
def test_an_expansion_finds_the_parameters_of_quantlibs(fit, method, by_expiry):
    fits = fit(quotes(), by_quantlib(quotes(), method), method=method, by_expiry=by_expiry)["fits"]
    assert fits.select(*TRUE).to_dicts() == [pytest.approx(TRUE, rel=1e-3)] * (1 + by_expiry)


def test_auto_ends_on_the_pde(fit):
    results = fit(quotes(), priced(quotes(), "forward"), fixed={"beta": 0.5})
    found, residuals = results["fits"].select(*TRUE).row(0, named=True), results["residuals"]
    assert found == pytest.approx(TRUE, rel=1e-3)
    assert residuals["model_price"].to_numpy() == pytest.approx(priced(residuals, "forward", found), abs=1e-9)
    assert results["fits"]["converged"].all()


def test_the_surrogate_fits_within_its_domain_only(fit):
    fits = fit(quotes(), priced(quotes(), "forward"), method="surrogate", fixed={"beta": 0.5})["fits"]
    assert fits.select(*TRUE).row(0, named=True) == pytest.approx(TRUE, rel=0.01)
    fits = fit(wide := quotes(0.9), by_quantlib(wide, "hagan"), method="surrogate")["fits"]
    assert fits["error"].str.contains("quotes are refused.*99% quantile.*auto").to_list() == [True]


def test_a_method_applies_to_the_models_that_have_it(fit):
    prices, models = list(by_quantlib(quotes(), "hagan")), ["sabr", "black_scholes"]
    usual, cosine = (fit(quotes(), prices, models=models, method=name)["fits"] for name in ("hagan", "cos"))
    assert usual["rmse"][0] < 1e-6 < cosine["rmse"][0]
    assert cosine["sigma"][1] == pytest.approx(usual["sigma"][1], rel=1e-4)
    with pytest.raises(InputError, match=r"method.*did you mean 'hagan'"):
        fit(quotes(), prices, method="haggan")


def command(*arguments):
    return CliRunner().invoke(app, ["surrogate", *map(str, arguments)], catch_exceptions=False).output


def mean_errors(output):
    return {
        words[0]: float(words[1])
        for words in map(str.split, output.splitlines())
        if words[0] in ("surrogate", *ORACLES)
    }


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sample")
    assert "closebell run" in command("sample", folder, "--sets", 32, "--strikes", 8)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CLOSEBELL_DATABASE_URL", f"sqlite:///{folder}/ledger.db")
        patch.delenv("CLOSEBELL_URL", raising=False)
        patch.delenv("CLOSEBELL_BACKEND", raising=False)
        return closebell.run(folder / "sample.toml").write(folder / "results").parent


@pytest.mark.parametrize("options", [("--layers", "16,16", "--epochs", 600), ("--learner", "trees", "--trees", 50)])
def test_a_tiny_surrogate_is_trained_tested_and_evaluated(results, tmp_path, options):
    weights = tmp_path / "own.json"
    assert "held out" in command("train", results, "--out", weights, *options)
    errors = mean_errors(command("test", results, "--weights", weights))
    assert mean_errors(command("test", results))["surrogate"] < errors["surrogate"] < errors["le_floch_kennedy"]
    own, contract = closebell.surrogate.load(weights), {"forward": 100, "t": 0.1, **TRUE}
    expected = [[ql.sabrFlochKennedyVolatility(strike, 100, 0.1, *TRUE.values())] for strike in (95, 105)]
    assert closebell.surrogate.volatility(own, strike=[[95], [105]], **contract) == pytest.approx(
        np.array(expected), abs=1e-3
    )
    with pytest.raises(InputError, match="99% quantile"):
        closebell.surrogate.volatility(own, strike=200, **contract)


def test_whole_parameter_sets_are_held_out(results):
    examples = read_examples(results)
    held, alpha = examples.held_out(0.25, seed=1), examples.batch["alpha"]
    assert (len(set(alpha[held])), len(set(alpha[~held]))) == (8, 24)


@pytest.mark.parametrize(
    ("regressor", "arrays"),
    [
        (MLPRegressor(hidden_layer_sizes=(7, 20), activation="tanh", tol=1, random_state=0), training.as_layers),
        (HistGradientBoostingRegressor(max_iter=9), training.as_nodes),
    ],
)
def test_the_kernels_predict_what_the_library_does(regressor, arrays):
    inputs = np.random.default_rng(0).uniform(-1, 1, (5, 301))
    regressor.fit(inputs.T, 2 + np.sin(inputs.sum(axis=0)))
    surrogate = Surrogate.from_json(Surrogate(arrays(regressor)).to_json())
    assert surrogate.predict(inputs) == pytest.approx(regressor.predict(inputs.T), abs=1e-13)


STUMP = {"roots": [0], "input": [0, 0, 0], "left": [1, 0, 0], "right": [2, 0, 0], "value": [0.0, 1.0, 2.0]}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"format": "other"}, "not JSON in the format"),
        ({"network": {"sizes": [5, 1]}}, "not JSON in the format"),
        ({"network": {"sizes": [5, 1], "weights": [0.0] * 5}}, "has 6 weights"),
        ({"network": {"sizes": [5, 999, 1], "weights": [0.0]}}, "1 to 256 units"),
        ({"network": {"sizes": [5, 1], "weights": [float("nan")] * 6}}, "finite"),
        ({"trees": STUMP | {"right": [0, 0, 0]}}, "after its parent"),
        ({"trees": STUMP | {"input": [5, 0, 0]}}, "must exist"),
        ({"trees": STUMP | {"value": [0.0]}}, "equally long"),
    ],
)
def test_malformed_weights_are_refused(write, content, cause):
    with pytest.raises(InputError, match=cause):
        closebell.surrogate.load(write("weights.json", json.dumps({"format": FORMAT} | content)))


def test_bad_input_to_the_commands_is_explained(results, write, tmp_path, monkeypatch):
    for arguments, cause in {
        ("sample", results.parent): "this file exists",
        ("train", results, "--layers", "8,x"): "--layers",
        ("train", results, "--out", tmp_path / "none" / "w.json"): "no such folder",
        ("test", tmp_path): "cannot be read",
        ("test", write("other.csv", "a,b", "1,2")): "not the results of a scan",
        ("test", results, "--weights", write("weights.pkl", "\x80")): "not JSON",
    }.items():
        with pytest.raises(InputError, match=cause):
            command(*arguments)
    monkeypatch.setitem(sys.modules, "sklearn", None)
    with pytest.raises(InputError, match=r"closebell\[surrogate\]"):
        command("train", results)
