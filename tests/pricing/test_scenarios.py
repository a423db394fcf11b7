"""Options in scenarios that move spot, volatility and rate at once, where most prices are interpolated."""

from dataclasses import replace

import numpy as np
import pytest

from pricing.batch import DAY, SCENARIO_ERRORS, Batch, spot_moves
from pricing.catalogue import MODELS, find_method
from pricing.kernels.options import MarketMoves
from pricing.scenarios import prices_in_scenarios
from tests.arrays import assert_allclose, assert_array_equal
from tests.pricing.model_cases import TRANSFORMS, Draws, desk

BLACK_SCHOLES, HESTON = MODELS["black_scholes"], MODELS["heston"]
QUIET = 7  # a scenario that moves nothing, as today's does not
interpolating = pytest.mark.parametrize("accuracy", ["fast", "standard"])


def market_moves(options, size=1.0, scenarios=64, seed=0):
    """Fat-tailed days of five underlyings. A size of 3 is a crisis."""
    rng = np.random.default_rng(seed)
    spots, vols = size * np.array([0.011, 0.009])[:, None, None] * rng.standard_t(4, (2, 5, scenarios))
    rates = size * 4e-4 * (rng.standard_t(5, scenarios) + 0.5 * rng.standard_normal((2, scenarios)))
    for moves in (spots, vols, rates):
        moves[:, [0, QUIET]] = 0
    ratios = spot_moves(np.exp(spots), rng.integers(5, size=options))
    return MarketMoves(ratios, vols, rng.uniform(0.5, 1, options), rates, np.zeros(options, int), rng.random(options))


def usual(count, seed=0):
    draw = Draws(seed, count)
    terms = {"sign": draw.side(), "strike": draw.even(75, 125), "t": np.rint(draw.spread(2, 730)) * DAY}
    return Batch.of(spot=100, r=draw.even(0.01, 0.07), q=draw.even(0, 0.06), sigma=draw.even(0.15, 0.55), **terms)


def awkward(count, seed=0):
    """Rates near zero, below it and near the yield; volatilities that scenarios wipe out; a day to eight years."""
    draw = Draws(seed, count)
    r = draw.mix(draw.even(-0.01, 0.12), draw.even(-0.001, 0.002), 0.0)
    q = draw.mix(draw.even(-0.01, 0.12), r + draw.even(-0.002, 0.002), 0.0)
    terms = {"sign": draw.side(), "strike": draw.spread(60, 160), "t": np.rint(draw.spread(1, 3000)) * DAY}
    return Batch.of(spot=100, r=r, q=q, sigma=draw.spread(0.04, 1.3), **terms)


def gains(model, method, batch, moves, accuracy):
    prices = prices_in_scenarios(model, method, batch, moves, accuracy)
    return prices - prices[:, :1]


def assert_within_the_promise(model, instrument, batch, moves, accuracy, unit=100.0):
    method = find_method(model, instrument)
    solved = gains(model, replace(method, interpolate=None), batch, moves, "standard")
    found = gains(model, method, batch, moves, accuracy)
    assert_allclose(found / unit, solved / unit, rtol=0, atol=SCENARIO_ERRORS[accuracy])
    assert not found[:, QUIET].any()


@interpolating
@pytest.mark.parametrize(("options", "size"), [(usual, 1), (usual, 3), (awkward, 1), (awkward, 3)])
def test_americans_keep_the_promise(options, size, accuracy):
    assert_within_the_promise(BLACK_SCHOLES, "american", options(150), market_moves(150, size), accuracy)


def test_black_scholes_europeans_are_exact():
    batch, moves, method = awkward(200), market_moves(200, 3), find_method(BLACK_SCHOLES, "european")
    solved = prices_in_scenarios(BLACK_SCHOLES, replace(method, interpolate=None), batch, moves, "high")
    assert_allclose(method.interpolate(batch, moves, "fast"), solved, rtol=0, atol=1e-12)


@interpolating
@pytest.mark.parametrize("instrument", ["european", "digital", "power"])
@pytest.mark.parametrize("name", [name for name in TRANSFORMS if name != "black_scholes"])
def test_transforms_keep_the_promise(name, instrument, accuracy):
    batch = desk(name, instrument, seed=0, count=8)
    unit = np.minimum(
        batch["spot"], 1 if instrument == "digital" else batch["strike" if instrument == "power" else "spot"]
    )
    assert_within_the_promise(MODELS[name], instrument, batch, market_moves(len(batch)), accuracy, unit[:, None])


@interpolating
def test_heston_keeps_the_promise_where_scenarios_wipe_out_its_volatility(accuracy):
    draw = Draws(0, 150)
    variances = {"v0": draw.spread(0.002, 0.4), "theta": draw.spread(0.006, 0.4), "kappa": draw.even(1, 4)}
    batch = awkward(150).replace(
        strike=draw.spread(85, 115), sigma=draw.even(0.1, 1.5), rho=draw.even(-0.95, 0.5), **variances
    )
    assert_within_the_promise(HESTON, "european", batch, market_moves(150, 3), accuracy)


@interpolating
def test_a_usual_book_needs_almost_no_full_solves(accuracy):
    method = find_method(BLACK_SCHOLES, "american")
    assert np.isnan(method.interpolate(usual(300), market_moves(300, scenarios=500), accuracy)).mean() < 0.01


def test_wanting_only_some_scenarios_changes_none_of_their_bits():
    batch, moves, method = awkward(60), market_moves(60, 3), find_method(BLACK_SCHOLES, "american")
    wanted = np.arange(0, moves.scenario_count, 5)
    some, whole = (prices_in_scenarios(BLACK_SCHOLES, method, batch, moves, "fast", own) for own in (wanted, None))
    assert np.isnan(some).any()
    assert_array_equal(some[:, wanted], whole[:, wanted])


def test_high_solves_each_scenario_in_full():
    batch, moves, method = usual(5), market_moves(5), find_method(BLACK_SCHOLES, "american")
    solved = prices_in_scenarios(BLACK_SCHOLES, replace(method, interpolate=None), batch, moves, "high")
    assert_array_equal(prices_in_scenarios(BLACK_SCHOLES, method, batch, moves, "high"), solved)


@pytest.mark.parametrize(("model", "instrument"), [(BLACK_SCHOLES, "american"), (HESTON, "european")])
def test_an_options_bits_do_not_depend_on_its_neighbours(model, instrument):
    batch = awkward(40) if model is BLACK_SCHOLES else desk("heston", instrument, seed=1, count=40)
    moves, method = market_moves(len(batch), 3), find_method(model, instrument)
    alone = [
        prices_in_scenarios(model, method, batch.take([row]), moves.take([row]), "fast") for row in range(len(batch))
    ]
    assert_array_equal(np.vstack(alone), prices_in_scenarios(model, method, batch, moves, "fast"))


def test_an_american_is_never_worth_less_than_its_payoff_or_a_european():
    batch, moves = awkward(200, seed=1), market_moves(200, 3, seed=1)
    american, european = (
        prices_in_scenarios(BLACK_SCHOLES, find_method(BLACK_SCHOLES, instrument), batch, moves, "fast")
        for instrument in ("american", "european")
    )
    payoff = batch["sign"][:, None] * (100 * moves.ratios() - batch["strike"][:, None])
    assert (american >= np.maximum(payoff, european) - 1e-12).all()
