"""Products on paths. path_values.csv has figures that were each computed by two methods other than ours."""

import math
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import QuantLib as ql
from scipy.integrate import quad
from scipy.special import ndtr

import closebell
from pricing.batch import Batch, spot_moves
from pricing.catalogue import MODELS, find_method
from pricing.inputs import checked
from pricing.instruments import BARRIER_TYPES
from tests.pricing.test_barriers import CALL, LEVELS, quantlib_terms
from tests.pricing.test_grids import DIVIDENDS, PARAMETERS

CLOCK = {"sigma": 0.1022, "nu": 0.1819, "theta": -0.0761, "kappa": 8.1143, "eta": 2.806, "lambda": 10.3646}
EVERY = PARAMETERS | {
    "bates": PARAMETERS["heston"] | {"jump_rate": 0.5, "jump_mean": -0.1, "jump_vol": 0.15},
    "vgsa": CLOCK,
    "nigsa": CLOCK,
    "sabr": {"alpha": 2, "beta": 0.5, "nu": 0.6, "rho": -0.4},
    "local_vol": {"surface": "0.2:80:0.3:120:0.2|1:80:0.28:100:0.22:130:0.2"},
    "slv": PARAMETERS["heston"] | {"leverage": "1:80:1.2:120:0.9"},
}
FLAT = CALL | {"sigma": 0.25}
SWAP = {"instrument": "variance_swap", "strike": 0.04}


def under(model):
    return {"model": model, **EVERY[model]}


def simulated(**inputs):
    return closebell.price(**{"paths": 2**15} | inputs, method="monte_carlo", stderr=True)


def assert_agrees(expected, bias=0.0, **inputs):
    price, stderr = simulated(**inputs)
    assert np.all(np.abs(price - expected) < 4 * stderr + bias + 1e-9), (price, expected, stderr)


def process():
    r, q, spot, _, _ = quantlib_terms(CALL)
    vol = ql.BlackConstantVol(r.referenceDate(), ql.NullCalendar(), 0.25, r.dayCounter())
    return ql.BlackScholesMertonProcess(spot, q, r, ql.BlackVolTermStructureHandle(vol))


def test_reference_values_through_a_scan():
    values = Path(__file__).with_name("path_values.csv")
    points = closebell.run({"kind": "scan", "points": values})["points"]
    assert points.height == len(values.read_text().splitlines()) - 1
    misses = (pl.col("price") - pl.col("expected").cast(float)).abs() / pl.col("tolerance").cast(float)
    assert points.filter(misses.fill_null(np.inf) > 1).to_dicts() == []
    assert "stderr" not in points


@pytest.mark.parametrize("model", EVERY)
def test_each_model_agrees_with_its_transform_or_grid(model):
    contract = CALL | under(model) | {"right": ["put", "call"], "strike": [92, 105], "t": 0.4}
    assert_agrees(closebell.price(**contract), **contract)


@pytest.mark.parametrize("scheme", ["euler", "milstein", "runge_kutta"])
def test_a_scheme_on_the_spot_meets_cev_even_where_it_is_absorbed(scheme):
    contract = CALL | {"model": "cev", "sigma": 8, "beta": 0.5, "right": "put", "strike": 60}
    assert_agrees(closebell.price(**contract), bias=0.05, **contract, scheme=scheme, paths=2**14)


def test_the_default_heston_step_has_far_less_bias_than_full_truncation():
    contract = CALL | {"model": "heston", "v0": 0.04, "kappa": 0.5, "theta": 0.04, "sigma": 1, "rho": -0.9, "t": 5}
    prices, _ = simulated(**contract, steps=40, scheme=["auto", "exact", "full_truncation"], reduction="conditioning")
    default, exact, truncated = np.abs(prices - closebell.price(**contract))
    assert max(default, exact) < 0.15 < 0.6 < truncated


@pytest.mark.slow
@pytest.mark.parametrize(
    "how",
    [
        *({"reduction": name} for name in ("auto", "none", "antithetic", "control", "conditioning", "importance")),
        *({"sampling": name} for name in ("sobol", "stratified")),
    ],
)
def test_the_standard_error_is_calibrated(how):
    contract, seeds = CALL | under("merton") | {"strike": 115}, 30 if "sampling" in how else 200
    prices, errors = simulated(**contract, **how, seed=np.arange(seeds), paths=2048)
    misses = prices - closebell.price(**contract)
    assert abs(misses.mean()) < 3.5 * errors.mean() / math.sqrt(seeds)
    assert (misses / errors).std() == pytest.approx(1, abs=2.5 / math.sqrt(seeds))


@pytest.mark.parametrize(
    ("terms", "how", "gain"),
    [
        ({}, {"reduction": "antithetic"}, 1.3),
        ({"instrument": "asian", "fixings": 8}, {"reduction": "control"}, 300),
        (under("heston") | {"rho": -0.3, "t": 0.25}, {"reduction": "conditioning"}, 10),
        ({"strike": 200}, {"reduction": "importance"}, 50),
        ({}, {"sampling": "stratified", "reduction": "none"}, 30),
        *(
            ({"instrument": "asian", "fixings": 8}, {"sampling": name, "reduction": "none"}, 3)
            for name in ("sobol", "halton", "latin_hypercube")
        ),
    ],
)
def test_each_reduction_gains(terms, how, gain):
    contract = FLAT | terms | {"paths": 2**13}
    assert (simulated(**contract, reduction="none")[1] / simulated(**contract, **how)[1]) ** 2 > gain
    assert_agrees(closebell.price(**FLAT | terms), bias=1e-4, **contract, **how)


@pytest.mark.parametrize("monitors", [0, 4])
def test_barriers_agree_with_closed_forms_and_grids(monitors):
    contract = FLAT | LEVELS | {"barrier_type": BARRIER_TYPES, "rebate": 2, "monitors": monitors}
    assert_agrees(closebell.price(**contract), bias=2e-3, **contract, steps=12)


def test_the_bridge_holds_in_a_narrow_corridor():
    contract = FLAT | LEVELS | {"barrier_type": "double_out", "lower_barrier": 92, "upper_barrier": 112, "t": 0.25}
    assert_agrees(closebell.price(**contract), **contract, steps=1)


def test_dividends_and_term_structures_agree_with_the_grid():
    contract = (
        FLAT
        | LEVELS
        | {"barrier_type": "down_out", "dividends": DIVIDENDS, "rates": "0.5:0.01|1:0.05", "vols": "0.3:0.35|1:0.25"}
    )
    assert_agrees(closebell.price(**contract), **contract)


@pytest.mark.parametrize(
    ("model", "terms"),
    [("black_scholes", {"instrument": "american"}), ("heston", {"instrument": "bermudan", "exercises": 6})],
)
def test_least_squares_exercise_is_a_little_below_the_grid(model, terms):
    contract = CALL | under(model) | terms | {"right": "put", "strike": 110, "r": 0.08}
    (price, stderr), exact = simulated(**contract), closebell.price(**contract)
    assert exact * 0.995 - 3 * stderr < price < exact + 3 * stderr


def test_what_has_no_grid_is_simulated():
    contract = CALL | under("heston") | {"right": "put", "instrument": "bermudan", "exercises": 3}
    bates = contract | {"model": "bates", "jump_rate": 0, "jump_mean": 0, "jump_vol": 0}
    price, stderr = closebell.price(**bates, stderr=True, accuracy="fast")
    assert price == pytest.approx(closebell.price(**contract), abs=4 * stderr + 0.02)
    assert stderr > 0


@pytest.mark.parametrize("right", ["call", "put"])
def test_lookbacks_agree_with_quantlib(right):
    *_, payoff, exercise = quantlib_terms(CALL | {"right": right})
    sign, kind = 1 if right == "call" else -1, getattr(ql.Option, right.title())
    fixed = ql.ContinuousFixedLookbackOption(100.0 + 4 * sign, payoff, exercise)
    fixed.setPricingEngine(ql.AnalyticContinuousFixedLookbackEngine(process()))
    floating = ql.ContinuousFloatingLookbackOption(100.0, ql.FloatingTypePayoff(kind), exercise)
    floating.setPricingEngine(ql.AnalyticContinuousFloatingLookbackEngine(process()))
    terms = {"lookback_type": ["fixed", "floating"], "strike": [100, 1], "extreme": [100 + 4 * sign, 0], "right": right}
    assert_agrees([fixed.NPV(), floating.NPV()], **FLAT | terms, instrument="lookback", steps=4)


@pytest.mark.parametrize("model", ["black_scholes", "nig"])
def test_fixings_already_made_lower_the_strike(model):
    contract = CALL | under(model) | {"instrument": "asian", "fixings": 6, "right": ["call", "put"]}
    seasoned = contract | {"past_fixings": 2, "past_average": 112}
    assert closebell.price(**seasoned) == pytest.approx(0.75 * closebell.price(**contract | {"strike": 96}), abs=2e-4)
    for average in ("arithmetic", "geometric"):
        assert_agrees(closebell.price(**seasoned, average=average), bias=2e-4, **seasoned, average=average)
    call, put = closebell.price(**contract | {"past_fixings": 6, "past_average": 250})
    assert (call, put) == (pytest.approx(np.exp(-0.05) * (25 + 50 * np.exp(0.005 * np.arange(1, 7)).mean())), 0)


def test_an_asians_greeks_are_bumps_and_its_next_fixing_is_todays_spot():
    contract = FLAT | {"instrument": "asian", "t": 73 / 365}
    dates = np.array([1, 30, 73]) / 365
    greeks = closebell.greeks(**contract, dates=dates)
    down, up = closebell.price(**contract | {"spot": [99.8, 100.2]}, dates=dates, accuracy="high")
    later = closebell.price(**contract | {"t": 72 / 365}, dates=dates[1:] - 1 / 365, past_fixings=1, past_average=100)
    assert (greeks["delta"], greeks["theta"]) == pytest.approx(((up - down) / 0.4, later - greeks["price"]), abs=3e-4)
    sampled = closebell.greeks(**contract, dates=dates, method="monte_carlo", paths=2**15)
    assert sampled == {name: pytest.approx(value, rel=0.02, abs=2e-3) for name, value in greeks.items()}


@pytest.mark.parametrize("model", ["bates", "merton"])
def test_forward_starts_agree_with_their_simulation(model):
    contract = CALL | under(model) | {"instrument": "forward_start", "strike": 1.05, "start": [0, 0.3], "t": 0.6}
    exact = closebell.price(**contract)
    assert exact[0] == pytest.approx(closebell.price(**CALL | under(model) | {"strike": 105, "t": 0.6}), abs=1e-8)
    assert_agrees(exact, **contract)


def test_a_cliquet_is_a_strip_of_forward_starts_until_its_sum_is_bounded():
    contract = FLAT | {"instrument": "cliquet", "strike": 1, "resets": 4, "local_cap": 0.05}
    plain, capped = closebell.price(**FLAT | {"spot": 1, "strike": [1, 1.05], "t": 0.25})
    assert_agrees(4 * (plain - capped) * np.exp(-0.05 * 0.75), **contract)
    assert simulated(**contract, global_floor=0.3, accrued=0.05)[0] == pytest.approx(0.3 * np.exp(-0.05))


def test_a_cliquet_about_to_reset_has_the_risk_of_a_short_call_spread():
    terms = {"strike": 1, "local_cap": 0.02, "dates": f"{2 / 365}|0.5", "last_fixing": 100, "paths": 2**15}
    spread, later = FLAT | {"strike": [100, 102], "t": 2 / 365}, np.exp(-0.05 * 363 / 365) * np.array([0.01, -0.01])
    found, exact = closebell.greeks(**FLAT | terms, instrument="cliquet"), closebell.greeks(**spread)
    for name in ("delta", "gamma"):
        assert found[name] == pytest.approx(exact[name] @ later, rel=0.1 if name == "gamma" else 0.01)
    given = {name: value for name, value in (FLAT | terms).items() if name != "right"} | {"sign": 1}
    batch, _ = checked(MODELS["black_scholes"], "cliquet", {name: np.array([one]) for name, one in given.items()})
    factors = np.linspace(0.9, 1.1, 201)
    prices = find_method(MODELS["black_scholes"], "cliquet").revalue(batch, spot_moves(factors, [0]), "fast")[0]
    expected = closebell.price(**spread | {"spot": 100 * factors[:, None]}) @ later
    assert prices - prices[100] == pytest.approx(expected - expected[100], abs=1e-4)


def test_a_variance_swap_is_worth_the_mean_variance():
    contract = (
        CALL
        | under("heston")
        | {"instrument": "variance_swap", "strike": 0.05, "fixings": 50, "right": ["call", "put"]}
    )
    mean = 0.06 - 0.02 * -math.expm1(-1.5) / 1.5
    assert_agrees(
        np.exp(-0.05) * ((mean + 0.09) / 2 - 0.05) * np.array([1, -1]),
        bias=1e-4,
        **contract,
        past_time=1,
        past_variance=0.09,
        paths=2**13,
    )


def test_a_variance_swap_has_no_price_where_the_spot_reaches_zero():
    with pytest.warns(UserWarning, match="NaN"):
        assert np.isnan(simulated(**CALL | SWAP, fixings=12, model="cev", sigma=9, beta=0.5, paths=2**13)[0])


def test_a_basket_agrees_with_quantlib():
    r, q, _, payoff, exercise = quantlib_terms(CALL)
    vols = [
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(r.referenceDate(), ql.NullCalendar(), vol, r.dayCounter()))
        for vol in (0.2, 0.4)
    ]
    shares = [ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100.0)), q, r, vol) for vol in vols]
    option = ql.BasketOption(ql.AverageBasketPayoff(payoff, [0.75, 0.25]), exercise)
    option.setPricingEngine(ql.ChoiBasketEngine(shares, ql.Matrix([[1, -0.3], [-0.3, 1]])))
    assert_agrees(
        option.NPV(), **CALL, instrument="basket", components="3:0.2|1:0.4", correlation=["-0.3", "1:-0.3|-0.3:1"]
    )


def test_a_basket_of_like_variance_gammas_that_move_together_is_one():
    basket = CALL | under("vg") | {"instrument": "basket", "components": "1:0.12|2:0.12", "correlation": 1}
    assert_agrees(closebell.price(**CALL, **under("vg")), **basket)


def test_common_random_numbers_give_greeks_and_scenarios_with_little_noise():
    sampled = closebell.greeks(**FLAT, method="monte_carlo", paths=2**15)
    assert sampled == {name: pytest.approx(value, rel=0.04) for name, value in closebell.greeks(**FLAT).items()}
    terms = {
        "lower_barrier": 85,
        "upper_barrier": 130,
        "rebate": 2,
        "monitors": 0,
        "barrier_type": BARRIER_TYPES.index("double_in"),
    }
    batch = Batch.of(sign=1, **{name: FLAT[name] for name in FLAT if name != "right"}, **terms, paths=2**14, steps=8)
    moves = spot_moves(np.linspace(0.7, 1.4, 200), [0])
    found, exact = (
        find_method(MODELS["black_scholes"], "barrier", name).revalue(batch, moves, "fast")
        for name in ("monte_carlo", "auto")
    )
    assert found == pytest.approx(exact, abs=0.1)


@pytest.mark.parametrize(
    ("terms", "value"),
    [
        ({"instrument": "asian", "fixings": 1, "past_fixings": 3, "past_average": 106}, 7),
        ({"instrument": "lookback", "extreme": 125}, 25),
        ({"instrument": "cliquet", "strike": 1, "resets": 1, "last_fixing": 100, "accrued": 0.2}, 0.3),
        ({"instrument": "american", "method": "monte_carlo"}, 10),
    ],
)
def test_at_expiry_a_product_is_its_payoff(terms, value):
    assert closebell.price(**FLAT | {"t": 0, "spot": 110} | terms, accuracy="fast") == pytest.approx(value)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"instrument": "asian"}, "needs fixings"),
        ({"instrument": "asian", "fixings": 3, "average": "mean"}, "unknown average 'mean'"),
        ({"instrument": "asian", "dates": "-0.1|0.5"}, "need their past_average"),
        ({"instrument": "forward_start", "start": 0.5}, "a share of a spot"),
        ({"instrument": "variance_swap", "fixings": 5, "strike": 20}, "a variance"),
        ({"instrument": "cliquet", "strike": 1, "dates": "-0.1|0.5"}, "needs its last_fixing"),
        (
            {"instrument": "basket", "components": "1:0.2|1:0.2|1:0.2", "correlation": -0.9},
            "correlation has entries that cannot",
        ),
        ({"instrument": "cliquet", "strike": 1, "dates": "-0.1|0.5", "last_fixing": 99}, "needs its accrued"),
        ({"instrument": "cliquet", "strike": 1, "resets": 2, "local_floor": math.inf}, "no finite payoff"),
        (SWAP | {"dates": "-0.1|0.5", "last_fixing": 99}, "needs its past_variance"),
        (SWAP | {"fixings": 5, "past_time": 0.5}, "needs its past_variance"),
        (SWAP | {"fixings": 1, "t": 0}, "needs its past_time"),
        ({"method": "monte_carlo", "scheme": "full_truncation"}, "black_scholes has the schemes"),
        ({"instrument": "lookback", "reduction": "conditioning"}, "conditioning is for"),
    ],
)
def test_what_makes_no_contract_or_simulation_is_refused(terms, cause):
    with pytest.raises(ValueError, match=cause):
        closebell.price(**FLAT | terms)


def test_a_path_that_touches_zero_within_a_step_is_absorbed():
    """Under beta = 0 the reflection principle makes one step exact."""
    put = {"model": "cev", "right": "put", "spot": 100, "strike": 100, "t": 10, "sigma": 40, "beta": 0}
    price, stderr = closebell.price(**put, method="monte_carlo", steps=1, paths=2**15, reduction="none", stderr=True)
    assert price == pytest.approx(closebell.price(**put), abs=4 * stderr)


@pytest.mark.parametrize(
    "inputs",
    [
        {"model": "cev", "sigma": 40, "beta": 0},
        {"model": "cev", "sigma": 40, "beta": 0, "scheme": "euler"},
        {"model": "sabr", "alpha": 40, "beta": 0, "nu": 0, "rho": 0},
    ],
)
def test_a_path_at_or_near_zero_does_not_touch_a_barrier_far_above(inputs):
    put = {"instrument": "barrier", "right": "put", "spot": 100, "strike": 100, "t": 3}
    put |= {"barrier_type": "up_out", "upper_barrier": 150}
    assert_agrees(closebell.price(**put, model="cev", sigma=40, beta=0), **put, **inputs, paths=2**13)


def test_a_path_at_or_near_zero_makes_no_new_high():
    """The spot is a Brownian motion that stops at zero. The chance that it reaches a level is a sum of images."""
    spot, sigma, t = 100, 40, 3

    def chance(level):
        images, sd = level * (2 * np.arange(20) + 1), sigma * math.sqrt(t)
        return 2 * (ndtr((spot - images) / sd) - ndtr((-spot - images) / sd)).sum()

    call = {"instrument": "lookback", "right": "call", "spot": spot, "strike": spot, "t": t}
    assert_agrees(quad(chance, spot, 10 * spot)[0], **call, model="cev", sigma=sigma, beta=0, paths=2**14)
