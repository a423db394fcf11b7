"""Heston prices, scenarios and Greeks against outside values."""

import cmath
import functools
import itertools
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import mpmath
import numpy as np
import pytest
import QuantLib as ql

import closebell
from pricing.batch import DAY, Batch, spot_moves
from pricing.catalogue import find_method
from pricing.kernels.jit import Vector, kernel
from pricing.kernels.options import SpotMoves
from pricing.kernels.points import Points
from pricing.methods.lewis import lewis
from pricing.models.black_scholes import BLACK_SCHOLES
from pricing.models.heston import HESTON
from tests.pricing.heston_cases import PARAMETERS, corners, desk, has_a_smooth_density, legs, rows
from tests.pricing.heston_oracle import Exact, exact, oracle

LEWIS = find_method(HESTON, "european")
TOLERANCES = {"fast": 1e-7, "standard": 1e-11, "high": 1e-13}
EQUITY = {"v0": 0.04, "kappa": 1.5, "theta": 0.06, "sigma": 0.6, "rho": -0.7}
FAT_RIGHT_TAIL = {"v0": 0.2, "kappa": 0.1, "theta": 0.3, "sigma": 3.0, "rho": 0.9}


def contracts(**columns):
    return Batch.of(**{"sign": 1, "spot": 100, "strike": 100, "t": 1, "r": 0, "q": 0, **EQUITY} | columns)


@functools.cache
def solved_corners():
    batch = corners(seed=1, count=1200)
    return batch, oracle(batch)


def assert_near(batch, got, expected, tolerance):
    excess = np.nan_to_num(abs(got - expected) - tolerance, nan=np.inf)
    worst = excess.argmax()
    assert excess[worst] <= 0, f"{got[worst]} for {np.broadcast_to(expected, got.shape)[worst]}: {rows(batch)[worst]}"


def assert_prices(batch, got, expected, tolerance):
    """The tolerance is a share of the discounted forward, or of the price where rounding that matters more."""
    assert_near(batch, got, expected, tolerance * np.maximum(legs(batch)[0], expected))


def quantlib_price(sign, spot, strike, t, r, q, **parameters):
    today = ql.Settings.instance().evaluationDate
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed())) for rate in (r, q))
    process = ql.HestonProcess(*curves, ql.makeQuoteHandle(spot), *(parameters[name] for name in PARAMETERS))
    option = ql.VanillaOption(ql.PlainVanillaPayoff(int(sign), strike), ql.EuropeanExercise(today + round(365 * t)))
    option.setPricingEngine(ql.ExponentialFittingHestonEngine(ql.HestonModel(process)))
    return option.NPV()


def black_price(sign, spot, strike, t, r, q, v0, kappa, theta, **_):
    """With the variance on its deterministic path."""
    with mpmath.workdps(100):
        t, kappa = mpmath.mpf(t), mpmath.mpf(kappa)
        memory = -mpmath.expm1(-kappa * t) / kappa if kappa else t
        deviation = mpmath.sqrt(v0 * memory + theta * (t - memory))
        asset, cash = spot * mpmath.exp(-q * t), strike * mpmath.exp(-r * t)
        d = mpmath.log(asset / cash) / deviation + deviation / 2
        return float(sign * (asset * mpmath.ncdf(sign * d) - cash * mpmath.ncdf(sign * (d - deviation))))


# Each value is from an 80-bit contour integral that a Filon integral and QuantLib confirmed. The first three cases are
# table 2.6 of Hirsa, Computational Methods in Finance.
@pytest.mark.parametrize(
    ("right", "strike", "t", "r", "q", "parameters", "expected"),
    [
        ("call", 80, 10, 0, 0, (0.0175, 1.5768, 0.0398, 0.5751, -0.5711), 32.5808204763316),
        ("call", 100, 10, 0, 0, (0.0175, 1.5768, 0.0398, 0.5751, -0.5711), 22.3189457911545),
        ("call", 120, 10, 0, 0, (0.0175, 1.5768, 0.0398, 0.5751, -0.5711), 14.8057981057736),
        ("call", 140, 10, 0, 0, (0.04, 0.5, 0.04, 1, -0.9), 0.295774435798),
        ("call", 103.19, DAY, 0, 0, (0.04, 2.5, 0.06, 0.75, -0.75), 8.51260118e-05),
        ("put", 72.66, 1, 0.02, 0.01, (0.01, 0.5, 0.01, 2, -0.9), 0.2369614830193),
        ("put", 68.786, 2, 0.02, 0.04, (0.09, 1.5, 0.04, 1e-05, -0.5), 2.1555941338352),
        ("call", 713.59, 5, -0.01, 0.01, (0.05, 0.3, 0.08, 0.9, 0.8), 7.7515985324797),
        ("put", 60.653, 30, 0.02, 0.01, (0.03, 1, 0.05, 0.6, -0.99), 7.8846287073325),
    ],
)
def test_reference_values(right, strike, t, r, q, parameters, expected):
    inputs = {"spot": 100, "strike": strike, "t": t, "r": r, "q": q, **dict(zip(PARAMETERS, parameters, strict=True))}
    assert closebell.price(model="heston", right=right, **inputs) == pytest.approx(expected, rel=0, abs=1e-9)
    assert exact(1 if right == "call" else -1, **inputs).price == pytest.approx(expected, rel=0, abs=1e-11)


def test_ordinary_prices_agree_with_quantlib():
    batch = desk(seed=2, count=300)
    expected = np.array([quantlib_price(**row) for row in rows(batch)])
    assert_prices(batch, LEWIS.price(batch, "standard"), expected, 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("accuracy", TOLERANCES)
def test_corner_prices_meet_their_tolerance(accuracy):
    batch, expected = solved_corners()
    assert_prices(batch, LEWIS.price(batch, accuracy), expected.price, TOLERANCES[accuracy])


@pytest.mark.parametrize("share", [0.5, 1.0])
def test_prices_where_kappa_cancels_the_correlation(share):
    """At kappa = rho sigma, b + d vanishes at s = 1. At half that and rho = 1, the transform hardly decays."""
    batch = corners(seed=3, count=100)
    batch = batch.replace(rho=abs(batch["rho"]), kappa=share * abs(batch["rho"]) * batch["sigma"])
    assert_prices(batch, LEWIS.price(batch, "standard"), oracle(batch).price, 1e-11)


@pytest.mark.parametrize("sigma", [0, 1e-300, 1e-14])
def test_without_vol_of_vol_the_price_is_blacks(sigma):
    grid = itertools.product([70, 100, 101], [1e-9, DAY, 30], [0, 0.09], [1e-20, 1e-8, 2, 1000])
    strike, t, v0, kappa = np.array([*grid, (90, 1, 0.04, 0)]).T
    batch = contracts(strike=strike, t=t, v0=v0, kappa=kappa, sigma=sigma, r=0.02, q=0.02)
    batch = batch.take(t * (v0 + kappa * t) > 1e-25)
    assert_prices(batch, LEWIS.price(batch, "high"), np.array([black_price(**row) for row in rows(batch)]), 1e-13)


@pytest.mark.parametrize("nothing", [{"t": 0}, {"v0": 0, "theta": 0}, {"v0": 0, "kappa": 0}])
def test_without_variance_an_option_is_its_payoff(nothing):
    batch = contracts(sign=[[1], [-1]], strike=[90, 100, 110], **nothing)
    greeks = LEWIS.greeks(batch, "standard")
    assert greeks.price.tolist() == [10, 0, 0, 0, 0, 10]
    assert greeks.delta.tolist() == [1, 0.5, 0, 0, -0.5, -1]
    assert not greeks.gamma.any()
    assert not greeks.theta.any()


@pytest.mark.parametrize("accuracy", TOLERANCES)
def test_prices_at_the_ends_of_every_range_are_within_their_bounds(accuracy):
    rng = np.random.default_rng(4)
    sizes = [0, 5e-324, 1e-160, 1e-40, 1e-16, 1e-8, 1e-4, 0.04, 0.5, 1, 2, 100]
    choices = {"sign": [1, -1], "strike": [1e-12, 50, 100, 100 + 1e-12, 300, 1e11], "rho": [-1, -0.5, 0, 1 - 1e-16, 1]}
    choices |= {"t": [*sizes, 200], "kappa": [*sizes, 1000], "v0": sizes, "theta": sizes, "sigma": sizes}
    batch = contracts(**{name: rng.choice(values, 20_000) for name, values in choices.items()})
    price, (asset, cash) = LEWIS.price(batch, accuracy), legs(batch)
    assert (price >= np.maximum(batch["sign"] * (asset - cash), 0)).all()
    assert (price <= np.where(batch["sign"] > 0, asset, cash)).all()


def test_a_fat_tail_is_priced_out_to_the_limit_and_is_nan_beyond():
    within = contracts(t=10, strike=100 * np.exp([5, 15, 20, 22.9]), **FAT_RIGHT_TAIL)
    assert_prices(within, LEWIS.price(within, "standard"), oracle(within).price, 1e-10)
    with pytest.warns(UserWarning, match="1 of 2 results are NaN"):
        prices = closebell.price(model="heston", right="call", spot=100, strike=[100, 1e13], t=10, **FAT_RIGHT_TAIL)
    assert np.isnan(prices).tolist() == [False, True]


@kernel
def coin_toss(parameters: Vector, points: Points) -> None:
    """The log moments of a spot that doubles or halves: the transform never decays and never turns steadily."""
    real, imag, _ = points
    for node in range(len(real)):
        s = complex(real[node], imag[node])
        value = cmath.log((2.0**s + 2.0 ** (1 - s)) / 3)
        real[node], imag[node] = value.real, value.imag


def test_an_integral_that_does_not_converge_is_nan():
    method = lewis(replace(BLACK_SCHOLES, log_moments=coin_toss), "european")
    assert np.isnan(method.price(contracts(strike=[80, 100, 150]), "standard")).all()


def test_a_row_does_not_depend_on_its_neighbours():
    rng, slices = np.random.default_rng(5), corners(seed=5, count=30)
    batch = slices.take(rng.integers(0, len(slices), 400))
    batch = batch.replace(strike=batch["strike"] * rng.lognormal(0, 0.2, len(batch)))
    alone = [LEWIS.greeks(batch.take(slice(row, row + 1)), "standard") for row in range(len(batch))]
    assert np.array_equal(LEWIS.greeks(batch, "standard"), np.concatenate(alone, axis=1))


def test_threads_do_not_disturb_each_other():
    batches = [corners(seed, count=2000) for seed in range(4)]
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(LEWIS.price, batches, itertools.repeat("standard")))
    assert np.array_equal(together, [LEWIS.price(batch, "standard") for batch in batches])


def test_an_empty_batch():
    empty = contracts(strike=[])
    assert np.shape(LEWIS.greeks(empty, "standard")) == (6, 0)
    assert LEWIS.revalue(empty, spot_moves([0.9, 1.1], []), "standard").shape == (0, 2)


@pytest.mark.parametrize("scenarios", [1, 16, 37])
def test_scenarios_are_prices_at_the_moved_spots(scenarios):
    rng = np.random.default_rng(6)
    batch = corners(seed=6, count=100).take(rng.integers(0, 100, 300))
    moves = spot_moves(rng.lognormal(0, [[0.001], [0.05], [1]], (3, scenarios)), rng.integers(0, 3, len(batch)))
    for prices, factors in zip(LEWIS.revalue(batch, moves, "standard").T, moves.factors.T, strict=True):
        moved = batch.replace(spot=batch["spot"] * factors[moves.series])
        assert_prices(moved, prices, LEWIS.price(moved, "standard"), 1e-13)


@pytest.mark.parametrize("parameters", [EQUITY, FAT_RIGHT_TAIL])
def test_a_scenario_may_wipe_out_the_spot(parameters):
    wipe_out = SpotMoves(np.zeros((1, 1)), np.full((1, 1), -np.inf), np.zeros(2, np.int64))
    assert LEWIS.revalue(contracts(sign=[1, -1], t=10, **parameters), wipe_out, "standard").tolist() == [[0], [100]]


@pytest.mark.slow
def test_corner_greeks_agree_with_the_oracle():
    batch, expected = solved_corners()
    smooth = has_a_smooth_density(batch)
    batch, expected = batch.take(smooth), Exact(*(column[smooth] for column in expected))
    greeks = LEWIS.greeks(batch, "standard")
    assert_near(batch, greeks.delta, expected.delta, 1e-8)
    assert_near(batch, greeks.gamma, expected.gamma, 1e-5 * (abs(expected.gamma) + 1 / batch["spot"]))
    assert_near(batch, greeks.vega, expected.vega, 1e-10 * batch["spot"])


def test_greeks_agree_with_bumping_quantlib():
    batch = desk(seed=7, count=60)

    def bumped(vol=0.0, **shifts):
        moved = {name: batch[name] + shift for name, shift in shifts.items()}
        moved |= {name: (np.sqrt(batch[name]) + vol) ** 2 for name in ("v0", "theta")}
        return np.array([quantlib_price(**row) for row in rows(batch.replace(**moved))])

    greeks, today, up, down = LEWIS.greeks(batch, "standard"), bumped(), bumped(spot=0.01), bumped(spot=-0.01)
    assert_near(batch, greeks.delta, (up - down) / 0.02, 1e-6)
    assert_near(batch, greeks.gamma, (up - 2 * today + down) / 0.01**2, 1e-6)
    assert_near(batch, greeks.vega, 0.01 * (bumped(vol=1e-5) - bumped(vol=-1e-5)) / 2e-5, 1e-7)
    assert_near(batch, greeks.rho, 0.01 * (bumped(r=1e-5) - bumped(r=-1e-5)) / 2e-5, 1e-7)
    assert_near(batch, greeks.theta, bumped(t=-DAY) - today, 1e-8)


def test_theta_on_the_last_day_is_the_whole_time_value():
    batch = contracts(t=[DAY, DAY / 3], strike=99.5)
    assert_near(batch, LEWIS.greeks(batch, "standard").theta, 0.5 - oracle(batch).price, 1e-9)


def test_vega_at_the_money_without_volatility_is_blacks():
    batch = contracts(t=4, v0=0, theta=0, sigma=0)
    assert LEWIS.greeks(batch, "standard").vega == pytest.approx(2 / np.sqrt(2 * np.pi), rel=1e-6)


def test_a_volatility_shift_moves_both_roots_and_stops_at_zero():
    shifted = HESTON.shift_volatility(contracts(v0=[0.04, 0.0001], theta=0.09), -0.05)
    assert shifted["v0"] == pytest.approx([0.15**2, 0])
    assert shifted["theta"] == pytest.approx(0.25**2)
    assert (shifted["sigma"] == EQUITY["sigma"]).all()


def test_a_volatility_shift_of_zero_makes_no_profit_at_all():
    batch = desk(seed=8, count=100)
    assert np.array_equal(LEWIS.price(HESTON.shift_volatility(batch, 0.0), "standard"), LEWIS.price(batch, "standard"))
