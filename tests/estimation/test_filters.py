"""Likelihoods and states against exact filters."""

import tracemalloc

import numpy as np
import polars as pl
import pytest
from scipy import stats
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from pricing.estimation.filters import Leg, Problem
from pricing.estimation.filters.direct import Direct
from pricing.estimation.filters.kalman import Kalman
from pricing.estimation.filters.particles import Particles
from pricing.estimation.models import STATE_MODELS
from tests.arrays import assert_allclose, assert_array_equal
from tests.estimation.histories import DT, SP500, TRUE, grid_loglik, jump_density, simulate

SCHEMES = [
    *((name, "bootstrap") for name in ("systematic", "stratified", "residual", "sorted", "continuous")),
    ("systematic", "guided"),
]
# By quadrature over the variance, good to 0.001: the parameters; the log-likelihood of the first 1,000 returns and of
# all; and the mean and sd of the next day's variance on 2008-10-10.
HESTON_ON_THE_SP500 = [
    ((0.05, 3.0, 0.04, 0.4, -0.7, 0.04), 2921.82456, 16412.1849, 0.233366, 0.0306495),
    ((0.0984, 4.3758, 0.1505, 0.3473, -0.2541, 0.0989), 2832.19001, 15283.2931, 0.2240188, 0.0359938),
]


def problem(model, closes, **changes):
    return Problem(STATE_MODELS[model], TRUE[model] | changes, STATE_MODELS[model].observe(closes, DT))


@pytest.fixture(scope="module")
def linear():
    """A history with missing days, and statsmodels' filter and smoother of it."""
    closes, p = simulate("linear", 200), TRUE["linear"]
    closes[[20, 50, 51, 52]] = np.nan
    exact = KalmanSmoother(1, 1, tolerance=0)
    exact.bind(np.log(closes))
    system = {
        "design": 1,
        "obs_cov": p["noise"] ** 2,
        "transition": p["phi"],
        "selection": 1,
        "state_cov": p["sigma"] ** 2,
    }
    for name, value in system.items():
        exact[name] = [[value]]
    exact["state_intercept"] = [(1 - p["phi"]) * p["level"]]
    exact.initialize_known(np.array([p["level"]]), np.array([[p["sigma"] ** 2 / (1 - p["phi"] ** 2)]]))
    return problem("linear", closes), exact.smooth()


def assert_near_the_exact_filter(chosen, linear, loglik, share):
    """States must be within a share of their standard deviation."""
    given, exact = linear
    done, smoothed = chosen.run(given, record=True), chosen.smooth(given)
    assert done.log_density.sum() == pytest.approx(exact.llf_obs.sum(), abs=loglik)
    laws = [
        (done.states["own_mean"], done.states["own_sd"], exact.filtered_state, exact.filtered_state_cov),
        (done.states["mean"], done.states["sd"], exact.predicted_state[:, 1:], exact.predicted_state_cov[..., 1:]),
        (done.states["predicted_mean"], done.states["predicted_sd"], exact.forecasts, exact.forecasts_error_cov),
        (smoothed.mean[:-1], smoothed.sd[:-1], exact.smoothed_state[:, 1:], exact.smoothed_state_cov[..., 1:]),
    ]
    for mean, sd, exact_mean, exact_variance in laws:
        assert abs((mean - exact_mean[0]) / np.sqrt(exact_variance[0, 0])).max() < share
        assert_allclose(sd, np.sqrt(exact_variance[0, 0]), rtol=share)
    ahead = stats.norm(exact.predicted_state[0, 1:], np.sqrt(exact.predicted_state_cov[0, 0, 1:]))
    for name, level in {"q05": 0.05, "q50": 0.5, "q95": 0.95}.items():
        assert abs((done.states[name] - ahead.ppf(level)) / ahead.std()).max() < 1.5 * share
    seen = given.series.days.span > 0
    assert_allclose(done.states["residual"][seen], exact.standardized_forecasts_error[0, seen], atol=share)


@pytest.mark.parametrize("method", ["kalman", "extended", "unscented", "square_root_unscented"])
def test_kalman_type_filters_are_exact_on_a_linear_model(method, linear):
    assert_near_the_exact_filter(Kalman(method, "level"), linear, 1e-6, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("resampling", "proposal"), SCHEMES)
def test_particle_filters_are_near_exact_on_a_linear_model(resampling, proposal, linear):
    assert_near_the_exact_filter(Particles(20_000, resampling, proposal=proposal), linear, 0.3, 0.12)


def test_the_likelihood_of_few_particles_is_unbiased_with_resampling_or_without(linear):
    given, exact = linear[0]._replace(series=linear[0].series.part(0, 8)), linear[1].llf_obs[:8].sum()
    for resampling, proposal in [*SCHEMES[:4], SCHEMES[5], ("none", "bootstrap"), ("none", "guided")]:
        filters = (Particles(20, resampling, proposal=proposal, stream=stream) for stream in range(1500))
        ratios = np.exp([one.run(given).log_density.sum() - exact for one in filters])
        assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) < 0.25


@pytest.mark.slow
@pytest.mark.parametrize("case", HESTON_ON_THE_SP500)
@pytest.mark.parametrize("proposal", ["bootstrap", "guided"])
def test_heston_against_quadrature(case, proposal):
    (values, first, whole, mean, sd), history = case, pl.read_csv(SP500)
    given = problem("heston", history["close"].to_numpy(), **dict(zip(TRUE["heston"], values, strict=True)))
    done, day = Particles(20_000, proposal=proposal).run(given, record=True), history["date"].index_of("2008-10-10") - 1
    early = [
        Particles(10_000, proposal=proposal, stream=n).run(given, Leg(0, 1000)).log_density.sum() for n in range(8)
    ]
    assert np.mean(early) == pytest.approx(first, abs=0.3)
    assert done.log_density.sum() == pytest.approx(whole, abs=3)
    assert done.states["mean"][day] == pytest.approx(mean, abs=0.4 * sd)
    assert done.states["sd"][day] == pytest.approx(sd, rel=0.3)


def test_the_books_observation_cannot_find_hestons_variance_and_the_squared_one_can():
    values, _, exact, mean, sd = HESTON_ON_THE_SP500[0]
    history = pl.read_csv(SP500)
    given = problem("heston", history["close"].to_numpy(), **dict(zip(TRUE["heston"], values, strict=True)))
    for method in ("extended", "unscented", "square_root_unscented"):
        book, squared = (Kalman(method, seen).run(given, record=True) for seen in ("return", "squared"))
        day = history["date"].index_of("2008-10-10") - 1
        assert book.log_density.sum() < exact - 300 < exact - 30 < squared.log_density.sum()
        assert abs(squared.states["mean"][day] - mean) < 2 * sd < abs(book.states["mean"][day] - mean)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["log_variance", "vgsa", "nigsa"])
def test_other_models_against_a_filter_on_a_grid(model):
    calm = {"lambda": 1.0}  # at a rate near zero the gamma density has a pole, over which no grid can sum
    closes = simulate(model, 300, **calm)
    done = Particles(20_000, "sorted").run(problem(model, closes, **calm), record=True)
    assert done.log_density.sum() == pytest.approx(grid_loglik(model, np.diff(np.log(closes)), **calm), abs=0.02)
    assert stats.kstest(done.states["residual"], "norm").pvalue > 0.01


@pytest.mark.parametrize("nu", [1e-4, 0.003, 0.05, 0.5])
def test_variance_gamma_against_its_closed_form(nu):
    returns = np.array([-0.25, -0.03, -0.002, 0.004, 0.02, 0.11])
    given = problem("vg", np.exp(np.cumsum([0, *returns])), nu=nu)
    expected = np.log(jump_density("vg", given.values, returns, DT))
    assert_allclose(Direct().run(given).log_density, expected, atol=1e-4)
    assert_allclose(Particles(16).run(given).log_density, expected, atol=0.01)


def test_variance_gamma_has_no_pole():
    at_the_pole = {"mu": 0.0, "theta": -0.02, "nu": 0.5}  # theta + sigma^2 / 2 is nil, and so is the drift
    density = Direct().run(problem("vg", np.ones(3), **at_the_pole)).log_density
    assert (density < stats.norm.logpdf(0, scale=1e-6)).all() and np.isfinite(density).all()


def test_with_common_random_numbers_the_likelihood_is_smooth():
    closes, kappas = simulate("heston", 500), np.linspace(5, 5.2, 21)

    def roughness(resampling):
        logs = [Particles(500, resampling).run(problem("heston", closes, kappa=k)).log_density.sum() for k in kappas]
        return abs(np.diff(logs, 2)).max()

    assert roughness("continuous") < 1e-3 < 0.1 < roughness("systematic")


@pytest.mark.parametrize("model", ["heston", "log_variance", "vgsa", "nigsa"])
@pytest.mark.parametrize(("resampling", "proposal"), SCHEMES)
def test_legs_and_records_change_no_bit_even_across_a_crash_and_missing_days(model, resampling, proposal):
    closes = simulate(model, 60)
    closes[30:] *= 1e-3
    closes[[10, 20, 21]] = np.nan
    given, chosen = problem(model, closes), Particles(101, resampling, proposal=proposal)
    whole, first = chosen.run(given, record=True), chosen.run(given, Leg(0, 20))
    second = chosen.run(given, Leg(20, 60, first.end), record=True)
    assert_array_equal(np.append(first.log_density, second.log_density), whole.log_density)
    assert_array_equal(second.end, whole.end)
    assert whole.states.keys() == second.states.keys() >= {"mean", "sd"}
    for name, column in whole.states.items():
        assert np.isfinite(column).all()
        assert_array_equal(second.states[name], column[20:])
    assert np.isfinite(whole.log_density).all() and not whole.log_density[[9, 19, 20]].any()


def test_memory_is_that_of_the_particles_plus_the_days():
    given, count = problem("heston", simulate("heston", 2000)), 5000
    Particles(2).run(given)
    tracemalloc.start()
    Particles(count).run(given, record=True)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * 20 * (count + 2000)
