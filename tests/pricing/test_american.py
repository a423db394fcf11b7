"""American prices against published values, QuantLib, a finite-difference grid and their own identities."""

import itertools

import numpy as np
import pytest

from benchmarks.accuracy import ACCURACIES, FAMILIES, SPOTS, dense_prices, draw, grid_prices, quantlib_prices
from benchmarks.kernels import PEER_SCHEMES, Peer, book, put_grid, rmse
from pricing.batch import Batch, spot_moves
from pricing.methods import american, closed_form
from tests.arrays import assert_allclose, assert_array_equal
from tests.pricing.obstacle_grid import american_put

CALL, PUT = 1, -1
LIMITS = {"fast": 2e-5, "standard": 5e-7, "high": 5e-8}  # per unit of strike, as in docs/american.md
every_accuracy = pytest.mark.parametrize("accuracy", ACCURACIES)


def price(accuracy="standard", **terms):
    return american.price(Batch.of(**terms), accuracy)


def mixed(size, seed=0):
    """Calls and puts of every regime: no exercise, one boundary, two, no volatility and no time."""
    rng = np.random.default_rng(seed)
    return Batch.of(
        sign=rng.choice([CALL, PUT], size),
        spot=np.exp(rng.uniform(-0.6, 0.6, size)),
        strike=1,
        t=rng.uniform(0, 2, size) ** 2 * (rng.random(size) < 0.95),
        r=rng.uniform(-0.04, 0.12, size) * (rng.random(size) < 0.9),
        q=rng.uniform(-0.04, 0.12, size) * (rng.random(size) < 0.8),
        sigma=rng.uniform(0.1, 1, size) ** 2 * (rng.random(size) < 0.95),
    )


def extremes():
    axes = {
        "sign": (CALL, PUT),
        "spot": (1e-12, 0.9, 1, 1.1, 1e15),
        "t": (0, 1e-300, 1e-12, 0.003, 1, 20),
        "r": (-0.2, -0.01, -1e-9, -0.0, 1e-300, 1e-13, 0.05, 0.25),
        "q": (-0.2, -0.011, -0.01, -0.0, 0, 1e-13, 0.05, 0.25),
        "sigma": (0, 1e-300, 1e-6, 1e-3, 0.2, 100),
    }
    return Batch.of(strike=1, **dict(zip(axes, np.transpose(list(itertools.product(*axes.values()))), strict=True)))


def payoff(batch):
    return np.maximum(batch["sign"] * (batch["spot"] - batch["strike"]), 0)


def test_the_published_premium():
    """The worked example of Andersen, Lake and Offengenden."""
    put = Batch.of(sign=PUT, spot=100, strike=100, t=1, r=0.05, q=0.05, sigma=0.25)
    assert_allclose(american.price(put, "high") - closed_form.price(put), 0.1069527027, rtol=0, atol=2e-8)


@pytest.fixture(scope="module")
def quoted():
    options = book(np.random.default_rng(0), 120)
    return options, quantlib_prices(options)


@pytest.mark.slow
@every_accuracy
def test_calls_and_puts_agree_with_quantlib(quoted, accuracy):
    options, expected = quoted
    assert_allclose(american.price(options, accuracy), expected, rtol=0, atol=100 * LIMITS[accuracy])


@pytest.mark.slow
def test_no_less_accurate_than_the_quantlib_schemes_that_speed_is_compared_with():
    rng = np.random.default_rng(0)
    puts = put_grid(rng).take(rng.choice(4000, 300, replace=False))
    exact = quantlib_prices(puts)
    for accuracy, scheme in PEER_SCHEMES.items():
        assert rmse(american.price(puts, accuracy) - exact) < rmse(Peer(scheme).pricer(puts)() - exact)


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
def test_every_family_agrees_with_the_grid(name):
    puts = draw(FAMILIES[name], 3, np.random.default_rng(3))
    assert_allclose(american.price(puts, "standard"), grid_prices(puts), rtol=0, atol=LIMITS["standard"])


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
def test_each_accuracy_has_converged_to_its_limit(name):
    puts = draw(FAMILIES[name], 40, np.random.default_rng(4))
    dense = dense_prices(puts, FAMILIES[name])
    for accuracy, limit in LIMITS.items():
        assert_allclose(american.price(puts, accuracy), dense, rtol=0, atol=limit, err_msg=accuracy)


@pytest.mark.slow
@pytest.mark.parametrize(("t", "sigma", "still_open"), [(5, 0.08, True), (5, 0.3, False), (0.25, 0.3, True)])
def test_two_boundaries_enclose_a_region_that_can_close(t, sigma, still_open):
    spots, terms = np.linspace(0.3, 1.2, SPOTS), {"t": t, "r": -0.005, "q": -0.01, "sigma": sigma}
    prices = price(sign=PUT, spot=spots, strike=1, **terms)
    exercised = prices == 1 - spots
    assert_allclose(prices, american_put(spots, **terms), rtol=0, atol=LIMITS["standard"])
    assert exercised.any() == still_open
    assert not exercised[0]


@pytest.mark.parametrize(("r", "q", "sigma"), [(0.1, 0, 0.2), (0.15, 0.1, 0.4), (0.12, 0.2, 0.3)])
def test_a_long_put_is_perpetual(r, q, sigma):
    """Merton's closed form."""
    spots, tilt = np.linspace(0.7, 2, 14), (r - q) / sigma**2 - 0.5
    power = tilt + np.sqrt(tilt**2 + 2 * r / sigma**2)
    boundary = power / (1 + power)
    expected = np.where(spots > boundary, (1 - boundary) * (boundary / spots) ** power, 1 - spots)
    prices = price(sign=PUT, spot=spots, strike=1, t=200, r=r, q=q, sigma=sigma)
    assert_allclose(prices, expected, rtol=0, atol=LIMITS["standard"])


@every_accuracy
@pytest.mark.parametrize(
    ("sign", "spot", "strike", "t", "r", "q", "sigma", "expected"),
    [
        pytest.param(PUT, 36, 40, 362 / 365, -0.012, 0, 0.2, 5.78156, id="a negative rate"),
        pytest.param(PUT, 90, 100, 1, 0.05, 0, 0, 10, id="no volatility"),
        pytest.param(PUT, 90, 100, 1, 0.05, 0, 1e-4, 10, id="next to no volatility"),
        pytest.param(CALL, 111.205, 111, 0.5 / 365, 0, 0, 1e-5, 0.205, id="the last day"),
        pytest.param(CALL, 150, 100, 1, -0.05, 0, 0.1, 50, id="a call without dividends at a negative rate"),
        pytest.param(PUT, 90, 100, 0, 0.05, 0.02, 0.3, 10, id="in the money at expiry"),
        pytest.param(CALL, 90, 100, 0, 0.05, 0.02, 0.3, 0, id="out of the money at expiry"),
    ],
)
def test_known_traps(accuracy, sign, spot, strike, t, r, q, sigma, expected):
    found = price(accuracy, sign=sign, spot=spot, strike=strike, t=t, r=r, q=q, sigma=sigma)
    assert_allclose(found, expected, rtol=0, atol=5e-6)


@every_accuracy
@pytest.mark.parametrize("sigma", [0, 1e-8, 1e-5, 1e-4, 3e-4])
def test_vanishing_volatility_waits_for_the_best_moment(accuracy, sigma):
    """With q above r the best moment is neither today nor at expiry. Volatility adds about its square."""
    spots, times = np.array([0.5, 0.9, 1, 1.1]), np.linspace(0, 30, 300_001)[:, None]
    expected = (np.exp(-0.05 * times) - spots * np.exp(-0.25 * times)).max(axis=0)
    found = price(accuracy, sign=PUT, spot=spots, strike=1, t=30, r=0.05, q=0.25, sigma=sigma)
    assert_allclose(found, expected, rtol=0, atol=LIMITS[accuracy] + 2 * sigma**2)


def test_without_a_reason_to_exercise_the_price_is_european():
    options = Batch.of(
        sign=[CALL, CALL, PUT, PUT, PUT],
        spot=[130, 130, 70, 70, 70],
        strike=100,
        t=2,
        r=[0.05, 0, 0, -0.02, -0.02],
        q=[0, -0.01, 0.03, 0, -0.02],
        sigma=0.2,
    )
    assert_array_equal(american.price(options, "fast"), closed_form.price(options))


@every_accuracy
def test_a_call_is_the_put_with_spot_and_strike_and_the_rates_exchanged(accuracy):
    one = mixed(400)
    other = one.replace(sign=-one["sign"], spot=one["strike"], strike=one["spot"], r=one["q"], q=one["r"])
    assert_allclose(american.price(one, accuracy), american.price(other, accuracy), rtol=0, atol=1e-14)


def test_the_price_scales_with_the_currency():
    options = mixed(400)
    scaled = options.replace(spot=1e7 * options["spot"], strike=1e7 * options["strike"])
    assert_allclose(american.price(scaled, "standard") / 1e7, american.price(options, "standard"), rtol=0, atol=1e-14)


def test_parity_bounds_the_call_less_the_put():
    options = book(np.random.default_rng(1), 1000)
    _, spot, strike, t, r, q = options.options
    call, put = (american.price(options.replace(sign=np.full(1000, sign, float)), "standard") for sign in (CALL, PUT))
    assert np.all(spot * np.exp(-q * t) - strike <= call - put)
    assert np.all(call - put <= spot - strike * np.exp(-r * t))


@pytest.mark.parametrize("name", ["t", "sigma"])
def test_more_time_or_volatility_is_worth_no_less(name):
    options = mixed(1000)
    more = options.replace(**{name: options[name] * 1.05 + 1e-3})
    assert np.min(american.price(more, "standard") - american.price(options, "standard")) > -LIMITS["standard"]


@pytest.mark.parametrize(("r", "q"), [(0.06, 0.01), (0.02, 0.07), (0, -0.03), (-0.01, -0.04)])
def test_a_put_falls_and_is_convex_in_the_spot(r, q):
    prices = price(sign=PUT, spot=np.linspace(0.05, 2, 400), strike=1, t=1, r=r, q=q, sigma=0.2)
    assert np.diff(prices).max() < 0
    assert np.diff(prices, 2).min() > -LIMITS["standard"]


@pytest.mark.parametrize("accuracy", ["fast", "standard"])
def test_extreme_inputs_stay_within_the_bounds(accuracy):
    options = extremes()
    sign, spot, strike, t, r, q = options.options
    prices = american.price(options, accuracy)
    received = np.where(sign > 0, spot * np.exp(np.maximum(-q, 0) * t), strike * np.exp(np.maximum(-r, 0) * t))
    assert np.all(prices >= np.maximum(closed_form.price(options), payoff(options)))
    assert np.all(prices <= received * (1 + 1e-12))


def test_a_yield_too_negative_for_the_boundary_equation_goes_to_a_grid():
    """Over 100 years the put is all but perpetual, and Merton's formula holds."""
    r, q, sigma, spots = 0.1, -0.1, 0.6, np.array([1, 0.9])
    tilt = (r - q) / sigma**2 - 0.5
    power = -tilt - np.sqrt(tilt**2 + 2 * r / sigma**2)
    level = power / (power - 1)
    perpetual = (1 - level) * (spots / level) ** power
    puts = Batch.of(sign=PUT, spot=1, strike=1, t=[100, 1], r=r, q=q, sigma=sigma)
    greeks = american.greeks(puts, "standard")
    assert_allclose(american.revalue(puts, spot_moves(spots, [0, 0]), "standard")[0], perpetual, atol=5e-5)
    assert_allclose([greeks.price[0], greeks.delta[0]], perpetual[0] * np.array([1, power]), atol=2e-4)
    assert np.isfinite(greeks).all()


def test_a_row_has_the_same_bits_in_any_batch():
    options = mixed(300)
    options = options.take(np.r_[0:300, 0:50])  # repeated rows share a boundary
    alone = [american.price(options.take([row]), "fast")[0] for row in range(len(options))]
    assert_array_equal(american.price(options, "fast"), alone)


def test_an_empty_batch():
    nothing = mixed(0)
    assert american.price(nothing, "standard").shape == (0,)
    assert np.shape(american.greeks(nothing, "standard")) == (6, 0)
    assert american.revalue(nothing, spot_moves([0.9, 1.1], []), "standard").shape == (0, 2)
