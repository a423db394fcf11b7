"""Implied volatility: of prices from mpmath and QuantLib, round trips, and the reasons why there is none."""

import numpy as np
import pytest
import QuantLib as ql

from benchmarks.accuracy import ACCURACIES, quantlib_prices
from benchmarks.kernels import TODAY, Peer, book
from pricing import implied
from pricing.batch import POINT, Batch
from pricing.implied import SOLVERS, american_volatility, european_volatility
from pricing.kernels.implied import ABOVE_BOUND, BELOW_INTRINSIC, EXPIRED, FOUND, UNDETERMINED
from pricing.methods import american, closed_form
from tests.arrays import assert_allclose, assert_array_equal
from tests.pricing.test_american import mixed
from tests.pricing.test_black import exact, scattered

either_style = pytest.mark.parametrize("solve", SOLVERS.values())


def out_of_the_money(options):
    _, spot, strike, t, r, q = options.options
    return options.replace(sign=np.where(spot * np.exp((r - q) * t) < strike, 1.0, -1.0))


@pytest.mark.parametrize("deviations", [0.01, 4, 33])
def test_out_of_the_money_it_is_right_to_1e_12(deviations):
    options = out_of_the_money(scattered(1000, deviations))
    options = options.take(options["sigma"] * np.sqrt(options["t"]) < 6)
    assert_allclose(european_volatility(options, exact(options)).sigma, options["sigma"], rtol=1e-12)


def test_everywhere_it_is_as_precise_as_rounding_allows():
    options = scattered(2000, deviations=9)
    _, spot, strike, t, r, q = options.options
    prices = exact(options)
    found = european_volatility(options, prices)
    # Rounding in the price, and in the carry that is taken out of it, relative to the volatility.
    rounding = np.spacing(prices) + np.spacing(spot * np.abs(q * t) + strike * np.abs(r * t))
    doubt = rounding / (closed_form.greeks(options).vega / POINT * options["sigma"])
    assert np.mean(doubt < 1e-10) > 0.5
    assert np.all(found.outcome[doubt < 1e-10] == FOUND)
    assert not np.any(np.abs(found.sigma / options["sigma"] - 1) > 1e-12 + 4 * doubt)


def test_a_price_at_the_forward_exactly():
    options = Batch.of(sign=1, spot=100, strike=100, t=1, r=0, q=0, sigma=10 ** np.arange(-12, 0.6, 0.5))
    assert_allclose(european_volatility(options, exact(options)).sigma, options["sigma"], rtol=1e-14)


def test_no_valid_price_is_called_out_of_bounds():
    options = scattered(20_000, deviations=40)
    assert set(european_volatility(options, closed_form.price(options)).outcome) == {FOUND, UNDETERMINED}


@either_style
@pytest.mark.parametrize(
    ("sign", "spot", "strike", "t", "price", "outcome"),
    [
        (1, 4127.83, 2600, 133 / 252, 1529.75, BELOW_INTRINSIC),
        (-1, 100, 100, 1, -1, BELOW_INTRINSIC),
        (1, 100, 100, 1, 100, ABOVE_BOUND),
        (-1, 100, 100, 1, 101, ABOVE_BOUND),
        (-1, 100, 100, 1, np.finfo(float).max, ABOVE_BOUND),
        (-1, 90, 100, 0, 10, EXPIRED),
        (1, 100, 200, 1, 0, UNDETERMINED),
        (-1, 200, 100, 1, 0, UNDETERMINED),
    ],
)
def test_a_price_without_a_volatility_has_a_reason_and_spares_its_neighbours(
    solve, sign, spot, strike, t, price, outcome
):
    options = Batch.of(sign=[sign, -1], spot=[spot, 100], strike=[strike, 100], t=[t, 1], r=0.01, q=0)
    found = solve(options, np.array([price, 8.0]))
    assert_array_equal(found.outcome, [outcome, FOUND])
    assert_array_equal(np.isnan(found.sigma), [True, False])
    assert found.reasons.tolist() == [implied.REASONS[outcome], ""]


@either_style
def test_no_quotes(solve):
    assert solve(mixed(0), np.empty(0)).sigma.shape == (0,)


def test_an_american_at_its_payoff_has_no_volatility_and_one_below_it_is_out_of_bounds():
    puts = Batch.of(sign=-1, spot=[60, 60, 60], strike=100, t=1, r=0.05, q=0)
    assert_array_equal(
        american_volatility(puts, np.array([40, 39, 41.0])).outcome, [UNDETERMINED, BELOW_INTRINSIC, FOUND]
    )


@pytest.mark.slow
def test_an_american_with_a_very_negative_yield_is_solved_on_a_grid():
    put = Batch.of(sign=-1, spot=100, strike=100, t=30, r=0.02, q=-0.2)
    (sigma,), peer = american_volatility(put, np.array([20.0])).sigma, Peer()
    peer.move(spot=100, r=0.02, q=-0.2, sigma=sigma)
    option, count = peer.option("american", -1, 100.0, 30), ql.Actual365Fixed()
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), sigma, count))
    process = ql.BlackScholesMertonProcess(peer.spot, peer.q, peer.r, vol)
    option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, 4000, 4000))
    assert option.NPV() == pytest.approx(20, abs=0.02)


def test_american_volatilities_of_quantlib_prices():
    options = out_of_the_money(book(np.random.default_rng(0), 60))
    assert_allclose(american_volatility(options, quantlib_prices(options)).sigma, options["sigma"], rtol=0, atol=1e-6)


@pytest.mark.parametrize("accuracy", ACCURACIES)
def test_american_round_trips(accuracy):
    options = mixed(300)
    prices = american.price(options, accuracy)
    found = american_volatility(options, prices, accuracy)
    clear = prices - american.price(options.replace(sigma=np.zeros(300)), accuracy) > 1e-6
    assert clear.mean() > 0.6
    assert_allclose(found.sigma[clear], options["sigma"][clear], rtol=1e-9)
    assert set(found.outcome[~clear]) <= {FOUND, UNDETERMINED, EXPIRED}
    solved = found.outcome == FOUND
    repriced = american.price(options.replace(sigma=found.sigma).take(solved), accuracy)
    assert_allclose(repriced, prices[solved], rtol=0, atol=1e-12)


def test_an_american_price_above_any_european_one():
    put = Batch.of(sign=-1, spot=100, strike=100, t=10, r=0.1, q=0, sigma=[2, 8, 50])
    assert_allclose(american_volatility(put, american.price(put, "standard")).sigma, put["sigma"], rtol=1e-9)
