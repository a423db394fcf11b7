"""Black-Scholes against mpmath, QuantLib and its own identities."""

import itertools

import mpmath
import numpy as np
import pytest

from benchmarks.kernels import Peer, book
from pricing.batch import DAY, POINT, Batch, spot_moves
from pricing.methods import closed_form
from tests.arrays import assert_allclose, assert_array_equal


def exact_price(sign, spot, strike, t, r, q, sigma):
    asset, cash, deviation = spot * mpmath.exp(-q * t), strike * mpmath.exp(-r * t), sigma * mpmath.sqrt(t)
    d_plus = mpmath.log(asset / cash) / deviation + deviation / 2
    return sign * (asset * mpmath.ncdf(sign * d_plus) - cash * mpmath.ncdf(sign * (d_plus - deviation)))


def exact(options, by=None, order=1):
    """Prices, or their derivatives by one input, in 50 digits."""

    def one(row):
        terms = {name: mpmath.mpf(column[row]) for name, column in options.columns.items()}
        if by is None:
            return exact_price(**terms)
        return mpmath.diff(lambda x: exact_price(**terms | {by: x}), terms[by], order)

    with mpmath.workdps(50):
        return np.array([float(one(row)) for row in range(len(options))])


def scattered(size, deviations, seed=0):
    """From minutes to decades, up to so many standard deviations from the forward."""
    rng = np.random.default_rng(seed)
    t, sigma = 10 ** rng.uniform(-5, 1.5, size), 10 ** rng.uniform(-2, 0.3, size)
    r, q = rng.uniform(-0.03, 0.12, (2, size))
    distance = np.clip(rng.uniform(-deviations, deviations, size) * sigma * np.sqrt(t), -25, 25)
    strike = 100 * np.exp((r - q) * t + distance)
    return Batch.of(sign=rng.choice([-1, 1], size), spot=100, strike=strike, t=t, r=r, q=q, sigma=sigma)


def test_prices_are_right_to_rounding():
    options = scattered(1000, deviations=5)
    errors = np.abs(closed_form.price(options) - exact(options))
    assert np.max(errors / np.maximum(options["spot"], options["strike"])) < 2e-15


def test_prices_keep_their_relative_accuracy_far_into_the_tails():
    options = scattered(1000, deviations=30)
    options = options.take(options["sigma"] * np.sqrt(options["t"]) > 0.01)
    assert_allclose(closed_form.price(options), exact(options), rtol=5e-12)


def test_greeks_are_the_derivatives_of_the_exact_price():
    options = scattered(150, deviations=5)
    found = closed_form.greeks(options)
    assert_allclose(found.delta, exact(options, "spot"), rtol=1e-12)
    assert_allclose(found.gamma, exact(options, "spot", 2), rtol=1e-12)
    assert_allclose(found.vega, exact(options, "sigma") * POINT, rtol=1e-12)
    assert_allclose(found.rho, exact(options, "r") * POINT, rtol=1e-12)


def test_price_and_theta_agree_with_quantlib():
    options = book(np.random.default_rng(0), 200)
    today, tomorrow = (Peer().pricer(options.replace(t=options["t"] - lag), "european")() for lag in (0, DAY))
    found = closed_form.greeks(options)
    assert_allclose(found.price, today, rtol=0, atol=1e-12)
    assert_allclose(found.theta, tomorrow - today, rtol=0, atol=1e-12)


def test_parity():
    calls = scattered(1000, deviations=8).replace(sign=np.ones(1000))
    _, spot, strike, t, r, q = calls.options
    asset, cash = spot * np.exp(-q * t), strike * np.exp(-r * t)
    difference = closed_form.price(calls) - closed_form.price(calls.replace(sign=-calls["sign"]))
    assert np.max(np.abs(difference - (asset - cash)) / np.maximum(asset, cash)) < 2e-15


@pytest.mark.parametrize(("t", "sigma"), [(0, 0.3), (0, 0), (2, 0), (1e-300, 1e-300)])
def test_without_time_or_volatility_the_forward_decides(t, sigma):
    options = Batch.of(sign=[1, 1, -1, -1], spot=[150, 50, 150, 50], strike=100, t=t, r=0.05, q=0.02, sigma=sigma)
    found, asset, cash = closed_form.greeks(options), np.exp(-0.02 * t), 100 * np.exp(-0.05 * t)
    assert_allclose(found.price, [150 * asset - cash, 0, 0, cash - 50 * asset], rtol=1e-15)
    assert_allclose(found.delta, [asset, 0, 0, -asset], rtol=1e-15)
    assert_array_equal([found.gamma, found.vega], 0)


def test_on_the_kink_at_expiry_delta_is_a_half():
    found = closed_form.greeks(Batch.of(sign=[1, -1], spot=100, strike=100, t=0, r=0.05, q=0, sigma=0.2))
    assert_allclose(found, [[0, 0], [0.5, -0.5], *np.zeros((4, 2))], rtol=1e-15)


def test_the_last_day_is_not_rounded_away():
    found = closed_form.greeks(Batch.of(sign=1, spot=111.205, strike=111, t=0.5 / 365, r=0, q=0, sigma=1e-5))
    assert_allclose([found.price, found.delta], [[0.205], [1]], rtol=1e-13)


def test_the_corners_of_the_allowed_inputs_stay_within_the_bounds():
    sizes, rates = (1e-12, 1, 1e15), (-0.25, 0, 0.25)
    corners = itertools.product((1, -1), sizes, sizes, (0, 1e-12, 200), rates, rates, (0, 1e-12, 0.2, 100))
    sign, spot, strike, t, r, q, sigma = np.transpose(list(corners))
    found = closed_form.greeks(Batch.of(sign=sign, spot=spot, strike=strike, t=t, r=r, q=q, sigma=sigma))
    received = np.where(sign > 0, spot * np.exp(-q * t), strike * np.exp(-r * t))
    assert np.isfinite(found).all()
    assert np.all((found.price >= 0) & (found.price <= received * (1 + 1e-14)))


@pytest.mark.parametrize("scenarios", [0, 1, 16, 17, 100])
def test_scenarios_are_prices_at_the_moved_spots(scenarios):
    rng = np.random.default_rng(1)
    options = book(rng, 37)
    moves = spot_moves(np.exp(rng.normal(0, 0.3, (3, scenarios))), rng.integers(3, size=37))
    expected = [closed_form.price(options.replace(spot=100 * factors[moves.series])) for factors in moves.factors.T]
    assert_allclose(closed_form.revalue(options, moves).T, np.reshape(expected, (scenarios, 37)), rtol=0, atol=2e-13)
