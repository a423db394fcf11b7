import numpy as np
import pytest
from scipy.optimize import minimize

from pricing.estimation.em import em_step
from pricing.estimation.gaussian import Linear
from tests.arrays import assert_allclose, assert_array_equal
from tests.estimation.test_gaussian import scalar, simulate, statsmodels_of


def stationary(point):
    persistence, state_noise, noise, level = point
    return scalar(
        persistence, level * (1 - persistence), state_noise, 1, noise, level, state_noise / (1 - persistence**2)
    )


def two_factors(point):
    """Tied variances, correlated observation noise and a known first state."""
    coupling, state_noise, loading, offset, noise, correlation = point
    return Linear(
        transition=np.array([[0.7, coupling], [0.0, 0.5]]),
        drift=np.array([0.1, 0.0]),
        state_noise=state_noise * np.eye(2),
        loading=np.array([[1.0, 0.0], [0.0, 1.0], [1.0, loading]]),
        offset=np.array([0.0, offset, 0.0]),
        observation_noise=noise * (correlation + (1 - correlation) * np.eye(3)),
        first_mean=np.zeros(2),
        first_covariance=np.zeros((2, 2)),
    )


def climb(build, start, low, high, observations, steps):
    point, likelihoods = start, []
    for _ in range(steps):
        point, likelihood = em_step(build, point, low, high, observations)
        likelihoods.append(likelihood)
        assert (low <= point).all() and (point <= high).all()
    assert np.diff(likelihoods).min() > -1e-9
    return point, likelihoods


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "truth", "start", "low", "high"),
    [
        (stationary, [0.9, 0.5, 0.5, 3], [0.2, 2, 3, 1e-14], [-1, 0, 0, -np.inf], [1, np.inf, np.inf, np.inf]),
        (stationary, [0.9, 0.5, 0.5, 3], [0.2, 2, 0.4, 0], [0, 0, 0.4, -9], [0.8, 2, 0.4, 9]),
        (two_factors, [0.3, 1, -1, 2, 0.5, 0.3], [0, 2, 0, 0, 1, 0], [-1, 0, -5, -5, 0, -0.5], [1, 9, 5, 5, 9, 1]),
    ],
    ids=["stationary first law", "held and bounded", "missing cells and correlated noise"],
)
def test_em_climbs_to_the_maximum_of_statsmodels_likelihood(build, truth, start, low, high):
    observations = simulate(build(truth), 400, missing=0.15)
    point, likelihoods = climb(build, start, low, high, observations, 150)

    def cost(trial):
        return -statsmodels_of(build(trial), observations).loglike()

    box = [(a, b) if a == b or b == 0.8 else (a + 0.01, b - 0.01) for a, b in zip(low, high, strict=True)]
    direct = minimize(cost, np.clip(truth, low, high), method="SLSQP", bounds=box, tol=1e-11)
    assert likelihoods[0] == pytest.approx(-cost(start), abs=1e-8)
    assert likelihoods[-1] == pytest.approx(-direct.fun, abs=1e-5)
    assert_allclose(point, direct.x, atol=1e-3)


@pytest.mark.parametrize("unit", [1e-5, 1.0, 1e4])
def test_one_step_is_the_closed_form_in_any_units(unit):
    def build(point):
        return scalar(point[0], 0, point[1], 1, point[2], 0, unit**2)

    start = np.array([0.5, 2 * unit**2, 3 * unit**2])
    observations = unit * simulate(scalar(), 300)
    oracle = statsmodels_of(
        build(start / [1, unit**2, unit**2])._replace(first_covariance=np.eye(1)), observations / unit
    )
    smoothed = oracle.smooth()
    mean, variance = smoothed.smoothed_state[0], smoothed.smoothed_state_cov[0, 0]
    squares, products = mean**2 + variance, mean[1:] * mean[:-1] + smoothed.smoothed_state_autocov[0, 0, :-1]
    slope = products.sum() / squares[:-1].sum()
    noises = np.mean(squares[1:] - slope * products), np.mean((observations[:, 0] / unit - mean) ** 2 + variance)
    point, _ = em_step(build, start, [-2, 0, 0], np.full(3, np.inf), observations)
    assert_allclose(point / [1, unit**2, unit**2], [slope, *noises], rtol=1e-6)


@pytest.mark.slow
def test_hirsa_example_24_recovers_what_is_identified():
    def build(point):
        transition, loading, state_noise, noise, mean, variance = point
        return scalar(transition, 0, state_noise, loading, noise, mean, variance)

    observations = simulate(build([1, 2, 0.1, 0.1, 9.9355, 0.01]), 5000)
    low, high = [-3, 0, 0, 0, -np.inf, 0], [3, *[np.inf] * 5]
    (transition, loading, state_noise, noise, *_), _ = climb(
        build, [2, 1, 0.2, 0.2, 5, 0.05], low, high, observations, 150
    )
    assert transition == pytest.approx(1, abs=0.002)
    assert noise == pytest.approx(0.1, abs=0.025)  # about three standard errors
    assert loading**2 * state_noise == pytest.approx(0.4, abs=0.045)


def test_a_point_that_is_wholly_held_stays():
    point = np.array([0.9, 0.5, 0.5, 3.0])
    assert_array_equal(em_step(stationary, point, point, point, np.ones((5, 1)))[0], point)


@pytest.mark.parametrize(
    ("build", "start", "message"),
    [
        (lambda point: scalar(noise=point[0]), 3.0, "within its bounds"),
        (lambda point: scalar(noise=point[0]), 0.0, "no noise"),
        (lambda point: scalar(mean=point[0], variance=0), 1.0, "no noise"),
        (lambda point: two_factors([0, 1, 1, 0, point[0], 0])._replace(state_noise=np.ones((2, 2))), 1.0, "definite"),
    ],
)
def test_what_em_cannot_do_is_refused(build, start, message):
    with pytest.raises(ValueError, match=message):
        em_step(build, [start], [0.0], [2.0], simulate(build([1.0]), 20))
