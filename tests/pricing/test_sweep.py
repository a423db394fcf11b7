"""A quick form of the sweep, and the corners that the full one found."""

import math

import numpy as np
import polars as pl
import pytest
from scipy import stats
from scipy.integrate import quad

import closebell
from pricing.simulation.samplers import Stream
from tests.pricing.sweep import PAIRS, REGIONS, described, is_cheap, kind_of, points, priced, swept

OPTION = {"spot": 100.0, "strike": 100.0, "t": 1.0, "r": 0.03, "q": 0.0}
BATES = {"v0": 0.04, "kappa": 2.0, "theta": 0.04, "sigma": 0.5, "rho": -0.6}
BATES |= {"jump_rate": 0.5, "jump_mean": -0.1, "jump_vol": 0.1}

# The valid points that may be refused, by model, instrument, region and place in the seeded list. Any other is a fault.
KNOWN_REFUSALS = [
    # The strike is over 1e10 times the forward, or times E[S^p], under a fat tail: a limit in docs/european.md.
    ("heston", "european", "whole", 12),
    ("vg", "european", "whole", 11),
    ("cgmy", "european", "whole", 1),
    ("kluge", "european", "whole", 7),
    ("merton", "power", "whole", 4),
    ("nig", "power", "edge", 4),
    ("nig", "power", "whole", 11),
    ("nigsa", "power", "edge", 6),
    ("nigsa", "power", "whole", 8),
    ("kluge", "power", "whole", 10),
    # r t is -50, which goes to a grid that may refuse it: a limit in docs/american.md.
    ("black_scholes", "american", "whole", 7),
    # A call of 22 years at a volatility of 87%, whose finest grid misses the tolerance.
    ("vg", "american", "usual", 0),
    # A barrier with dates within 0.01% of the spot, under jumps.
    ("vg", "barrier", "edge", 0),
    # (r - q) t is 50 or -50, which no grid spans to its tolerance.
    ("cev", "barrier", "edge", 0),
    ("local_vol", "barrier", "edge", 0),
    ("vg", "asian", "edge", 0),
    # A path reaches zero, so the sum of squared log returns has no mean.
    ("nigsa", "variance_swap", "edge", 0),
    ("sabr", "variance_swap", "usual", 0),
    # The forward rests on paths too rare to draw: spikes with an eta of 1.002, and a local volatility of 3e9.
    ("kluge", "forward_start", "edge", 0),
    ("sabr", "lookback", "edge", 0),
    # E[S^-1.5] explodes. There is no value, but the oracle knows no leverage and cannot confirm it.
    ("slv", "power", "usual", 0),
]


def one(model, instrument, right="call", greeks=False, **inputs):
    return priced(pl.DataFrame([OPTION | inputs]), greeks, model=model, instrument=instrument, right=right).row(
        0, named=True
    )


def assert_sound(model, instrument, counts):
    """At so many points of each region: prices are within their bounds, and only the known rows are refused."""
    statuses = set()
    for region, count in counts.items():
        found = swept(model, instrument, points(model, instrument, region, count), is_cheap(model, instrument))
        assert described(found.filter(pl.col("fault") != "")) == [], region
        known = [point for *where, point in KNOWN_REFUSALS if where == [model, instrument, region]]
        assert described(found.filter("refused", ~pl.col("point").is_in(known))) == [], region
        statuses.update(found["status"])
    assert "ok" in statuses, "no row was priced, so nothing was checked"


def every_pair(kind):
    return pytest.mark.parametrize(("model", "instrument"), [pair for pair in PAIRS if kind_of(*pair) == kind])


@every_pair("formula")
def test_formulas_price_the_valid_region_within_its_bounds(model, instrument):
    assert_sound(model, instrument, dict.fromkeys(REGIONS, 15))


@pytest.mark.slow
@every_pair("simulation")
def test_simulations_price_the_valid_region_within_its_bounds(model, instrument):
    assert_sound(model, instrument, {"usual": 1, "edge": 1})


@pytest.mark.slow
@every_pair("grid")
def test_grids_price_the_valid_region_within_its_bounds(model, instrument):
    assert_sound(model, instrument, {"usual": 1, "edge": 1})


def test_a_digital_far_below_the_forward_has_the_gamma_law_of_its_jumps():
    """With no sigma, the log spot is theta times a gamma clock."""
    nu, theta, spot, strike = 1.0, -4.0, 1e9, 1e-9
    found = one("vg", "digital", "put", True, spot=spot, strike=strike, r=0.0, sigma=0.0, nu=nu, theta=theta)
    chance = math.exp((math.log(spot / strike) + math.log(1 - nu * theta)) / theta)
    assert found["price"] == pytest.approx(chance, abs=1e-10)
    assert found["delta"] * spot == pytest.approx(chance / theta, abs=1e-9)


def test_the_vega_of_a_far_digital_is_the_slope_of_its_price():
    far = {
        "model": "vg",
        "instrument": "digital",
        "right": "put",
        "spot": 1e6,
        "strike": 1e-6,
        "t": 1,
        "nu": 1,
        "theta": -4,
    }
    low, high = closebell.price(**far, sigma=[0.99, 1.01])
    assert closebell.greeks(**far, sigma=1)["vega"] == pytest.approx((high - low) / 2, rel=1e-3)


@pytest.mark.parametrize(
    ("model", "inputs"),
    [
        ("local_vol", {"surface": "1:100:0.2"}),
        ("sabr", {"alpha": 0.2, "beta": 1.0, "nu": 0.0, "rho": 0.0}),
        ("slv", {"v0": 0.01, "kappa": 1.0, "theta": 0.01, "sigma": 0.0, "rho": 0.0, "leverage": "1:100:2"}),
    ],
)
def test_powers_are_simulated_under_models_with_no_transform(model, inputs):
    """Each is Black-Scholes in disguise, and the call is struck at next to nothing."""
    found = one(model, "power", power=2.0, strike=1e-9, **inputs)
    assert found["price"] == pytest.approx(1e4 * math.exp(0.03 + 0.2**2), abs=4 * found["stderr"])


@pytest.mark.parametrize(
    ("model", "inputs"),
    [
        ("sabr", {"alpha": 2.0, "beta": 0.5, "nu": 0.5, "rho": 0.0, "power": -1.0}),
        ("sabr", {"alpha": 0.2, "beta": 1.0, "nu": 0.5, "rho": -0.7, "power": 2.0}),
        (
            "slv",
            {"v0": 0.04, "kappa": 1.0, "theta": 0.04, "sigma": 1.0, "rho": 0.0, "leverage": "1:100:4", "power": 2.0},
        ),
    ],
)
def test_their_power_calls_are_refused_where_the_moment_explodes(model, inputs):
    assert "the call is unbounded" in one(model, "power", **inputs)["error"]


def test_a_fat_left_tail_is_simulated():
    fat = {"c": 0.5, "g": 0.35, "m": 5.7, "y": 0.6}
    found = one("cgmy", "lookback", "put", monitors=1.0, **fat)
    assert found["price"] == pytest.approx(one("cgmy", "european", "put", **fat)["price"], rel=1e-6)


def test_a_call_is_refused_if_its_paths_miss_the_forward():
    found = one("black_scholes", "lookback", sigma=10.0, monitors=4.0)
    assert "too rare to draw" in found["error"]
    assert one("black_scholes", "lookback", "put", sigma=10.0, monitors=4.0)["price"] == pytest.approx(97.04, abs=0.01)


def test_steps_that_inflate_the_forward_are_refused():
    assert one("cev", "asian", sigma=1e8, beta=0.0, fixings=12.0)["status"] == "failed"


def test_a_simulated_american_is_worth_its_european():
    assert one("bates", "american", **BATES)["price"] >= one("bates", "european", **BATES)["price"]


def test_spots_that_underflow_do_not_break_the_rule_of_exercise():
    clock = {"sigma": 30.0, "nu": 1e-8, "theta": 0.0, "kappa": 0.0, "eta": 0.0, "lambda": 0.0}
    assert one("vgsa", "american", "put", r=0.0, **clock)["price"] == pytest.approx(100)


def test_more_spikes_than_can_be_drawn_are_refused():
    spikes = {"alpha": 1.0, "sigma": 0.3, "beta": 1e4, "eta": 50.0, "lambda": 1e4}
    assert "lambda times t" in one("kluge", "asian", t=100.0, fixings=4.0, **spikes)["error"]


@pytest.mark.parametrize("mean", [31.0, 2e6])
def test_large_poisson_counts_invert_their_law(mean):
    assert np.array_equal(Stream(500, 1).poisson(mean), stats.poisson.ppf(Stream(500, 1).uniform(), mean))


def test_a_knock_out_with_next_to_no_variance_is_worth_at_most_its_european():
    calm = {"t": 1e-6, "sigma": 1e-4}
    found = one("black_scholes", "barrier", barrier_type="up_out", upper_barrier=101.0, **calm)
    assert found["price"] <= one("black_scholes", "european", **calm)["price"]


def test_a_grid_that_puts_a_call_above_its_spot_is_refused():
    found = one("cev", "american", spot=3.25117, strike=483.35, t=4.789, r=0.0986, q=0.0864, sigma=0.0818, beta=15.0)
    assert found["status"] == "failed" or found["price"] <= 3.25117


@pytest.mark.parametrize("dividend", [8.0, 25.0])
def test_a_barrier_with_a_large_dividend_matches_an_integral_over_the_ex_date(dividend):
    """A down-and-out call, whose halves before and after the drop each have the reflection principle."""
    barrier, sigma, r, half = 80.0, 0.3, OPTION["r"], 0.5
    sd, drift = sigma * math.sqrt(half), (r - sigma**2 / 2) * half

    def reflected(function, spot):
        return function(spot) - (barrier / spot) ** (2 * drift / sd**2) * function(barrier**2 / spot)

    def call(spot):
        score = (math.log(spot / 100) + drift) / sd
        return spot * stats.norm.cdf(score + sd) - 100 * math.exp(-r * half) * stats.norm.cdf(score)

    def integrand(x):
        density = reflected(lambda spot: stats.norm.pdf(x, math.log(spot) + drift, sd), 100.0)
        return density * reflected(call, math.exp(x) - dividend)

    expected = math.exp(-r * half) * quad(integrand, math.log(barrier + dividend), 7)[0]
    terms = {"barrier_type": "down_out", "lower_barrier": barrier, "dividends": f"{half}:{dividend}"}
    assert one("black_scholes", "barrier", sigma=sigma, **terms)["price"] == pytest.approx(expected, abs=1e-3)
