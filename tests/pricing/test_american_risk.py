"""American Greeks and spot scenarios."""

import numpy as np
import pytest

from benchmarks.accuracy import ACCURACIES, bumped_greeks, quantlib_prices
from benchmarks.kernels import book
from pricing.batch import DAY, POINT, Batch, spot_moves
from pricing.methods import american, closed_form
from pricing.methods.american.schemes import SCENARIO_TOLERANCES
from tests.arrays import assert_allclose, assert_array_equal
from tests.pricing.obstacle_grid import american_put
from tests.pricing.test_american import CALL, LIMITS, PUT, extremes, mixed

MARKETS = {
    "usual": {"t": 1.0, "r": 0.06, "q": 0.01, "sigma": 0.3},
    "yield above the rate": {"t": 2.0, "r": 0.03, "q": 0.06, "sigma": 0.2},
    "a week": {"t": 7 / 365, "r": 0.05, "q": 0.0, "sigma": 0.4},
    "drift outweighs volatility": {"t": 3.0, "r": 0.1, "q": 0.0, "sigma": 0.08},
    "two boundaries": {"t": 2.0, "r": -0.01, "q": -0.04, "sigma": 0.15},
}


def assert_greeks_agree(found, expected, spot):
    """Within the tolerances of docs/american.md."""
    tolerances = {
        "price": 2e-6 * spot,
        "delta": 5e-4,
        "gamma": 0.01 * np.abs(expected.gamma) + 1e-3 / spot,
        "vega": 2e-5 * spot,
        "theta": 4e-6 * spot,
        "rho": 2e-5 * spot,
    }
    for name, tolerance in tolerances.items():
        ours, theirs = getattr(found, name), getattr(expected, name)
        wrong = np.flatnonzero(~(np.abs(ours - theirs) <= tolerance))
        assert not len(wrong), f"{name} of rows {wrong}: {ours[wrong]} against {theirs[wrong]}"


def upper_boundary(market):
    """The greatest spot at which a put struck at 1 is exercised."""
    low, high = 0.0, 1.0
    for _ in range(5):
        spots = np.linspace(low, high, 101)[1:]
        last = np.flatnonzero(american.price(Batch.of(sign=PUT, spot=spots, strike=1, **market), "high") == 1 - spots)
        low, high = (spots[last[-1]] if len(last) else low) + np.array([0, (high - low) / 100])
    return low


def by_grid(puts):
    return american_put(puts["spot"], *(puts[name][0] for name in ("t", "r", "q", "sigma")))


@pytest.mark.slow
def test_greeks_agree_with_bumping_quantlib():
    options = book(np.random.default_rng(2), 40)
    expected = bumped_greeks(quantlib_prices, options)
    for accuracy in ACCURACIES:
        assert_greeks_agree(american.greeks(options, accuracy), expected, options["spot"])


@pytest.mark.slow
@pytest.mark.parametrize("name", MARKETS)
def test_greeks_agree_with_bumping_the_grid_on_both_sides_of_the_boundary(name):
    market = MARKETS[name]
    deviation = market["sigma"] * np.sqrt(market["t"])
    spots = upper_boundary(market) * np.exp(deviation * np.array([-0.2, -0.04, 0.04, 0.1, 0.3, 1, 2]))
    puts = Batch.of(sign=PUT, spot=spots, strike=1, **market)
    # A shorter step would see the grid's ripples, and a longer one the premium's decay where drift is strong.
    drift = abs(market["r"] - market["q"]) * market["t"] / deviation
    expected = bumped_greeks(by_grid, puts, spot_step=deviation / 50 / max(drift, 1))
    assert_greeks_agree(american.greeks(puts, "standard"), expected, spots)


@pytest.mark.parametrize("name", [name for name, market in MARKETS.items() if market["r"] > 0])
def test_greeks_agree_with_bumping_quantlib_closer_still_to_the_boundary(name):
    market = MARKETS[name]
    deviation = market["sigma"] * np.sqrt(market["t"])
    spots = upper_boundary(market) * np.exp(deviation * np.array([0.003, 0.01]))
    puts = Batch.of(sign=PUT, spot=spots, strike=1, **market)
    assert_greeks_agree(american.greeks(puts, "standard"), bumped_greeks(quantlib_prices, puts, deviation / 500), spots)


@pytest.mark.slow
def test_greeks_beneath_the_lower_boundary_agree_with_bumping_the_grid():
    puts = Batch.of(sign=PUT, spot=[0.2, 0.24, 0.26, 0.27, 0.3], strike=1, **MARKETS["two boundaries"])
    assert_greeks_agree(american.greeks(puts, "standard"), bumped_greeks(by_grid, puts, 4e-3), puts["spot"])


@pytest.mark.parametrize("name", MARKETS)
def test_at_the_boundary_delta_pastes_smoothly_and_gamma_jumps_as_the_pricing_equation_demands(name):
    market = MARKETS[name]
    boundary = upper_boundary(market)
    found = american.greeks(Batch.of(sign=PUT, spot=boundary * (1 + 1e-5), strike=1, **market), "standard")
    assert_allclose(found.delta, -1, rtol=0, atol=5e-4)
    jump = 2 * (market["r"] - market["q"] * boundary) / (market["sigma"] * boundary) ** 2
    assert_allclose(found.gamma, jump, rtol=2e-3)


def test_an_exercised_option_is_its_payoff():
    options = Batch.of(sign=[CALL, PUT], spot=[300, 40], strike=100, t=0.5, r=0.05, q=0.04, sigma=[[0.2], [0]])
    expected = [[200, 60] * 2, [1, -1] * 2, *np.zeros((4, 4))]
    assert_array_equal(american.greeks(options, "standard"), expected)


def test_greeks_agree_with_bumping_our_own_price_in_every_regime():
    options = mixed(500)
    options = options.take((options["sigma"] > 0) & (options["t"] > 0) & (options["r"] != 0))
    expected = bumped_greeks(lambda batch: american.price(batch, "high"), options, spot_step=1e-4)
    assert_greeks_agree(american.greeks(options, "standard"), expected, options["spot"])


@pytest.mark.slow
def test_greeks_without_volatility_follow_the_best_moment():
    puts = Batch.of(sign=PUT, spot=[0.1, 0.5, 1, 2], strike=1, t=10, r=0.05, q=0.25, sigma=0)
    found = american.greeks(puts, "standard")
    expected = bumped_greeks(lambda batch: american.price(batch.replace(sigma=abs(batch["sigma"])), "high"), puts)
    assert_greeks_agree(found, expected, puts["spot"])


def test_theta_on_the_last_day_is_the_whole_time_value():
    put = Batch.of(sign=PUT, spot=99, strike=100, t=[DAY, DAY / 3, 0], r=0.05, q=0, sigma=0.4)
    found = american.greeks(put, "standard")
    assert_allclose(found.theta, 1 - found.price, rtol=0, atol=1e-13)


def test_a_call_without_dividends_has_european_greeks():
    calls = Batch.of(sign=CALL, spot=[80, 100, 150], strike=100, t=1, r=0.05, q=0, sigma=0.3)
    assert_array_equal(american.greeks(calls, "fast"), closed_form.greeks(calls))


@pytest.mark.slow
def test_extreme_inputs_give_finite_greeks_of_the_right_sign():
    options = extremes()
    options = options.take(np.random.default_rng(0).choice(len(options), 5000, replace=False))
    found = american.greeks(options, "fast")
    assert np.isfinite(found).all()
    assert_array_equal(found.price, american.price(options, "fast"))
    assert np.all(found.delta * options["sign"] >= -1e-6)
    assert np.all(np.abs(found.delta) <= 1.001 * np.exp(np.maximum(-options["q"], 0) * options["t"]))
    assert np.all(found.gamma >= 0)
    assert np.all(found.vega >= -1e-3 * POINT * np.maximum(options["spot"], found.price + 1))


def moved_prices(options, moves, accuracy):
    spots = options["spot"][:, None] * moves.factors[moves.series]
    columns = {name: column[:, None] for name, column in options.columns.items()}
    return american.price(Batch.of(**columns | {"spot": spots}), accuracy).reshape(spots.shape)


def random_moves(options, scenarios, size=0.02):
    rng = np.random.default_rng(5)
    return spot_moves(np.exp(size * rng.standard_t(4, (3, scenarios))), rng.integers(3, size=len(options)))


@pytest.mark.parametrize("scenarios", [0, 1, 15, 16, 17, 64])
def test_a_few_scenarios_are_prices_at_the_moved_spots(scenarios):
    options = mixed(200)
    moves = random_moves(options, scenarios, size=0.2)
    assert_allclose(american.revalue(options, moves, "fast"), moved_prices(options, moves, "fast"), rtol=0, atol=1e-13)


@pytest.mark.parametrize("accuracy", ACCURACIES)
@pytest.mark.parametrize(("count", "scenarios", "size"), [(150, 500, 0.01), (150, 100, 0.2), (12, 4200, 0.02)])
def test_many_scenarios_agree_with_prices_at_the_moved_spots(accuracy, count, scenarios, size):
    options = mixed(count, seed=scenarios)
    moves = random_moves(options, scenarios, size)
    cash = np.where(options["sign"][:, None] > 0, options["spot"][:, None] * moves.factors[moves.series], 1)
    errors = np.abs(american.revalue(options, moves, accuracy) - moved_prices(options, moves, accuracy))
    assert np.quantile(errors / cash, 0.99) < SCENARIO_TOLERANCES[accuracy]
    assert (
        np.max(errors / cash) < LIMITS[accuracy] / 10
    )  # by the boundary, interpolation smooths the quadrature's error


def test_scenarios_agree_with_quantlib():
    options = book(np.random.default_rng(3), 12)
    moves = random_moves(options, 500)
    found = american.revalue(options, moves, "standard")
    for scenario in (0, moves.factors[0].argmin(), moves.factors[0].argmax()):
        expected = quantlib_prices(options.replace(spot=options["spot"] * moves.factors[moves.series, scenario]))
        assert_allclose(found[:, scenario], expected, rtol=0, atol=5e-5)


def test_no_move_changes_nothing_beyond_rounding():
    options = mixed(300)
    found = american.revalue(options, spot_moves([0.9, 1, 1.1], np.zeros(300)), "standard")
    assert_allclose(found[:, 1], american.price(options, "standard"), rtol=1e-15, atol=1e-16)


def test_a_history_that_never_moves():
    options = mixed(100)
    found = american.revalue(options, spot_moves(np.ones(500), np.zeros(100)), "standard")
    assert np.abs(found - american.price(options, "standard")[:, None]).max() < SCENARIO_TOLERANCES["standard"]


def test_greeks_and_scenarios_have_the_same_bits_in_any_batch():
    options = mixed(100)
    moves = random_moves(options, 200)
    greeks, scenarios = np.array(american.greeks(options, "fast")), american.revalue(options, moves, "fast")
    for row in range(len(options)):
        alone = options.take([row])
        assert_array_equal(np.ravel(american.greeks(alone, "fast")), greeks[:, row])
        assert_array_equal(
            american.revalue(alone, moves._replace(series=moves.series[[row]]), "fast")[0], scenarios[row]
        )
