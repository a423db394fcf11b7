import math
import pickle
from dataclasses import fields, replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from pricing.estimation.gaussian import Breakdown, Linear, System, Track, run, smooth
from pricing.kernels.jit import Indices, Kernel, Matrix, Vector
from pricing.kernels.linking import call
from tests.arrays import assert_allclose, assert_array_equal

NONLINEAR = ["extended", "unscented", "square_root_unscented"]
METHODS = ["kalman", *NONLINEAR]


def scalar(transition=0.9, drift=0.0, state_noise=1.0, loading=1.0, noise=1.0, mean=0.0, variance=1.0):
    matrices = np.reshape([transition, state_noise, loading, noise, variance], (5, 1, 1)).astype(float)
    return Linear(
        matrices[0], np.array([drift]), *matrices[1:3], np.zeros(1), matrices[3], np.array([mean]), matrices[4]
    )


def random_model(states, cells):
    normal = np.random.default_rng(1).normal

    def covariance(size):
        root = normal(size=(size, size + 2))
        return root @ root.T / size

    transition = normal(size=(states, states))
    transition *= 0.9 / abs(np.linalg.eigvals(transition)).max()
    state = transition, normal(size=states), covariance(states)
    observation = normal(size=(cells, states)), normal(size=cells), covariance(cells)
    return Linear(*state, *observation, normal(size=states), covariance(states))


def simulate(model, days, missing=0.0, seed=2):
    rng = np.random.default_rng(seed)
    shocks = rng.multivariate_normal(model.drift, model.state_noise, days)
    observations = rng.multivariate_normal(model.offset, model.observation_noise, days)
    state = rng.multivariate_normal(model.first_mean, model.first_covariance)
    for day in range(days):
        observations[day] += model.loading @ state
        state = model.transition @ state + shocks[day]
    if missing:
        observations[rng.random(observations.shape) < missing] = np.nan
        observations[10:13] = np.nan
    return observations


def statsmodels_of(model, observations):
    cells, states = model.loading.shape
    oracle = KalmanSmoother(cells, states, tolerance=0)
    oracle.bind(observations.copy())
    names = "transition", "state_intercept", "state_cov", "design", "obs_intercept", "obs_cov"
    for name, value in zip(names, model[:6], strict=True):
        oracle[name] = value
    oracle["selection"] = np.eye(states)
    oracle.initialize_known(model.first_mean, model.first_covariance)
    return oracle


def known_start():
    return random_model(3, 2)._replace(first_covariance=np.zeros((3, 3)))


def singular_throughout():
    """The first state is a known constant, and one shock drives the other two."""
    shock = np.array([0.0, 0.7, -0.3])
    return known_start()._replace(transition=np.diag([1.0, 0.8, 0.8]), state_noise=np.outer(shock, shock))


LINEAR = {
    "scalar": scalar(),
    "more states than cells": random_model(3, 2),
    "four factors": random_model(4, 11),
    "known start": known_start(),
    "singular throughout": singular_throughout(),
    "no observation noise": random_model(3, 2)._replace(observation_noise=np.zeros((2, 2))),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", LINEAR)
def test_every_method_matches_statsmodels_on_a_linear_model(name, method):
    model = LINEAR[name]
    observations = simulate(model, 80, missing=0.25)
    expected = statsmodels_of(model, observations).smooth()
    track = run(model, method, observations)
    smoothed = smooth(track)
    explained = np.einsum("ij,jkt,ik->it", model.loading, expected.predicted_state_cov[..., :-1], model.loading)
    pairs = [
        (track.log_density, expected.llf_obs),
        (track.predicted_mean, expected.predicted_state),
        (track.predicted_covariance, expected.predicted_state_cov),
        (track.filtered_mean, expected.filtered_state),
        (track.filtered_covariance, expected.filtered_state_cov),
        (track.forecast - model.offset, model.loading @ expected.predicted_state[:, :-1]),
        (track.forecast_variance - model.observation_noise.diagonal(), explained),
        (smoothed.mean[:-1], expected.smoothed_state),
        (smoothed.covariance[:-1], expected.smoothed_state_cov),
        (smoothed.lag_one, expected.smoothed_state_autocov),
    ]
    tolerance = 1e-8 if method == "extended" else 1e-11  # a difference keeps two thirds of the digits
    for ours, theirs in pairs:
        assert_allclose(ours, np.moveaxis(theirs, -1, 0), rtol=tolerance, atol=tolerance)
    assert not track.log_density[10:13].any()


@Kernel
def swing(parameters: Vector, links: Indices, inputs: Vector, state: Vector, mean: Vector, root: Matrix) -> None:
    mean[0] = parameters[0] * math.sin(state[0]) + 0.2 * state[1] + inputs[0]
    mean[1] = 0.1 + 0.7 * state[1] + 0.05 * state[0] ** 2
    root[0, 0], root[1, 0], root[1, 1] = 0.5 * math.sqrt(state[1]), -0.1 * state[1], 0.3


@Kernel
def sense(parameters: Vector, links: Indices, inputs: Vector, state: Vector, mean: Vector, root: Matrix) -> None:
    mean[0], mean[1], mean[2] = state[0] * state[1], math.exp(0.3 * state[0]) + inputs[1], state[1]
    root[0, 0], root[1, 1], root[2, 0], root[2, 2] = 0.2 + math.sqrt(state[1]), 0.4, 0.1 * state[0], 0.3


@Kernel
def relay(parameters: Vector, links: Indices, inputs: Vector, state: Vector, mean: Vector, root: Matrix) -> None:
    call(links[0], (parameters, links, inputs, state, mean, root))


CURVED = System(
    transition=swing,
    observation=sense,
    parameters=np.array([0.9]),
    first_mean=np.array([0.3, 0.5]),
    first_covariance=np.array([[0.4, 0.1], [0.1, 0.2]]),
    lowest=np.array([-np.inf, 0.0]),
    highest=np.array([1.0, np.inf]),
)


def curved_data(days=60):
    rng = np.random.default_rng(3)
    observations = rng.normal([0.0, 1.0, 0.2], 0.8, (days, 3))
    observations[rng.random((days, 3)) < 0.3] = np.nan
    return observations, rng.normal(0.0, 0.5, (days, 2))


def within(state):
    return np.clip(state, CURVED.lowest, CURVED.highest)


def evaluate(function, inputs, state):
    cells = 2 if function is swing else 3
    mean, root = np.zeros(cells), np.zeros((cells, cells))
    function.function(CURVED.parameters, CURVED.links, inputs, within(state), mean, root)
    return mean, root @ root.T


def by_derivatives(function, inputs, mean, covariance):
    x, v = mean
    if function is swing:
        jacobian = np.array([[0.9 * math.cos(x), 0.2], [0.1 * x, 0.7]])
    else:
        jacobian = np.array([[v, x], [0.3 * math.exp(0.3 * x), 0.0], [0.0, 1.0]])
    image, noise = evaluate(function, inputs, mean)
    return image, jacobian @ covariance @ jacobian.T + noise, covariance @ jacobian.T


def by_sigma_points(function, inputs, mean, covariance):
    columns = np.linalg.cholesky(3 * covariance).T
    offsets, weights = np.vstack(([0, 0], columns, -columns)), np.array([2, 1, 1, 1, 1]) / 6
    images, noises = map(np.array, zip(*(evaluate(function, inputs, mean + each) for each in offsets), strict=True))
    gaps = images - weights @ images
    return weights @ images, (weights * gaps.T) @ gaps + np.tensordot(weights, noises, 1), (weights * offsets.T) @ gaps


def textbook(moments, observations, inputs):
    """Log densities, then the filtered and the smoothed laws."""
    mean, covariance = CURVED.first_mean, CURVED.first_covariance
    densities, filtered, predicted = [], [], []
    for observed, known in zip(observations, inputs, strict=True):
        seen = ~np.isnan(observed)
        forecast, spread, cross = moments(sense, known, mean, covariance)
        surprise, spread = (observed - forecast)[seen], spread[np.ix_(seen, seen)]
        gain = cross[:, seen] @ np.linalg.inv(spread)
        densities.append(multivariate_normal(cov=spread).logpdf(surprise) if seen.any() else 0.0)
        filtered.append((within(mean + gain @ surprise), covariance - gain @ spread @ gain.T))
        mean, covariance, cross = moments(swing, known, *filtered[-1])
        mean = within(mean)
        predicted.append((mean, covariance, cross @ np.linalg.inv(covariance)))
    smoothed = [(mean, covariance)]
    for (mean, covariance), (ahead, spread, gain) in zip(filtered[::-1], predicted[::-1], strict=True):
        later, later_spread = smoothed[0]
        smoothed.insert(
            0, (within(mean + gain @ (later - ahead)), covariance + gain @ (later_spread - spread) @ gain.T)
        )
    return densities, *zip(*filtered, strict=True), *zip(*smoothed, strict=True)


@pytest.mark.parametrize(
    ("method", "moments", "tolerance"),
    [
        ("extended", by_derivatives, 2e-5),  # at a bound the difference is one-sided, with a step of 8e-6
        ("unscented", by_sigma_points, 1e-12),
        ("square_root_unscented", by_sigma_points, 1e-12),
    ],
)
def test_a_bounded_nonlinear_model_matches_the_textbook_equations(method, moments, tolerance):
    track = run(CURVED, method, *curved_data())
    ours = track.log_density, track.filtered_mean, track.filtered_covariance, *smooth(track)[:2]
    for got, expected in zip(ours, textbook(moments, *curved_data()), strict=True):
        assert_allclose(got, expected, rtol=0, atol=tolerance)
    assert (track.filtered_mean[:, 0] == 1.0).any() and (track.filtered_mean[:, 1] == 0.0).any()


@pytest.mark.parametrize("first_covariance", [CURVED.first_covariance, np.zeros((2, 2)), np.diag([0.0, 0.3])])
def test_the_square_root_method_agrees_with_the_plain_one(first_covariance):
    system = replace(CURVED, first_covariance=first_covariance)
    plain, factored = (run(system, method, *curved_data(2000)) for method in NONLINEAR[1:])
    for name in (field.name for field in fields(Track) if field.name != "end"):
        assert_allclose(getattr(factored, name), getattr(plain, name), rtol=0, atol=1e-12)


def test_roots_survive_a_prior_too_vague_for_covariances():
    model = scalar(variance=1e16)._replace(loading=np.ones((2, 1)), offset=np.zeros(2), observation_noise=np.eye(2))
    track = run(model, "square_root_unscented", [[1.0, 2.0]])
    assert_allclose([track.filtered_mean.item(), track.filtered_covariance.item()], [1.5, 0.5], rtol=1e-7)
    with pytest.raises(Breakdown, match="singular"):
        run(model, "unscented", [[1.0, 2.0]])


def test_a_map_can_call_its_links():
    linked = replace(CURVED, observation=relay, links=np.array([sense.address]))
    assert_array_equal(run(linked, "unscented", *curved_data()).end, run(CURVED, "unscented", *curved_data()).end)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cut", [0, 1, 23, 60])
def test_resuming_is_exact(method, cut):
    system = random_model(2, 3) if method == "kalman" else CURVED
    observations, inputs = curved_data()
    whole = run(system, method, observations, inputs)
    end = run(system, method, observations[:cut], inputs[:cut]).end
    rest = run(system, method, observations[cut:], inputs[cut:], resume=end)
    for name in (field.name for field in fields(Track)):
        skipped = 0 if name in ("lowest", "highest", "end") else cut
        assert_array_equal(getattr(rest, name), getattr(whole, name)[skipped:])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("model", "observations", "day", "cause"),
    [
        (scalar(noise=0, variance=0, mean=0.3), [[0.3]], 0, "singular"),
        (scalar(noise=0, state_noise=0, loading=0.7, variance=0.3), [[np.nan], [1.0], [2.0]], 2, "singular"),
        (random_model(1, 2)._replace(observation_noise=np.zeros((2, 2))), [[1, np.nan], [1, 2]], 1, "singular"),
        (scalar(), [[0.0], [np.inf]], 1, "infinitely far"),
        (scalar(transition=1e100), [[np.nan]] * 3, 1, "state is not finite"),
        (scalar(loading=np.nan), [[0.0]], 0, "observation is not finite"),
        (scalar(mean=np.nan), [[0.0]], 0, "first state"),
        (scalar(noise=-1), [[0.0]], 0, "semidefinite"),
        (random_model(2, 1)._replace(state_noise=np.array([[1.0, 2.0], [2.0, 1.0]])), [[0.0]], 0, "semidefinite"),
    ],
)
def test_a_breakdown_names_its_day_and_cause(method, model, observations, day, cause):
    with pytest.raises(Breakdown, match=cause) as raised:
        run(model, method, observations)
    assert pickle.loads(pickle.dumps(raised.value)).day == day


@pytest.mark.parametrize("method", NONLINEAR)
def test_noise_that_is_not_finite_is_a_breakdown(method):
    unbounded = replace(CURVED, first_mean=np.array([0.0, -1.0]), lowest=np.full(2, -np.inf))
    with pytest.raises(Breakdown, match=r"day 0: .* not finite"):
        run(unbounded, method, *curved_data())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((CURVED, "kalman", *curved_data()), "linear model"),
        ((scalar(), "particle", np.zeros((3, 1))), "no filter"),
        ((scalar(), "kalman", np.zeros(3)), "a row for each day"),
        ((scalar(), "kalman", np.zeros((3, 2))), "loading"),
        ((scalar().system(), "extended", np.zeros((3, 2))), "not finite"),
        ((scalar(), "kalman", np.zeros((3, 1)), np.zeros((2, 1))), "inputs"),
        ((scalar(), "kalman", np.zeros((3, 1)), None, np.zeros(3)), "start from"),
        ((replace(CURVED, lowest=np.full(2, 2.0)), "extended", *curved_data()), "bounds"),
    ],
)
def test_arguments_that_do_not_fit_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        run(*arguments)
