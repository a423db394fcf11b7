"""What holds for Europeans, digitals and powers under every model."""

import numpy as np
import pytest

from pricing.batch import POINT, spot_moves
from pricing.catalogue import MODELS, find_method
from pricing.costs import cost
from tests.pricing.heston_cases import legs
from tests.pricing.model_cases import EXACT, HOUR, INSTRUMENTS, corners, desk, scale
from tests.pricing.test_heston import assert_near
from tests.pricing.test_models import assert_exact, contracts, price

every_model = pytest.mark.parametrize("name", EXACT)
every_instrument = pytest.mark.parametrize("instrument", INSTRUMENTS)
EXPLOSIVE = {"v0": 0.16, "kappa": 0.1, "theta": 0.1, "sigma": 1.8, "rho": 0.5}


@every_model
def test_europeans_keep_their_bounds_and_parity(name):
    batch = corners(name, "european", seed=10, count=200)
    batch = batch.take(batch["beta"] <= 1) if name == "cev" else batch
    call, put = (price(name, batch.replace(sign=np.full(len(batch), sign))) for sign in (1.0, -1.0))
    asset, cash = legs(batch)
    assert_near(batch, call - put, asset - cash, 1e-13 * (asset + cash))
    assert ((call >= 0) & (put >= 0) & (call <= asset * (1 + 1e-15)) & (put <= cash * (1 + 1e-15))).all()


@every_model
def test_digitals_add_up_and_lie_between_spreads(name):
    batch = corners(name, "digital", seed=11, count=200)
    batch, strike = batch.replace(sign=-np.ones(len(batch))), batch["strike"]
    put, call = price(name, batch, "digital"), price(name, batch.replace(sign=-batch["sign"]), "digital")
    assert_near(batch, put + call, np.exp(-batch["r"] * batch["t"]), 1e-14)
    low, middle, high = (price(name, batch.replace(strike=strike * factor)) for factor in (0.99, 1, 1.01))
    slack = 1e-10 * (100 + middle)
    assert (middle - low - slack <= 0.01 * strike * put).all()
    assert (high - middle + slack >= 0.01 * strike * put).all()


@every_model
def test_the_powers_one_and_zero(name):
    batch = corners(name, "european", seed=12, count=100)
    assert_exact(name, "power", batch.replace(power=np.ones(len(batch))), price(name, batch))
    constant = batch.replace(power=np.zeros(len(batch)), strike=batch["strike"] / 100 + 0.1)
    payoff = np.maximum(batch["sign"] * (1 - constant["strike"]), 0)
    assert_exact(name, "power", constant, payoff * np.exp(-batch["r"] * batch["t"]))


@every_model
@every_instrument
def test_at_expiry_an_option_is_its_payoff(name, instrument):
    batch = corners(name, instrument, seed=13, count=100)
    batch = batch.replace(t=np.zeros(len(batch)))
    gain = batch["sign"] * (100 ** batch.columns.get("power", 1) - batch["strike"])
    assert_exact(name, instrument, batch, 1.0 * (gain > 0) if instrument == "digital" else np.maximum(gain, 0))
    assert np.isfinite(find_method(MODELS[name], instrument).greeks(batch, "standard")).all()


@every_model
@every_instrument
def test_greeks_agree_with_bumps(name, instrument):
    batch, method = desk(name, instrument, seed=14, count=25), find_method(MODELS[name], instrument)
    greeks = method.greeks(batch, "standard")

    def check(got, moved, step, weights):
        expected = np.dot(weights, [method.price(moved(n * step), "high") for n in (-2, -1, 0, 1, 2)]) / 12
        assert_near(batch, got, expected, 1e-4 * abs(expected) + 1e-12 * scale(instrument, batch, greeks.price))

    def at_spot(share):
        return batch.replace(spot=batch["spot"] * (1 + share))

    slope, curvature = (1, -8, 0, 8, -1), (-1, 16, -30, 16, -1)
    check(greeks.delta * 100 * 1e-5, at_spot, 1e-5, slope)
    check(greeks.gamma * (100 * 1e-4) ** 2, at_spot, 1e-4, curvature)
    check(greeks.vega / POINT * 1e-5, lambda shift: MODELS[name].shift_volatility(batch, shift), 1e-5, slope)
    check(greeks.rho / POINT * 1e-5, lambda shift: batch.replace(r=batch["r"] + shift), 1e-5, slope)


@every_model
@every_instrument
def test_scenarios_are_prices_at_the_moved_spots(name, instrument):
    batch, method = corners(name, instrument, seed=15, count=40), find_method(MODELS[name], instrument)
    moves = spot_moves([[0.7, 1, 1.02], [0.99, 1.4, 1]], np.arange(len(batch)) % 2)
    for prices, factors in zip(method.revalue(batch, moves, "standard").T, moves.factors.T, strict=True):
        assert_exact(name, instrument, batch.replace(spot=100 * factors[moves.series]), prices)


@every_model
@every_instrument
def test_a_row_does_not_depend_on_its_neighbours(name, instrument):
    batch, method = corners(name, instrument, seed=16, count=12), find_method(MODELS[name], instrument)
    alone = [method.price(batch.take(slice(row, row + 1)), "standard") for row in range(len(batch))]
    assert np.array_equal(method.price(batch, "standard"), np.concatenate(alone))
    assert np.shape(method.greeks(batch.take(slice(0)), "standard")) == (6, 0)


@pytest.mark.parametrize(
    ("name", "power", "parameters"),
    [
        ("heston", [1.001, 2, -1], EXPLOSIVE),
        ("cgmy", [2, -1, -6], {"c": 0.05, "g": 1.01, "m": 1.4, "y": 1.5}),
        ("merton", [5, -6], {"sigma": 0.65, "jump_rate": 1.5, "jump_mean": 0.18, "jump_vol": 0.2}),
        ("black_scholes", [3, 7, -6], {"sigma": 2}),
    ],
)
def test_a_put_needs_no_moment_of_its_power(name, power, parameters):
    batch = contracts(sign=-1, t=10, r=0.03, power=power, strike=np.power([[30.0], [110.0]], power), **parameters)
    assert_exact(name, "power", batch)
    greeks = find_method(MODELS[name], "power").greeks(batch, "standard")
    up, down = (price(name, batch.replace(spot=batch["spot"] + step), "power") for step in (0.01, -0.01))
    assert_near(batch, greeks.delta, (up - down) / 0.02, 1e-8 * batch["strike"])
    assert np.isfinite(greeks).all()


def test_a_root_that_variance_has_made_worthless():
    batch = contracts(sign=[1, -1], strike=10, power=0.5, t=30, sigma=4, nu=0.01, theta=-1)
    assert_exact("vg", "power", batch, np.array([0.0, 10.0]))


def test_a_digitals_delta_away_from_an_atom():
    batch = contracts(t=[[HOUR], [0.1]], strike=[90, 99, 103], c=0.11, g=2.4, m=26, y=-0.56)
    up, down = (price("cgmy", batch.replace(spot=batch["spot"] + step), "digital") for step in (1e-3, -1e-3))
    delta = find_method(MODELS["cgmy"], "digital").greeks(batch, "standard").delta
    assert_near(batch, delta, (up - down) / 2e-3, 1e-7)


def test_costs_follow_the_model_and_the_instrument():
    assert cost("vg", "european", "standard").scenario > cost("heston", "european", "standard").scenario
    assert cost("black_scholes", "digital", "high").scenario > cost("black_scholes", "european", "high").scenario
