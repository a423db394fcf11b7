"""The affine models' transforms, and the filters of a panel of rates, against second methods."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad_vec
from scipy.linalg import expm

from pricing.estimation.parameters import Impossible, Space
from pricing.estimation.rates.filters import Filter, System, smooth
from pricing.estimation.rates.likelihood import PanelSurface, em_steps
from pricing.estimation.rates.model import PanelModel
from pricing.estimation.rates.panel import Bonds, Panel, steps
from pricing.rates.affine import Unusable, dynamics
from pricing.rates.conventions import MARKETS
from tests.estimation.panels import DT, TENORS, TRUE, priced, quotes, simulate

BASES = ["deposit"] * 2 + ["swap"] * 4
THREE = {"kappa11": 0.02, "kappa22": 0.6, "kappa33": 0.6, "b_gamma1": -0.002, "p_kappa11": 0.3, "noise": 5e-4}
THREE |= {"sigma11": 0.01, "sigma21": 0.004, "sigma22": 0.02, "sigma31": 0.001, "sigma32": -0.005, "sigma33": 0.007}
THREE |= {"p_gamma1": -0.01, "p_kappa21": -0.5, "p_kappa22": 0.6, "p_kappa32": -1.0, "p_kappa33": 1.1}
VARIANCES = {
    "affine": {},
    "affine_sv": {"kappa": 1.0, "lambda": 1.2, "rho1": 0.3, "rho3": -0.4},
    "affine_double_gamma": {"kappa": 1.0, "v_delta": 30.0, "eta": 0.7},
}


def panel_of(rates, bases=BASES):
    return Panel(list(TENORS), Bonds.of(list(TENORS), bases, MARKETS["plain"]), np.ascontiguousarray(rates), DT)


def system_of(model, values, panel):
    factors = sum(f"kappa{i}{i}" in values for i in (1, 2, 3))
    return System.of(model, PanelModel(model, factors, DT).completed(values), panel)


@pytest.mark.parametrize("kappa", [0.0, 1e-9, 0.3])
def test_one_factor_is_vasiceks_model(kappa):
    t, sigma, drift = np.array([0.5, 10, 30]), 0.01, 0.002
    found = dynamics("affine", {"kappa11": kappa, "sigma11": sigma, "b_gamma1": -drift, "x1": 0.03}).transform(t)
    b = -np.expm1(-kappa * t) / kappa if kappa else t
    log = -drift * t**2 / 2 + sigma**2 * t**3 / 6
    if kappa > 0.1:
        log = (drift / kappa - sigma**2 / (2 * kappa**2)) * (b - t) - sigma**2 * b**2 / (4 * kappa)
    assert found == pytest.approx(np.exp(log - 0.03 * b), rel=1e-7 if kappa == 1e-9 else 1e-12)


@pytest.mark.parametrize("model", ["affine_sv", "affine_double_gamma"])
def test_the_transform_is_the_mean_over_paths(model):
    law, rng, count = priced(model, TRUE[model] | {"sigma11": 0.05, "x1": 0.03}), np.random.default_rng(0), 40_000
    x, v, integral, parts = np.full(count, 0.03), np.ones(count), 0.0, 26 if model == "affine_double_gamma" else 100
    for _ in range(parts):
        h, (z, w) = 0.5 / parts, rng.standard_normal((2, count))
        if model == "affine_double_gamma":
            v = rng.gamma(law.lambda_ * v + rng.gamma(law.gamma, size=count) / law.eta) / law.delta
        integral, x = integral + x * h, x + (0.007 - 0.15 * x) * h + 0.05 * np.sqrt(v * h) * w
        if model == "affine_sv":
            v = abs(v + 2 * (1 - v) * h + 1.3 * np.sqrt(v * h) * (0.4 * w + np.sqrt(0.84) * z))
    for u, weight in ((30j, 0), (20j, 0.8j), (5, -0.5)):
        paths = np.exp(u * x + weight * v - integral)
        assert abs(law.transform(0.5, [u], weight) - paths.mean()) < 4 * paths.std() / np.sqrt(count)


def test_a_variance_that_stands_still_is_constant():
    still = dynamics("affine_sv", THREE | {"kappa": 0, "lambda": 0}).transform([1, 20], [3j, 1, -2j])
    assert still == pytest.approx(dynamics("affine", THREE).transform([1, 20], [3j, 1, -2j]), rel=1e-9)


def test_parameters_that_cannot_price_are_refused():
    wild = {"kappa11": 0.0, "sigma11": 0.05, "kappa": 0.1, "lambda": 3.0, "noise": 1e-3}
    with pytest.raises(Unusable, match="infinite"):
        dynamics("affine_sv", wild).transform(30)
    with pytest.raises(Impossible, match="no finite price"):
        system_of("affine_sv", wild, panel_of(np.full((1, 6), 0.03)))
    with pytest.raises(Unusable, match="x2 is of factor 2"):
        dynamics("affine", wild | {"x2": 0.01})


@pytest.mark.parametrize("model", VARIANCES)
def test_the_filters_rates_are_the_pricing_models(model):
    panel, rng = panel_of(np.full((1, 6), 0.03)), np.random.default_rng(3)
    system = system_of(model, THREE | VARIANCES[model], panel)
    x, v = rng.uniform(-0.01, 0.12, (20, 3)), np.ones(20) if model == "affine" else rng.uniform(0.1, 4, 20)
    assert system.fitted(panel, np.column_stack([v, x])) == pytest.approx(quotes(system.risk_neutral, x, v), abs=1e-7)


def test_each_basis_on_a_flat_curve():
    bonds = Bonds.of(
        ["3M", "3M", "2Y", "2Y", "2Y", "2Y"], ["deposit", "par", "par", "swap", "ois", "zero"], MARKETS["eur"]
    )
    quarter, half, year = np.expm1(0.05 * np.array([0.25, 0.5, 1])) * [4, 2, 1]
    expected = [quarter * 360 / 365, quarter, half, year, year * 360 / 365, 0.05]
    assert bonds.rates(-0.05 * bonds.times[None])[0] == pytest.approx(expected, rel=1e-12)


def test_a_gap_is_so_many_steps():
    assert steps(np.array([0, 1, 5, 35, 36]), 1 / 252).tolist() == [0, 1, 2, 23, 24]
    assert steps(np.array([0, 31, 59, 120]), 1 / 12).tolist() == [0, 1, 2, 4]


@pytest.mark.parametrize("name", ["unscented", "square_root_unscented", "particle"])
def test_on_zero_rates_each_filter_is_statsmodels_kalman_filter(name):
    from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

    rates = simulate("affine", 80, missing=0.3)[0]
    rates[40] = np.nan
    system = system_of("affine", THREE, panel := panel_of(rates, ["zero"] * 6))
    law, times = system.risk_neutral, np.array(list(TENORS.values()))
    a, b, _ = law.exponents(times)
    reversion = np.array([[0.3, 0, 0], [-0.5, 0.6, 0], [0, -1, 1.1]])
    noise = quad_vec(lambda t: (root := expm(-reversion * t) @ law.sigma) @ root.T, 0, DT)[0]
    drift, transition = quad_vec(lambda t: expm(-reversion * t)[:, 0] * 0.01, 0, DT)[0], expm(-reversion * DT)
    oracle = KalmanSmoother(6, 3, design=-b / times[:, None], obs_intercept=-a / times, obs_cov=25e-8 * np.eye(6))
    oracle.transition, oracle.state_intercept, oracle.selection, oracle.state_cov = transition, drift, np.eye(3), noise
    oracle.bind(rates.copy())
    first = transition @ law.sigma
    oracle.initialize_known(drift + transition @ system.first_mean[1:], first @ first.T + noise)
    expected, found = oracle.smooth(), Filter(name).run(system, panel, recording=True)
    assert found.log_density == pytest.approx(expected.llf_obs, abs=1e-4)
    assert found.filtered_mean[:, 1:] == pytest.approx(expected.filtered_state.T, abs=1e-7)
    smoothed = smooth(system, found)
    assert smoothed.mean[:, 1:] == pytest.approx(expected.smoothed_state.T, abs=1e-7)
    assert smoothed.covariance[:, 1:, 1:] == pytest.approx(expected.smoothed_state_cov.T, abs=1e-11)


@pytest.mark.parametrize("model", ["affine_sv", "affine_double_gamma"])
def test_the_filters_agree_with_particles_that_sample_everything(model):
    """With errors this large a plain bootstrap filter works, which linearises nothing and integrates nothing."""
    values, rng, count = TRUE[model] | {"noise": 3e-3}, np.random.default_rng(5), 10_000
    rates = simulate(model, 25, missing=0)[0] + 3e-3 * rng.standard_normal((25, 6))
    system, law = system_of(model, values, panel := panel_of(rates)), priced(model, values)
    shape = 1 / system.first_root[0, 0] ** 2
    v, x, total = rng.gamma(shape, 1 / shape, count), rng.normal(system.first_mean[1], 0.008, count), 0.0
    a, b, c = law.exponents(times := np.append(0.25, np.arange(1, 61) / 2))
    for observed in rates:
        before, shock = v, rng.standard_normal(count)
        if model == "affine_sv":
            scale = 1.3**2 * -np.expm1(-2 * DT) / 8
            v = scale * rng.noncentral_chisquare(8 / 1.3**2, v * np.exp(-2 * DT) / scale)
            shock = 0.4 * (v - before - 2 * (1 - before) * DT) / (1.3 * np.sqrt(v * DT)) + np.sqrt(0.84) * shock
        else:
            v = rng.gamma(law.lambda_ * v + rng.gamma(law.gamma, size=count) / law.eta) / law.delta
        x = x + (0.02 - 0.5 * x) * DT + 0.008 * np.sqrt(v * DT) * shock
        bonds = np.exp(a + np.outer(x, b) + np.outer(v, c))
        swaps = 2 * (1 - bonds[:, [4, 10, 20, 60]]) / bonds[:, 1:].cumsum(axis=1)[:, [3, 9, 19, 59]]
        fitted = np.column_stack([(1 / bonds[:, :2] - 1) / times[:2] * 360 / 365, swaps])
        weights = np.exp(stats.norm.logpdf(observed, fitted, 3e-3).sum(axis=1))
        total, chosen = total + np.log(weights.mean()), rng.choice(count, count, p=weights / weights.sum())
        x, v = x[chosen], v[chosen]
    for chosen, within in ((Filter(), 0.25), (Filter("particle", 4000), 0.1)):  # standard deviations
        found = chosen.run(system, panel)
        assert found.log_density.sum() == pytest.approx(total, abs=0.25)
        assert (abs(found.filtered_mean[0, :2] - [v.mean(), x.mean()]) < within * np.array([v.std(), x.std()])).all()


@pytest.mark.parametrize("model", ["affine_sv", "affine_double_gamma"])
def test_with_precise_rates_the_filters_agree_and_track_the_variance(model):
    rates, x, v = simulate(model, 400)
    system = system_of(model, TRUE[model], panel := panel_of(rates))
    choices = Filter(), Filter("square_root_unscented"), Filter("particle", 2000)
    plain, rooted, particles = (chosen.run(system, panel, recording=True) for chosen in choices)
    assert rooted.log_density == pytest.approx(plain.log_density, abs=1e-8)
    assert particles.log_density.sum() == pytest.approx(plain.log_density.sum(), abs=1.5)
    assert particles.ess.min() > 50
    for record in (plain, particles):
        sd = np.sqrt((record.filtered_root**2).sum(axis=2))
        scores = (np.column_stack([v, x]) - record.filtered_mean[:, :2]) / sd[:, :2]
        assert scores.std(axis=0) == pytest.approx(1, abs=0.25)
        assert np.std(smooth(system, record).mean[:, 0] - v) < np.std(record.filtered_mean[:, 0] - v) < v.std()


def test_em_steps_stop_where_the_likelihood_is_flat():
    model, panel = PanelModel("affine", 2, DT), panel_of(simulate("affine", 300)[0])
    ranges = {name: one for name, one in model.ranges(panel).items() if name.startswith(("p_", "noise"))}
    held = {name: value for name, value in TRUE["affine"].items() if name not in ranges}
    space = Space({model.parameter(name): one for name, one in ranges.items()}, held, ranges)
    surface = PanelSurface(model, panel, space, Filter())
    slope = surface.slope(em_steps(surface, space.start(0, 0)), np.full(len(ranges), 1e-4))
    assert slope.gradient @ np.linalg.solve(slope.spread, slope.gradient) < 0.05
