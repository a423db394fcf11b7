"""Barriers, in closed form and on grids."""

import numpy as np
import pytest
import QuantLib as ql

import closebell
from pricing.batch import Batch, spot_moves
from pricing.catalogue import MODELS, find_method
from pricing.instruments import BARRIER_TYPES
from tests.pricing.test_grids import under

CALL = {"right": "call", "spot": 100.0, "strike": 100.0, "t": 1.0, "r": 0.05, "q": 0.02}
LEVELS = {"instrument": "barrier", "lower_barrier": 85.0, "upper_barrier": 130.0}


def random_barriers(count, seed, least_sigma=0.05):
    rng = np.random.default_rng(seed)
    days, sigma = rng.integers(2, 2000, count), np.exp(rng.uniform(np.log(least_sigma), 0, count))
    down, up = np.exp(rng.uniform(-4, 0.5, (2, count))) * 0.4 * np.sqrt(days / 365)
    return {
        "instrument": "barrier",
        "barrier_type": rng.choice(BARRIER_TYPES, count),
        "right": rng.choice(["call", "put"], count),
        "spot": np.full(count, 100.0),
        "strike": rng.uniform(70, 130, count),
        "t": days / 365,
        "r": rng.uniform(0, 0.1, count),
        "q": rng.uniform(0, 0.06, count),
        "sigma": sigma,
        "lower_barrier": 100 * np.exp(-down),
        "upper_barrier": 100 * np.exp(up),
        "rebate": rng.choice([0.0, 3.0], count),
    }


def quantlib_terms(row):
    today, basis = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    r, q = (ql.YieldTermStructureHandle(ql.FlatForward(today, row[name], basis)) for name in "rq")
    payoff = ql.PlainVanillaPayoff(getattr(ql.Option, row["right"].title()), row["strike"])
    return r, q, ql.QuoteHandle(ql.SimpleQuote(row["spot"])), payoff, ql.EuropeanExercise(today + round(row["t"] * 365))


def quantlib(row):
    (r, q, spot, payoff, exercise), (side, effect) = quantlib_terms(row), row["barrier_type"].title().split("_")
    vol = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(r.referenceDate(), ql.NullCalendar(), row["sigma"], r.dayCounter())
    )
    process, levels = ql.BlackScholesMertonProcess(spot, q, r, vol), (row["lower_barrier"], row["upper_barrier"])
    if side == "Double":
        option = ql.DoubleBarrierOption(getattr(ql.DoubleBarrier, f"Knock{effect}"), *levels, 0.0, payoff, exercise)
        option.setPricingEngine(ql.AnalyticDoubleBarrierEngine(process, 60))
    else:
        option = ql.BarrierOption(
            getattr(ql.Barrier, side + effect), levels[side == "Up"], row["rebate"], payoff, exercise
        )
        option.setPricingEngine(ql.AnalyticBarrierEngine(process))
    return option.NPV()


def test_closed_forms_agree_with_quantlib():
    """Its double barriers have no rebate, and need the strike between them."""
    contracts = random_barriers(300, 1, least_sigma=0.15)
    double = np.char.startswith(contracts["barrier_type"], "double")
    contracts["rebate"][double], contracts["strike"][double] = 0, 100
    rows = [
        {name: values[at].item() for name, values in contracts.items() if name != "instrument"} for at in range(300)
    ]
    assert closebell.price(**contracts) == pytest.approx([quantlib(row) for row in rows], abs=1e-8)


def test_closed_forms_agree_with_the_grid_at_negative_rates_too():
    contracts = random_barriers(200, 2)
    contracts["r"] -= 0.06
    contracts["q"] -= 0.05
    assert closebell.price(**contracts) == pytest.approx(closebell.price(**contracts, method="pde"), abs=1e-3)


def test_closed_form_greeks_agree_with_the_grids():
    contract = CALL | LEVELS | {"sigma": 0.25, "barrier_type": BARRIER_TYPES, "rebate": 2, "spot": [[85.01], [100]]}
    on_grid = closebell.greeks(**contract, method="pde", accuracy="high")
    assert closebell.greeks(**contract) == {
        name: pytest.approx(one, rel=2e-3, abs=2e-5) for name, one in on_grid.items()
    }


@pytest.mark.parametrize("sigma", [0, 1e-4])
def test_with_hardly_any_volatility_the_forward_decides(sigma):
    contract = CALL | LEVELS | {"sigma": sigma, "r": 0.1, "q": 0, "rebate": 3, "upper_barrier": [105, 120]}
    assert closebell.price(**contract, barrier_type="up_out") == pytest.approx(
        [3 / 1.05, 100 - 100 * np.exp(-0.1)], abs=1e-6
    )
    assert closebell.price(**contract, barrier_type="double_in") == pytest.approx(
        [100 - 100 * np.exp(-0.1), 3 * np.exp(-0.1)], abs=1e-6
    )


def test_prices_stay_within_their_bounds():
    contracts = random_barriers(3000, 3, least_sigma=1e-4) | {"rebate": 0}
    plain = closebell.price(**{name: contracts[name] for name in (*CALL, "sigma")})
    prices = closebell.price(**contracts)
    assert ((prices >= 0) & (prices <= plain + 1e-9)).all()


@pytest.mark.parametrize(
    ("model", "monitors"), [("black_scholes", 0), ("black_scholes", 4), ("cev", 0), ("heston", 0), ("vg", 0)]
)
def test_a_scenario_may_cross_a_barrier(model, monitors):
    parameters = {name: value for name, value in under(model).items() if name != "model"}
    market = {name: value for name, value in CALL.items() if name != "right"} | parameters
    terms = {"lower_barrier": 85, "upper_barrier": 130, "rebate": 2, "monitors": monitors}
    batch = Batch.of(
        sign=1, barrier_type=[BARRIER_TYPES.index("double_out"), BARRIER_TYPES.index("double_in")], **terms, **market
    )
    factors, needs = np.array([0.0001, 0.85, 1.0, 1.4]), ["dates" if monitors else "continuous"]
    out, knocked_in = find_method(MODELS[model], "barrier", needs=needs).revalue(
        batch, spot_moves(factors, [0, 0]), "fast"
    )
    plain = closebell.price(**CALL | {"spot": 100 * factors}, **under(model))
    if monitors:  # the rebate waits for the first date, and the spot may be back by then
        assert out[0] == pytest.approx(2 * np.exp(-0.05 / 4), abs=1e-4)
        assert knocked_in[1] < plain[1] + 2
    else:
        assert out[[0, 1, 3]].tolist() == [2, 2, 2]
        assert knocked_in[[0, 1, 3]] == pytest.approx(plain[[0, 1, 3]], abs=1e-4)
    single = closebell.price(**CALL, **under(model), **terms, instrument="barrier", barrier_type="double_out")
    assert out[2] == pytest.approx(single, abs=2e-2)


@pytest.mark.parametrize("monitors", [0, 3])
def test_at_expiry_a_barrier_is_its_payoff_or_its_rebate(monitors):
    contract = CALL | LEVELS | {"t": 0, "sigma": 0.2, "rebate": 2, "spot": [110, 140], "monitors": monitors}
    assert closebell.price(**contract, barrier_type=[["up_out"], ["up_in"]]).tolist() == [[10, 2], [2, 40]]


def test_watching_more_often_tends_to_the_shifted_barrier():
    """Broadie, Glasserman and Kou's correction."""
    contract = CALL | LEVELS | {"sigma": 0.25, "barrier_type": "down_out"}
    shifted = closebell.price(**contract | {"lower_barrier": 85 * np.exp(-0.5826 * 0.25 / np.sqrt(250))})
    assert closebell.price(**contract, monitors=250) == pytest.approx(shifted, abs=1e-3)


@pytest.mark.parametrize("model", ["black_scholes", "merton", "nig", "cgmy"])
def test_the_cosine_recursion_agrees_on_discrete_barriers(model):
    contract = CALL | LEVELS | under(model) | {"monitors": 4, "rebate": 1.5, "right": ["call", "put", "call"]}
    contract["barrier_type"] = ["down_out", "up_in", "double_in"]
    assert closebell.price(**contract, method="cos") == pytest.approx(closebell.price(**contract), abs=1e-3)


@pytest.mark.parametrize("model", ["black_scholes", "cev", "vg"])
def test_the_forward_equation_agrees_with_the_backward(model):
    contract = CALL | LEVELS | under(model) | {"strike": [90, 110], "t": [[0.25], [1]], "rebate": 1}
    contract["barrier_type"] = [[["up_out"]], [["down_out"]], [["double_in"]]]
    assert closebell.price(**contract, method="forward") == pytest.approx(
        closebell.price(**contract), abs=5e-3 if model == "vg" else 5e-4
    )


def test_with_no_jumps_or_no_noise_in_the_variance_a_barrier_is_black_scholes():
    contract = CALL | LEVELS | {"barrier_type": ["up_out", "down_in"], "rebate": 1}
    exact = closebell.price(**contract, sigma=0.2)
    merton = closebell.price(**contract, model="merton", sigma=0.2, jump_rate=0, jump_mean=0, jump_vol=0)
    heston = closebell.price(**contract, model="heston", v0=0.04, theta=0.04, kappa=1, sigma=0, rho=0)
    assert (merton, heston) == (pytest.approx(exact, abs=3e-3), pytest.approx(exact, abs=1e-3))


def test_a_heston_barrier_agrees_with_quantlib():
    heston = {"v0": 0.04, "kappa": 2.0, "theta": 0.05, "sigma": 0.35, "rho": -0.6}
    r, q, spot, payoff, exercise = quantlib_terms(CALL)
    option = ql.BarrierOption(ql.Barrier.DownOut, 85.0, 0.0, payoff, exercise)
    option.setPricingEngine(
        ql.FdHestonBarrierEngine(ql.HestonModel(ql.HestonProcess(r, q, spot, *heston.values())), 100, 300, 60)
    )
    assert closebell.price(**CALL, **LEVELS, model="heston", **heston, barrier_type="down_out") == pytest.approx(
        option.NPV(), abs=5e-3
    )


def test_a_variance_gamma_barrier_agrees_with_a_simulation():
    """Of 1,000 steps a year, which miss few crossings: small jumps are rare in this model."""
    rng, (sigma, nu, theta), paths, dt = np.random.default_rng(5), (0.12, 0.2, -0.14), 40_000, 0.25 / 250
    drift, logs, alive = 0.03 + np.log(1 - nu * (theta + sigma**2 / 2)) / nu, np.zeros(paths), np.ones(paths, bool)
    for _ in range(250):
        clock = rng.gamma(dt / nu, nu, paths)
        logs += drift * dt + theta * clock + sigma * np.sqrt(clock) * rng.normal(size=paths)
        alive &= logs > np.log(0.95)
    payoffs = np.exp(-0.05 * 0.25) * alive * np.maximum(105 - 100 * np.exp(logs), 0)
    contract = (
        CALL | LEVELS | {"right": "put", "strike": 105, "t": 0.25, "lower_barrier": 95, "barrier_type": "down_out"}
    )
    assert closebell.price(**contract, **under("vg")) == pytest.approx(
        payoffs.mean(), abs=4 * payoffs.std() / np.sqrt(paths)
    )


def test_a_dividend_can_knock_out():
    contract = CALL | LEVELS | {"sigma": 0.01, "right": "put", "rebate": 2, "dividends": "0.5:20"}
    out, knocked_in = closebell.price(**contract, barrier_type=["down_out", "down_in"])
    assert out == pytest.approx(2 * np.exp(-0.025), abs=1e-3)
    assert knocked_in == pytest.approx(
        closebell.price(**CALL | {"right": "put"}, sigma=0.01, dividends="0.5:20"), abs=1e-3
    )


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"barrier_type": "up"}, "unknown barrier_type 'up'"),
        ({"barrier_type": "up_out", "lower_barrier": 80}, "needs an upper_barrier"),
        ({"barrier_type": "double_in", "lower_barrier": 120, "upper_barrier": 80}, "must be below"),
        ({"barrier_type": "down_in", "lower_barrier": 80, "rebate": -1}, "rebate must be"),
        ({}, "needs barrier_type"),
    ],
)
def test_terms_that_make_no_contract_are_refused(terms, cause):
    with pytest.raises(ValueError, match=cause):
        closebell.price(**CALL, sigma=0.2, instrument="barrier", **terms)


def test_no_barriers_have_no_greeks():
    terms = {"instrument": "barrier", "barrier_type": "down_in", "lower_barrier": 90, "rebate": 1}
    assert closebell.greeks(**terms, right="put", spot=[], strike=100, t=1, sigma=0.2)["delta"].shape == (0,)
