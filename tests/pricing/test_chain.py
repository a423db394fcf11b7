"""Smiles from noisy quotes around a known surface."""

import numpy as np
import pytest
from scipy.special import ndtr

from pricing.errors import PricingError
from pricing.market.chain import Quotes, fit_chain
from pricing.market.surface import Surface

SPOT, R, Q = 100.0, 0.04, 0.015
STRIKES = np.arange(70.0, 131.0)


def true_vol(strike, t):
    moneyness = np.log(strike / SPOT) - (R - Q) * t
    return np.sqrt(0.03 + 0.15 * (-0.6 * moneyness + np.hypot(moneyness, 0.15)))


def noisy_quotes(seed, half_spread=0.05):
    t, sign, strike = (axis.ravel() for axis in np.meshgrid([0.25, 0.5, 1.0], [1.0, -1.0], STRIKES, indexing="ij"))
    forward, deviation = SPOT * np.exp((R - Q) * t), true_vol(strike, t) * np.sqrt(t)
    upper = np.log(forward / strike) / deviation + deviation / 2
    fair = np.exp(-R * t) * sign * (forward * ndtr(sign * upper) - strike * ndtr(sign * (upper - deviation)))
    mid = fair + np.random.default_rng(seed).uniform(-0.4, 0.4, len(t)) * half_spread
    return Quotes(np.full(len(t), "A"), np.zeros(len(t), bool), sign, strike, t, mid - half_spread, mid + half_spread)


@pytest.mark.parametrize("seed", range(4))
def test_the_surface_is_recovered_from_noisy_quotes(seed):
    fit = fit_chain(SPOT, noisy_quotes(seed), None, None, "standard")
    assert fit.curve.zero_rate(np.array([0.5, 1])) == pytest.approx(R, abs=1e-3)
    strikes = np.arange(85.5, 120)
    for t in (0.25, 0.4, 1.0):
        for sign in (1, -1):
            marks = Surface(SPOT, fit.smiles, fit.curve, fit.later_q).marks("A", t, sign, strikes)
            assert (marks.r - marks.q) * t == pytest.approx((R - Q) * t, abs=2e-4)
            assert marks.sigma == pytest.approx(true_vol(strikes, t), abs=3e-3)
            assert marks.covered.all()


def test_a_stale_quote_does_not_move_the_forward():
    quotes = noisy_quotes(0)
    stale = (quotes.t == 1) & (quotes.strike == 102) & (quotes.sign > 0)
    fit = fit_chain(SPOT, quotes._replace(bid=quotes.bid + stale, ask=quotes.ask + stale), None, None, "standard")
    assert fit.smiles[-1].carry == pytest.approx(R - Q, abs=2e-4)


def test_wings_never_fall_and_keep_within_lees_bound():
    smile = fit_chain(SPOT, noisy_quotes(1), None, None, "standard").smiles[0]
    for side in (1, -1):
        slopes = np.diff(smile.variance(1, side * np.arange(1.0, 10.0)))
        assert ((slopes >= 0) & (slopes <= 2)).all()


def test_a_spot_that_cannot_belong_to_the_quotes_is_refused():
    with pytest.raises(PricingError, match=r"imply a forward of 100\.\d+, but its spot is 1$"):
        fit_chain(1.0, noisy_quotes(0), None, None, "standard")
