"""Options on a grid, in scenarios that move spots, volatilities and rates at once."""

from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql

from pricing.batch import DIVIDEND_ERROR, SCENARIO_ERRORS, Batch, spot_moves
from pricing.catalogue import MODELS, find_method
from pricing.instruments import BARRIER_TYPES, features
from pricing.kernels.options import MarketMoves
from pricing.methods import across_solves
from pricing.methods.across_solves import AcrossSolves
from pricing.methods.closed_form import CLOSED_FORM
from pricing.scenarios import prices_in_scenarios
from pricing.schedules import Schedule

BLACK_SCHOLES, SPOT, QUIET = MODELS["black_scholes"], 100.0, 7
FIRST_DAY, CASH = 40, 0.6
DAYS = FIRST_DAY + 91 * np.arange(8)
QUARTERLY = Schedule(DAYS / 365, np.full(len(DAYS), CASH))


def options(paying=True, **columns):
    batch = Batch.of(**{"sign": -1, "spot": SPOT, "strike": 100, "t": 1, "r": 0.04, "q": 0, "sigma": 0.25} | columns)
    return batch.replace(dividends=np.full(len(batch), QUARTERLY)) if paying else batch


def book(count, seed=0):
    rng = np.random.default_rng(seed)
    return options(
        sign=rng.choice([-1, 1], count),
        strike=rng.uniform(75, 125, count),
        t=rng.integers(FIRST_DAY + 1, 730, count) / 365,
        r=rng.uniform(0.01, 0.07, count),
        sigma=rng.uniform(0.15, 0.55, count),
    )


def market_moves(count, scenarios=300, vol=0.009, rate=5e-4):
    """With fat tails. Scenario QUIET moves nothing, like the first."""
    rng = np.random.default_rng(1)
    spots, vols, rates = (rng.standard_t(4, (rows, scenarios)) for rows in (count, count, 2))
    for moves in (spots, vols, rates):
        moves[:, [0, QUIET]] = 0
    ratios = spot_moves(np.exp(0.012 * spots), np.arange(count))
    return MarketMoves(ratios, vol * vols, np.ones(count), rate * rates, np.zeros(count, int), np.full(count, 0.3))


def method_for(instrument, batch, model=BLACK_SCHOLES, name="auto"):
    return find_method(model, instrument, name, list(features(instrument, batch)))


def judged(moves, each_end=2, others=4):
    """Today, the tails of each move and some ordinary scenarios, as an index of the prices."""
    ranks = [*range(each_end), *range(-each_end, 0)]
    tails = [np.argsort(one, axis=1)[:, ranks] for one in (moves.ratios(), moves.vol_shifts(), moves.rate_shifts())]
    columns = np.hstack([np.tile(np.arange(1 + others), (len(tails[0]), 1)), *tails])
    return np.broadcast_arrays(np.arange(len(columns))[:, None], columns)


def in_scenarios(batch, moves, cells, model=BLACK_SCHOLES):
    rows, columns = (one.ravel() for one in cells)
    moved = model.shift_volatility(batch.take(rows), moves.vol_shifts(rows, columns))
    return moved.replace(spot=SPOT * moves.ratios(rows, columns), r=moved["r"] + moves.rate_shifts(rows, columns))


def gain_errors(prices, wanted):
    errors = prices - wanted.reshape(prices.shape)
    return np.abs(errors - errors[:, :1]) / SPOT


def assert_as_good_as_full_solves(method, batch, moves, accuracies, model=BLACK_SCHOLES, best="high", **how_many):
    """Each option's worst gain is within the promise of its worst by full solves. Returns the share interpolated."""
    moved = in_scenarios(batch, moves, cells := judged(moves, **how_many), model)
    wanted, shares = method.price(moved, best), []
    for accuracy in accuracies:
        prices, solved = method.interpolate(batch, moves, accuracy), method.price(moved, accuracy)
        solved = solved.reshape(cells[0].shape)
        errors = gain_errors(np.where(np.isnan(prices[*cells]), solved, prices[*cells]), wanted).max(axis=1)
        own = gain_errors(solved, wanted).max(axis=1)
        assert (errors <= own + SCENARIO_ERRORS[accuracy]).all(), (accuracy, errors, own)
        assert np.array_equal(prices[:, QUIET], prices[:, 0])
        shares.append(np.isfinite(prices).mean())
    return min(shares)


def quantlib_price(instrument, sign, spot, strike, t, r, q, sigma):
    today, day_count = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    rate, dividend_yield = (ql.YieldTermStructureHandle(ql.FlatForward(today, one, day_count)) for one in (r, q))
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), sigma, day_count))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), dividend_yield, rate, vol)
    expiry, dates = today + round(365 * t), [today + int(day) for day in DAYS if day <= round(365 * t)]
    exercise = ql.AmericanExercise(today, expiry) if instrument == "american" else ql.EuropeanExercise(expiry)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call if sign > 0 else ql.Option.Put, strike), exercise)
    dividends = ql.DividendVector(dates, [CASH] * len(dates))
    option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, dividends, 800, 800))
    return option.NPV()


@pytest.mark.parametrize("instrument", ["american", "european"])
def test_gains_with_dividends_agree_with_quantlib_in_the_tails(instrument):
    batch, moves = options(sign=[-1, 1], strike=[110, 92], t=[400 / 365, 150 / 365]), market_moves(2)
    moved = in_scenarios(batch, moves, cells := judged(moves, each_end=1, others=2))
    wanted = np.array([quantlib_price(instrument, *row) for row in zip(*moved.options, moved["sigma"], strict=True)])
    for accuracy in SCENARIO_ERRORS:
        prices = prices_in_scenarios(BLACK_SCHOLES, method_for(instrument, batch), batch, moves, accuracy)
        assert gain_errors(prices[*cells], wanted).max() <= DIVIDEND_ERROR


def test_a_usual_book_is_mostly_interpolated_and_as_good_as_full_solves():
    batch = book(24)
    assert assert_as_good_as_full_solves(method_for("american", batch), batch, market_moves(24), SCENARIO_ERRORS) > 0.9


def test_a_usual_book_takes_few_solves():
    batch, solved = book(64, seed=2), []
    method = method_for("american", batch)
    counted = replace(
        method.interpolate, revalue=lambda own, *rest: solved.append(len(own)) or method.revalue(own, *rest)
    )
    left = np.isnan(counted(batch, market_moves(64, 500), "fast")).sum()
    assert sum(solved) + left < 25 * len(batch)


@pytest.mark.parametrize(
    "corner",
    [
        pytest.param(
            {"strike": [112, 116, 120, 124], "t": 0.4, "r": 0.07, "sigma": 0.18}, id="at the exercise boundary"
        ),
        pytest.param({"sign": 1, "strike": [85, 95], "t": 41 / 365, "sigma": 0.15}, id="exercised before a dividend"),
        pytest.param({"sign": [-1, 1], "t": 0.3, "sigma": 0.03}, id="volatility meets its floor"),
        pytest.param({"strike": [100, 125], "t": 0.5, "r": 2e-4}, id="the rate crosses zero"),
        pytest.param({"sign": [-1, 1], "strike": [125, 80], "t": 0.5, "q": 0.04}, id="the rate crosses the yield"),
    ],
)
def test_hard_corners_are_as_good_as_full_solves(corner):
    batch = options(**corner)
    assert_as_good_as_full_solves(
        method_for("american", batch), batch, market_moves(len(batch)), SCENARIO_ERRORS, others=12
    )


@pytest.mark.parametrize(
    "moving", [{"vol": 0}, {"rate": 0}, {"vol": 0, "rate": 0}, {"vol": 1e-5, "rate": 2e-3}], ids=str
)
def test_any_part_of_the_market_may_stand_still(moving):
    batch = options(sign=[-1, 1], t=1.5)
    moves = market_moves(2, **moving)
    assert assert_as_good_as_full_solves(method_for("european", batch), batch, moves, SCENARIO_ERRORS) > 0.9


def test_rates_may_move_by_whole_points():
    batch, moves = options(sign=[-1, 1], t=1.5), market_moves(2, vol=1e-5, rate=5e-3)
    assert_as_good_as_full_solves(method_for("european", batch), batch, moves, SCENARIO_ERRORS)


def test_rates_may_move_in_step_with_volatilities():
    batch, moves = options(), market_moves(1)
    moves = moves._replace(rates=np.repeat(-0.05 * moves.vols, 2, axis=0))
    assert assert_as_good_as_full_solves(method_for("american", batch), batch, moves, SCENARIO_ERRORS) > 0.9


def barriers(*types, **columns):
    terms = {"lower_barrier": 97, "upper_barrier": 120, "rebate": 1, "monitors": 0, "t": 0.5}
    return options(barrier_type=[BARRIER_TYPES.index(one) for one in types], **terms | columns)


@pytest.mark.parametrize(
    ("instrument", "batch"),
    [
        pytest.param("barrier", barriers("down_out", "down_in", "up_out", sign=1), id="watched barriers"),
        pytest.param("barrier", barriers("down_out", "up_in", monitors=6, paying=False), id="barriers with dates"),
        pytest.param("bermudan", options(False, strike=115, r=[0.05, -1e-4], exercises=4), id="bermudans"),
        pytest.param("digital", options(sign=[-1, 1]), id="digitals"),
    ],
)
def test_other_instruments_are_interpolated_too(instrument, batch):
    method = method_for(instrument, batch)
    assert assert_as_good_as_full_solves(method, batch, market_moves(len(batch)), SCENARIO_ERRORS) > 0.5


def test_a_heston_american_is_interpolated():
    batch, heston = options(False, t=0.25, v0=0.06, kappa=2, theta=0.07, sigma=0.4, rho=-0.6), MODELS["heston"]
    method, moves = method_for("american", batch, heston), market_moves(1, 100)
    assert assert_as_good_as_full_solves(method, batch, moves, ["fast"], heston, "standard", each_end=1, others=2) > 0.9


def test_a_textbook_transform_is_interpolated():
    batch, moves = options(False, sign=[-1, 1]), market_moves(2, 100)
    prices = method_for("european", batch, name="cos").interpolate(batch, moves, "standard")
    wanted = CLOSED_FORM.price(in_scenarios(batch, moves, np.indices(prices.shape)), "high")
    assert np.isfinite(prices).mean() > 0.9
    assert np.nanmax(gain_errors(prices, wanted)) <= SCENARIO_ERRORS["standard"]


def test_an_option_does_not_depend_on_the_rest_of_its_batch(monkeypatch):
    """Calls, puts and inner regions of exercise share the lanes."""
    batch, moves = book(6).replace(q=np.array([0, -0.04, 0.05] * 2)), market_moves(6, 100)
    method = method_for("american", batch)
    together = prices_in_scenarios(BLACK_SCHOLES, method, batch, moves, "fast")
    alone = [prices_in_scenarios(BLACK_SCHOLES, method, batch.take([n]), moves.take([n]), "fast") for n in range(6)]
    assert np.array_equal(together, np.vstack(alone))
    monkeypatch.setattr(across_solves, "_CELLS_AT_ONCE", 400)
    assert np.array_equal(together, prices_in_scenarios(BLACK_SCHOLES, method, batch, moves, "fast"))


def test_an_option_with_a_failed_solve_is_left_whole_to_the_caller():
    def failing(batch, moves, accuracy):
        prices = CLOSED_FORM.revalue(batch, moves, accuracy)
        prices[batch["strike"] > 100, -1] = np.nan
        return prices

    prices = AcrossSolves(BLACK_SCHOLES, "european", failing)(options(False, strike=[90, 110]), market_moves(2), "fast")
    assert np.isfinite(prices[0]).mean() > 0.9
    assert np.isnan(prices[1]).all()
