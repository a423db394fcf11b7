"""What is peculiar to CEV."""

import mpmath
import numpy as np
import pytest
import QuantLib as ql

import closebell
from pricing.catalogue import MODELS, find_method
from pricing.kernels.options import SpotMoves
from tests.pricing.heston_cases import rows
from tests.pricing.model_cases import HOUR, INSTRUMENTS, Draws
from tests.pricing.test_models import assert_exact, contracts, price


def local(vol, beta, **columns):
    return contracts(sigma=np.multiply(vol, 100.0 ** (1 - np.asarray(beta))), beta=beta, **columns)


def test_europeans_agree_with_quantlib():
    draw = Draws(0, 60)
    batch = local(draw.even(0.1, 0.6), draw.even(-2, 0.9), sign=draw.side(), strike=draw.even(50, 160), t=2)
    assert_exact("cev", "european", batch, np.array([_by_engine(row) for row in rows(batch)]))


def _by_engine(row):
    today = ql.Settings.instance().evaluationDate
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    option = ql.VanillaOption(ql.PlainVanillaPayoff(int(row["sign"]), row["strike"]), ql.EuropeanExercise(today + 730))
    option.setPricingEngine(ql.AnalyticCEVEngine(100, row["sigma"], row["beta"], curve))
    return option.NPV()


def test_the_series_and_both_quadratures_agree():
    """A European and the first power take different routes."""
    draw = Draws(1, 2000)
    vol, beta = draw.spread(1e-4, 60), 1 + draw.side() * draw.spread(1e-9, 14)
    strike = 100 * np.exp(np.clip(vol * draw.even(-6, 6) + draw.mix(0, 1, -1) * vol**2 / 2, -25, 25))
    batch = local(vol, beta, sign=draw.side(), strike=strike)
    assert_exact("cev", "european", batch, price("cev", batch.replace(power=np.ones(len(batch))), "power"))


@pytest.mark.parametrize("instrument", INSTRUMENTS)
def test_next_to_beta_one_prices_are_blacks(instrument):
    terms = {"t": [[[HOUR]], [[30]]], "r": 0.03, "strike": [[80], [100.1]]} | (
        {"power": 0.9} if instrument == "power" else {}
    )
    batch = local(0.3, [1 - 1e-14, 1, 1 + 1e-14], **terms)
    assert_exact(
        "cev", instrument, batch, price("black_scholes", batch.replace(sigma=0 * batch["t"] + 0.3), instrument)
    )


@pytest.mark.parametrize(("beta", "power"), [(-3, 0.01), (0.5, 4), (1.5, 1), (1.5, -3), (2, 2.99), (3.25, 5.5 - 1e-7)])
def test_a_call_less_a_put_is_the_moment_less_the_strike(beta, power):
    batch = local(0.5, beta, sign=[1, -1], power=power, strike=90.0**power)
    with mpmath.workdps(40):
        b = 1 - mpmath.mpf(beta)
        today, order, m = (100**b / (batch["sigma"][0] * b)) ** 2 / 2, 1 / (2 * abs(b)), power / (2 * b)
        first, shape = (order - m, 1 + m) if b > 0 else (-m, 1 + order + m)
        moment = today**first * mpmath.gamma(shape) / mpmath.gamma(1 + order) * mpmath.hyp1f1(first, 1 + order, -today)
    call, put = price("cev", batch, "power")
    assert call - put + 90.0**power == pytest.approx(float(moment) * 100.0**power, rel=1e-11)


def test_without_volatility_an_option_is_its_payoff():
    greeks = find_method(MODELS["cev"], "european").greeks(local(0, 0.5, strike=[90, 100, 110], t=4), "standard")
    assert greeks.price.tolist() == [10, 0, 0]
    assert greeks.delta == pytest.approx([1, 0.5, 0])
    assert not greeks.gamma.any()
    assert greeks.vega == pytest.approx([0, 2 / np.sqrt(2 * np.pi), 0])
    assert price("cev", local(0, 0.5, sign=[1, -1]), "digital").tolist() == [0, 0]


@pytest.mark.parametrize("beta", [-5, 0.5, 1, 3])
def test_a_scenario_may_wipe_out_the_spot(beta):
    wipe_out = SpotMoves(np.zeros((1, 1)), np.full((1, 1), -np.inf), np.zeros(2, np.int64))
    prices = find_method(MODELS["cev"], "european").revalue(local(0.3, beta, sign=[1, -1]), wipe_out, "standard")
    assert prices.ravel() == pytest.approx([0, 100])


@pytest.mark.filterwarnings("error")
def test_sigma_never_looks_like_a_percentage():
    assert closebell.price(model="cev", right="call", spot=5000, strike=5000, t=1, sigma=1e14, beta=-3) > 0
