"""Fits and chains find the parameters that made a history, and say how well they know them."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.tsa.statespace.sarimax import SARIMAX

import closebell
from pricing.estimation import search
from pricing.estimation.surface import Surface
from tests.estimation.histories import DT, TRUE, simulate, write_closes


@pytest.fixture
def fit(tmp_path):
    def run(model, closes, **keys):
        job = {"kind": "estimate", "model": model, "history": write_closes(tmp_path / "closes.csv", closes)}
        return closebell.run(job | {"particles": 1000, "starts": 2, "states": False} | keys)

    return run


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "keys"),
    [
        *((model, {"search_particles": 128}) for model in ("heston", "log_variance", "vgsa", "nigsa")),
        ("vg", {}),
        ("heston", {"filter": "extended"}),
        ("heston", {"filter": "square_root_unscented"}),
        ("log_variance", {"filter": "kalman", "fit": "em"}),
    ],
)
def test_simulated_parameters_are_recovered(fit, model, keys):
    results = fit(model, simulate(model, 2500), **keys)
    assert results.summary["converged"]
    free = results["parameters"].filter(held=False).to_dicts()
    assert len(free) >= 3
    for row in free:
        true = TRUE[model][row["name"]]
        assert abs(row["value"] - true) < 3.5 * row["se"], row
        assert row["se"] < 0.7 * abs(true) or row["name"] in ("mu", "v0", "y0"), row
        assert row["q025"] < row["value"] < row["q975"]


@pytest.mark.slow
def test_variance_gamma_is_fitted_where_its_density_has_a_pole_and_closes_stand_still(fit):
    closes = simulate("vg", 2500, nu=0.012, mu=0.0, theta=-0.02).round(1)
    summary = fit("vg", closes).summary
    assert (np.diff(closes) == 0).mean() > 0.1
    assert summary["params"]["sigma"] == pytest.approx(0.2, rel=0.12)
    assert summary["params"]["nu"] == pytest.approx(0.012, rel=0.3)


@pytest.mark.parametrize("method", ["mle", "em"])
def test_estimates_and_errors_against_statsmodels(fit, method):
    closes = simulate("linear", 1500)
    summary = fit("linear", closes, fit=method).summary
    oracle = SARIMAX(100 * np.log(closes), np.ones(1500), order=(1, 0, 0), measurement_error=True)
    exact = oracle.fit([400, 0.9, 9, 4], disp=False, cov_type="approx")
    (level, phi, noise, sigma), errors = exact.params, exact.bse
    expected = {"level": level / 100, "phi": phi, "noise": noise**0.5 / 100, "sigma": sigma**0.5 / 100}
    slopes = 0.01, 1, 0.005 / noise**0.5, 0.005 / sigma**0.5
    assert summary["loglik"] == pytest.approx(exact.llf + 1500 * np.log(100), abs=0.02)
    for (name, value), error in zip(expected.items(), errors * slopes, strict=True):
        assert summary["params"][name] == pytest.approx(value, abs=0.15 * error)
        assert summary["errors"][name] == pytest.approx(error, rel=0.05)


def test_bounds_hold_and_an_estimate_on_one_has_no_error(fit):
    results = fit("linear", simulate("linear", 500), bounds={"phi": [0, 0.5]}, fixed={"level": 4})
    level, phi, *_ = results["parameters"].to_dicts()
    assert (level["value"], level["held"], phi["on_bound"], phi["se"]) == (4, True, True, None)
    assert phi["value"] == pytest.approx(0.5) and "on a bound: phi" in results.summary["message"]


@pytest.mark.slow
def test_neither_a_start_at_an_edge_nor_bounds_that_do_not_bind_change_a_fit(fit):
    closes, keys = simulate("heston", 1000), {"filter": "extended", "fit": "mle"}
    plain = fit("heston", closes, **keys).summary
    kappa, rho = plain["params"]["kappa"], plain["params"]["rho"]
    for change in (
        {"params": {"rho": -1}},
        {"bounds": {"kappa": [kappa - 2, kappa + 2], "rho": [rho - 0.1, rho + 0.1]}},
    ):
        summary = fit("heston", closes, **keys, **change).summary
        assert summary["loglik"] == pytest.approx(plain["loglik"], abs=0.1)
        assert summary["errors"] == pytest.approx(plain["errors"], rel=0.2)


def test_a_price_that_stands_still_for_weeks_does_not_run_away_with_a_fit(fit):
    returns = np.diff(np.log(simulate("log_variance", 400)))
    returns[100:160] = 0
    results = fit("log_variance", np.exp(np.cumsum([0, *returns])), search_particles=128)
    assert results.summary["params"]["sigma"] < 2 and not results["parameters"]["on_bound"].any()


def test_a_search_that_is_cut_short_has_not_converged(fit, monkeypatch):
    monkeypatch.setattr(search.climb, "__defaults__", (1,))  # one round
    monkeypatch.setattr(Surface, "iterations", 1)
    summary = fit("linear", simulate("linear", 500), fit="mle", params={"phi": -0.5, "sigma": 1}, starts=1).summary
    assert summary["converged"] is False and "has not converged" in " ".join(summary["warnings"])


@pytest.mark.slow
def test_chains_find_a_posterior_that_is_known_in_closed_form(fit):
    """With a constant variance that is held, the returns are normal and so is the posterior of mu."""
    closes, held = simulate("log_variance", 100, sigma=0.0), {"level": -3.4, "phi": 0, "sigma": 0}
    returns, variance, prior = np.diff(np.log(closes)), np.exp(-3.4) * DT, {"mean": 0.5, "sd": 0.3}
    precision = 100 * DT**2 / variance + 1 / prior["sd"] ** 2
    exact = stats.norm((returns.sum() * DT / variance + prior["mean"] / prior["sd"] ** 2) / precision, precision**-0.5)
    results = fit("log_variance", closes, fit="pmcmc", fixed=held, priors={"mu": prior}, search_particles=16)
    mu = results["parameters"].row(0, named=True)
    assert results.summary["converged"] and mu["rhat"] < 1.02 and 600 < mu["ess"] < 3000
    assert [mu["value"], mu["q025"], mu["q975"]] == pytest.approx(
        exact.ppf([0.5, 0.025, 0.975]), abs=0.25 * exact.std()
    )
    assert mu["se"] == pytest.approx(exact.std(), rel=0.08)
    assert results["draws"].group_by("chain", "warmup").len()["len"].sort().to_list() == [500] * 4 + [1500] * 4


@pytest.mark.slow
def test_the_posterior_by_particles_is_that_by_quadrature_of_the_exact_likelihood(fit):
    closes, sigmas = simulate("linear", 60), np.linspace(0.002, 0.06, 200)
    held, keys = {"level": 4, "phi": 0.9, "noise": 0.03}, {"filter": "particle", "search_particles": 16}
    oracle = SARIMAX(np.log(closes) - 4, order=(1, 0, 0), measurement_error=True)
    weights = np.exp([oracle.loglike([0.9, 0.03**2, sigma**2]) for sigma in sigmas])
    weights *= stats.gamma.pdf(sigmas, 4, scale=0.0075)
    mean = np.average(sigmas, weights=weights)
    sd = np.average((sigmas - mean) ** 2, weights=weights) ** 0.5
    prior = {"sigma": {"law": "gamma", "mean": 0.03, "sd": 0.015}}
    summary = fit("linear", closes, fit="pmcmc", fixed=held, priors=prior, **keys).summary
    assert summary["params"]["sigma"] == pytest.approx(mean, abs=0.15 * sd)
    assert summary["errors"]["sigma"] == pytest.approx(sd, rel=0.12)


def test_short_chains_have_not_converged(fit):
    summary = fit("linear", simulate("linear", 200), fit="pmcmc", pmcmc={"warmup": 0, "draws": 20}).summary
    assert summary["converged"] is False and "fewer than 100 effective draws" in summary["message"]
