"""Prices on grids. grid_values.csv has figures that were each computed by two or three methods other than ours."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
import QuantLib as ql
from scipy.integrate import quad
from scipy.stats import norm

import closebell
from pricing.batch import Batch, spot_moves
from pricing.catalogue import MODELS, TABLE, find_method
from pricing.inputs import checked
from pricing.methods.grids import default_grid
from pricing.methods.grids.refinement import refined

VALUES = Path(__file__).with_name("grid_values.csv")
BOTH = {"right": ["call", "put"], "spot": 100.0, "strike": 105.0, "t": 1.0, "r": 0.05, "q": 0.02}
PARAMETERS = {
    "black_scholes": {"sigma": 0.25},
    "cev": {"sigma": 2.5, "beta": 0.5},
    "heston": {"v0": 0.04, "kappa": 1.5, "theta": 0.06, "sigma": 0.6, "rho": -0.7},
    "merton": {"sigma": 0.15, "jump_rate": 0.5, "jump_mean": -0.1, "jump_vol": 0.15},
    "vg": {"sigma": 0.12, "nu": 0.2, "theta": -0.14},
    "nig": {"sigma": 0.2, "nu": 0.3, "theta": -0.14},
    "cgmy": {"c": 0.1, "g": 5, "m": 9, "y": 1.4},
    "kluge": {"alpha": 4, "sigma": 1, "beta": 5, "eta": 5, "lambda": 4},
}
FIRST_ORDER = ("implicit", "douglas", "projection", "synthetic_dividend")
DIVIDENDS = [(73 / 365, 1.5), (219 / 365, 2.5)]


def under(model):
    return {"model": model, **PARAMETERS[model]}


def on_grids(instrument):
    rows = [
        (model.name, method.name)
        for model, own, method in TABLE
        if own == instrument and method.handles and not method.estimate
    ]
    return [row for row in dict.fromkeys(rows) if row[0] in PARAMETERS]


def quantlib(right, early, dividends=(), rates=None, vols=None):
    """On BOTH's contract. A term structure is given by days."""
    today, basis = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    r, q = (ql.FlatForward(today, BOTH[name], basis) for name in "rq")
    vol = ql.BlackConstantVol(today, ql.NullCalendar(), 0.25, basis)
    if rates:
        discounts = [1.0, *(np.exp(-rate * days / 365) for days, rate in rates.items())]
        r = ql.DiscountCurve([today + days for days in (0, *rates)], discounts, basis)
    if vols:
        vol = ql.BlackVarianceCurve(today, [today + days for days in vols], list(vols.values()), basis)
    curves = ql.YieldTermStructureHandle(q), ql.YieldTermStructureHandle(r), ql.BlackVolTermStructureHandle(vol)
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100.0)), *curves)
    paid = ql.DividendVector([today + round(time * 365) for time, _ in dividends], [amount for _, amount in dividends])
    exercise = ql.AmericanExercise(today, today + 365) if early else ql.EuropeanExercise(today + 365)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(getattr(ql.Option, right.title()), 105.0), exercise)
    option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, paid, 2920, 800))
    return option.NPV()


@pytest.mark.slow
def test_reference_values_through_a_scan():
    points = closebell.run({"kind": "scan", "points": VALUES})["points"]
    misses = (pl.col("price") - pl.col("expected").cast(float)).abs() / pl.col("tolerance").cast(float)
    assert points.height == len(VALUES.read_text().splitlines()) - 1
    assert points.filter(misses.fill_null(np.inf) > 1).to_dicts() == []


@pytest.mark.parametrize(("model", "method"), on_grids("european"))
def test_every_grid_reprices_europeans(model, method):
    found = closebell.price(**BOTH, **under(model), method=method)
    assert found == pytest.approx(closebell.price(**BOTH, **under(model)), abs=1e-2 if method in FIRST_ORDER else 2e-3)


@pytest.mark.parametrize("model", ["black_scholes", "cev", "vg"])
def test_digitals_on_a_grid(model):
    contract = BOTH | under(model) | {"instrument": "digital"}
    for method in ("pide" if model == "vg" else "pde", "forward"):
        assert closebell.price(**contract, method=method) == pytest.approx(closebell.price(**contract), abs=2e-5)


@pytest.mark.parametrize("method", [method for model, method in on_grids("american") if model == "black_scholes"])
def test_every_way_of_exercising_agrees_with_the_boundary_integral(method):
    contract = BOTH | under("black_scholes") | {"instrument": "american", "r": [0.01, 0.08], "q": [0.07, 0.0]}
    found = closebell.price(**contract, method=method)
    assert found == pytest.approx(closebell.price(**contract), abs=1e-2 if method in FIRST_ORDER else 2e-3)


def test_americans_in_the_corners_agree_with_the_boundary_integral():
    rng, count = np.random.default_rng(7), 200
    t, sigma = np.exp(rng.uniform(np.log([[1 / 365], [0.005]]), np.log([[10], [2]]), (2, count)))
    strike = 100 * np.exp(0.3 * rng.normal(size=count) * np.sqrt(t.clip(0.05, 2)))
    r, q = rng.uniform(-0.04, 0.12, (2, count))
    contract = {"instrument": "american", "right": rng.choice(["call", "put"], count), "spot": 100, "strike": strike}
    found, exact = (closebell.price(**contract, t=t, r=r, q=q, sigma=sigma, method=name) for name in ("pde", "auto"))
    assert np.abs((found - exact) / strike).max() < 1e-5


@pytest.mark.parametrize("method", ["craig_sneyd", "five_point", "douglas", "implicit"])
def test_heston_schemes_price_the_classic_american_put(method):
    """Clarke and Parrott's case."""
    heston = {"model": "heston", "v0": 0.0625, "kappa": 5, "theta": 0.16, "sigma": 0.9, "rho": 0.1}
    found = closebell.price(
        **heston, instrument="american", right="put", spot=10, strike=10, t=0.25, r=0.1, method=method
    )
    assert found == pytest.approx(0.520041, abs=1e-3 if method in FIRST_ORDER else 2e-4)


@pytest.mark.parametrize("model", ["black_scholes", "merton", "vg", "nig", "cgmy"])
def test_the_cosine_recursion_agrees_on_bermudans(model):
    contract = BOTH | under(model) | {"instrument": "bermudan", "exercises": 5, "r": [0.02, -0.01], "q": [0.07, -0.04]}
    assert closebell.price(**contract, method="cos") == pytest.approx(closebell.price(**contract), abs=5e-4)


def test_a_kluge_bermudan_without_spikes_is_a_double_integral():
    alpha, sigma, strike = 2.0, 0.6, 105.0
    variances = sigma**2 * -np.expm1(-2 * alpha * np.array([0.5, 1])) / (2 * alpha)
    sd = np.sqrt(variances[0])

    def at_half_time(x):
        forward = 100 * np.exp(x * np.exp(-alpha / 2) + variances[0] / 2 - variances[1] / 2)
        held = closebell.price(right="put", spot=forward, strike=strike, t=1, sigma=sd) * np.exp(-0.025)
        return max(strike - 100 * np.exp(x - variances[0] / 2), held) * norm.pdf(x, scale=sd)

    kluge = under("kluge") | {"alpha": alpha, "sigma": sigma, "lambda": 0}
    found = closebell.price(**BOTH | {"right": "put", "q": 0.05}, **kluge, instrument="bermudan", exercises=2)
    assert found == pytest.approx(np.exp(-0.025) * quad(at_half_time, -8 * sd, 8 * sd, limit=200)[0], abs=2e-3)


@pytest.mark.parametrize("model", ["black_scholes", "cev", "heston", "vg"])
def test_more_dates_of_exercise_are_worth_more(model):
    contract = BOTH | under(model) | {"right": "put"}
    bermudans = closebell.price(**contract, instrument="bermudan", exercises=[1, 2, 8])
    assert bermudans[0] == pytest.approx(closebell.price(**contract), abs=1e-3)
    assert bermudans[0] < bermudans[1] < bermudans[2] < closebell.price(**contract, instrument="american")
    assert closebell.price(**contract, instrument="bermudan", dates=[0.5]) == pytest.approx(bermudans[1], abs=1e-9)


def test_a_call_that_is_never_exercised_is_exactly_a_european():
    contract = BOTH | under("heston") | {"right": "call", "q": 0}
    assert closebell.price(**contract, instrument="american") == closebell.price(**contract)


@pytest.mark.slow
@pytest.mark.parametrize("instrument", ["european", "american"])
@pytest.mark.parametrize("method", ["auto", "crank_nicolson", "binomial", "trinomial"])
def test_cash_dividends_agree_with_quantlib(instrument, method):
    found = closebell.price(**BOTH, sigma=0.25, instrument=instrument, dividends=DIVIDENDS, method=method)
    expected = [quantlib(right, instrument == "american", DIVIDENDS) for right in BOTH["right"]]
    assert found == pytest.approx(expected, abs=5e-3 if "nomial" in method else 1e-3)


@pytest.mark.parametrize("model", ["black_scholes", "cev", "heston", "merton", "vg"])
def test_parity_holds_net_of_the_dividends(model):
    call, put = closebell.price(**BOTH, **under(model), dividends=DIVIDENDS)
    forward = 100 * np.exp(0.03) - sum(amount * np.exp(0.03 * (1 - time)) for time, amount in DIVIDENDS)
    assert call - put == pytest.approx(np.exp(-0.05) * (forward - 105), abs=2e-4)


@pytest.mark.parametrize(
    ("contract", "expected", "tolerance"),
    [
        ({"spot": 2900, "strike": 2800, "t": 28 / 365, "sigma": 0.2, "dividends": [(27 / 365, 40)]}, 124.3, 0.1),
        (
            {"spot": 100, "strike": 90, "t": 1, "sigma": 0, "r": 0.05, "dividends": [(0.5, 8)]},
            100 - 90 * np.exp(-0.025),
            1e-5,
        ),
        ({"spot": 100, "strike": 90, "t": 0, "sigma": 0.2, "dividends": [(0.5, 8)]}, 10, 0),
        (
            {"right": "put", "spot": 10, "strike": 20, "t": 1, "sigma": 0.2, "r": 0.05, "dividends": [(0.5, 90)]},
            20 * np.exp(-0.025),
            1e-4,
        ),
    ],
)
def test_exercise_around_a_dividend(contract, expected, tolerance):
    assert closebell.price(**{"right": "call", "instrument": "american"} | contract) == pytest.approx(
        expected, abs=tolerance
    )


def test_a_dividend_on_the_day_of_expiry_counts_and_those_outside_do_not():
    contract = BOTH | {"sigma": 0.25}
    assert closebell.price(**contract, dividends="1:3") == pytest.approx(
        closebell.price(**contract | {"strike": 108}), abs=5e-4
    )
    assert (closebell.price(**contract, dividends="-0.1:3|0:3|1.01:3") == closebell.price(**contract)).all()


def test_term_structures_agree_with_quantlib():
    rates, vols = {73: 0.01, 219: 0.08, 400: 0.06}, {146: 0.4, 400: 0.28}
    curves = {
        name: [(days / 365, value) for days, value in given.items()]
        for name, given in {"rates": rates, "vols": vols}.items()
    }
    found = closebell.price(**BOTH | {"r": None}, **curves, instrument="american", dividends=DIVIDENDS)
    assert found == pytest.approx([quantlib(right, True, DIVIDENDS, rates, vols) for right in BOTH["right"]], abs=1e-3)


def test_a_local_volatility_is_cev_and_a_term_structure_where_it_copies_them():
    levels = np.geomspace(5, 500, 400)
    surface = [(1, level, 2.5 / np.sqrt(level)) for level in levels]
    assert closebell.price(**BOTH, model="local_vol", surface=surface) == pytest.approx(
        closebell.price(**BOTH, **under("cev")), abs=3e-4
    )
    by_time = closebell.price(**BOTH, model="local_vol", surface="0.36:100:0.5|0.8:100:0.25")
    assert by_time == pytest.approx(closebell.price(**BOTH, sigma=np.sqrt(0.36 * 0.25 + 0.64 * 0.0625)), abs=3e-4)


def test_the_cev_formula_follows_the_shape_of_the_rates():
    option = BOTH | under("cev") | {"rates": "0.5:0.15|1:0.05"}
    exact, on_a_grid = (closebell.greeks(**option, method=method) for method in ("closed_form", "pde"))
    for name, values in exact.items():
        assert values == pytest.approx(on_a_grid[name], abs=2e-4)


@pytest.mark.parametrize(("c", "g", "m", "t"), [(0.42, 10, 191.2, 3), (2.5, 80, 3, 1)])
def test_lopsided_small_jumps_whose_drift_grows_as_cells_shrink(c, g, m, t):
    option = BOTH | {"model": "cgmy", "c": c, "g": g, "m": m, "y": 1.5, "t": t, "right": "put"}
    assert closebell.price(**option, method="pide") == pytest.approx(closebell.price(**option), abs=2e-3)


def test_an_implied_volatility_takes_the_same_term_structures():
    option = BOTH | {"instrument": "american", "rates": "0.5:0.15|1:0.05", "yields": "0.5:0|1:0.02"}
    assert closebell.implied_vol(**option, price=closebell.price(**option, sigma=0.3)) == pytest.approx(0.3, abs=1e-5)


def test_a_schedule_may_have_gaps_of_nan_or_be_one_date():
    option = BOTH | {"sigma": 0.2, "instrument": "bermudan"}
    expected = closebell.price(**option, dates="0.5", dividends=["0.3:2", None])
    assert closebell.price(**option, dates=0.5, dividends=["0.3:2", np.nan]).tolist() == expected.tolist()


def test_extrapolations_that_agree_by_chance_beside_the_exercise_boundary_are_not_trusted():
    by_level = np.reshape([8.00277, 8.05755, 8.07045, 8.06333, 8.06154], (-1, 1, 1, 1))  # of a call struck at 92
    solver = default_grid(MODELS["heston"], "american").solver
    value, _ = refined(lambda _, level: by_level[level], np.array([92.0]), solver, "standard", np.array([8.0]))
    assert value.item() == pytest.approx(8.061, abs=1e-3)


def test_a_constant_leverage_scales_hestons_variance():
    scaled = under("heston") | {"v0": 0.09, "theta": 0.135, "sigma": 0.9}
    found = closebell.price(**BOTH, **under("heston") | {"model": "slv"}, leverage="1:100:1.5")
    assert found == pytest.approx(closebell.price(**BOTH, **scaled), abs=2e-3)


def test_a_cev_call_that_can_run_off_is_its_plain_expected_payoff():
    contract = BOTH | {"model": "cev", "right": "call", "t": [0.3, 9], "beta": [2, 1.3], "sigma": [0.006, 0.15]}
    assert closebell.price(**contract, method="pde") == pytest.approx(closebell.price(**contract), abs=1e-3)


@pytest.mark.parametrize(("model", "instrument"), [("cev", "european"), ("heston", "european"), ("vg", "american")])
def test_one_forward_solve_prices_all_strikes_and_expiries(model, instrument):
    contract = (
        BOTH
        | under(model)
        | {"instrument": instrument, "right": "put", "strike": [85, 100, 110], "t": [[0.1], [0.5], [2]]}
    )
    assert closebell.price(**contract, method="forward") == pytest.approx(closebell.price(**contract), abs=3e-3)


def test_a_far_strike_keeps_its_tail():
    contract = under("vg") | {"right": "put", "spot": 100, "strike": [30, 50], "t": 0.25, "nu": 0.8, "theta": -0.3}
    assert closebell.price(**contract, method="pide") == pytest.approx(closebell.price(**contract), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "method"), [("black_scholes", "pde"), ("heston", "craig_sneyd"), ("vg", "pide"), ("kluge", "pide")]
)
def test_greeks_and_scenarios_are_those_of_the_exact_method(model, method):
    contract = BOTH | under(model) | {"right": "put"}
    found, exact = closebell.greeks(**contract, method=method), closebell.greeks(**contract)
    assert found == {name: pytest.approx(value, rel=3e-3) for name, value in exact.items()}
    batch = Batch.of(sign=-1, **{name: value for name, value in contract.items() if name not in ("right", "model")})
    moves = spot_moves([0.6, 0.93, 1, 1.3], [0])
    on_grid, expected = (
        find_method(MODELS[model], "european", name).revalue(batch, moves, "standard") for name in (method, "auto")
    )
    assert on_grid == pytest.approx(expected, abs=2e-3)


def test_greeks_with_dividends_are_bumps_of_the_price():
    contract = BOTH | {"instrument": "american", "sigma": 0.25, "dividends": DIVIDENDS}

    def moved(**inputs):
        return closebell.price(**contract | inputs, accuracy="high")

    def delta(spot):
        return closebell.greeks(**contract | {"spot": spot}, accuracy="high")["delta"]

    up, down, later = moved(spot=100.5), moved(spot=99.5), [(time - 1 / 365, amount) for time, amount in DIVIDENDS]
    expected = {"price": moved(), "delta": up - down, "gamma": delta(100.5) - delta(99.5)}
    expected |= {"vega": moved(sigma=0.255) - moved(sigma=0.245), "rho": 5 * (moved(r=0.051) - moved(r=0.049))}
    expected["theta"] = moved(t=364 / 365, dividends=later) - moved()
    assert closebell.greeks(**contract) == {name: pytest.approx(value, rel=3e-3) for name, value in expected.items()}


def test_a_day_later_a_bermudan_keeps_its_calendar():
    contract = BOTH | {"instrument": "bermudan", "sigma": 0.25, "right": "put", "strike": 130}
    later = closebell.price(**contract | {"t": 364 / 365}, dates=np.array([0.25, 0.5, 0.75]) - 1 / 365)
    greeks = closebell.greeks(**contract, exercises=4)
    assert greeks["price"] + greeks["theta"] == pytest.approx(later, abs=1e-6)


@pytest.mark.parametrize("instrument", ["european", "american"])
def test_implied_volatilities_use_the_same_dividends(instrument):
    rng = np.random.default_rng(3)
    contract = {
        "instrument": instrument,
        "right": rng.choice(["call", "put"], 60),
        "spot": 100,
        "r": 0.04,
        "dividends": DIVIDENDS,
    }
    contract |= {"strike": rng.uniform(88, 112, 60), "t": rng.uniform(0.1, 2, 60)}
    sigma = rng.uniform(0.2, 1, 60)
    assert closebell.implied_vol(price=closebell.price(**contract, sigma=sigma), **contract) == pytest.approx(
        sigma, abs=2e-5
    )
    contract |= {"right": "put", "strike": 110, "t": 1}
    _, reasons = closebell.implied_vol(price=[5, 111], **contract, reasons=True)
    assert "below" in reasons[0]
    assert "above" in reasons[1]


def test_a_row_does_not_depend_on_its_neighbours():
    contract = BOTH | {"instrument": "american", "sigma": 0.25, "right": "put"}
    together = closebell.price(**contract | {"t": [1, 0.3, 4]}, dividends=["0.5:2", "0.1:1|0.2:1", "1:1|2:1|3:1"])
    assert together[0] == pytest.approx(closebell.price(**contract, dividends="0.5:2"), abs=1e-12)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("dividends", "0.5", "needs entries like time:amount"),
        ("dividends", "0.5:1,5", "'0.5:1,5'"),
        ("dividends", "0.5:-1", "negative"),
        ("dividends", "0.5:nan", "needs entries"),
        ("rates", "1:5", "write 5% as 0.05"),
        ("vols", "1:0.3|2:0.1", "falls with time"),
    ],
)
def test_a_bad_schedule_is_named(name, text, cause):
    given = {key: np.array([1.0]) for key in ("sign", "spot", "strike", "t", "r", "q", "sigma")}
    (fault,) = checked(MODELS["black_scholes"], "european", given | {name: np.array([text], object)})[1].values()
    assert fault.startswith(name)
    assert cause in fault


@pytest.mark.parametrize(
    ("inputs", "cause"),
    [
        ({"dividends": "0.5:1", "method": "closed_form"}, "with cash dividends .* cannot do this; use auto, pde"),
        ({"dividends": "0.5:1", **under("kluge"), "method": "pide"}, "cannot do this; use auto, monte_carlo"),
        ({"dividends": "0.5:1", "rates": "0.5:0.1|1:0.05", "method": "binomial"}, "term structures .* cannot do this"),
        ({"instrument": "american", "method": "binomial", "steps": 1_000_000}, "too large"),
        ({**under("heston"), "nodes": 20_000, "factor_nodes": 1000}, "too large"),
        ({"instrument": "bermudan"}, "needs exercises"),
        ({"instrument": "bermudan", "exercises": 2.5}, "whole number"),
        ({"instrument": "bermudan", "exercises": 2, "dates": "0.5"}, "not both"),
    ],
)
def test_what_cannot_be_priced_is_refused(inputs, cause):
    with pytest.raises(ValueError, match=cause):
        closebell.price(**BOTH | {"sigma": 0.2} | inputs)


def test_the_exercise_boundary_is_where_time_value_ends():
    fixed = BOTH | under("black_scholes") | {"instrument": "american"}
    del fixed["right"]
    found = closebell.run({"kind": "scan", "fixed": fixed, "grid": {"right": ["put", "call"]}, "boundaries": True})[
        "boundaries"
    ]
    for point, right, side, other, outwards in ((1, "put", "upper", "lower", 1), (2, "call", "lower", "upper", -1)):
        own, sign = found.filter(point=point), -outwards
        assert (own.height, own[other].count()) == (20, 0)
        spots = own[side].to_numpy() * (1 + outwards * np.array([[-0.004], [0.004]]))
        prices = closebell.price(
            **fixed | {"right": right, "spot": spots, "t": 1 - own["time"].to_numpy()}, accuracy="high"
        )
        inside, outside = prices - sign * (spots - 105)
        assert inside.max() < 1e-9 < outside.min()


def test_a_later_boundary_has_the_rate_and_volatility_that_are_left():
    put = {"model": "black_scholes", "instrument": "american", "right": "put", "spot": 100, "strike": 100, "t": 1}
    shaped, flat = (
        closebell.run({"kind": "scan", "fixed": put | market, "boundaries": True})["boundaries"].filter(
            pl.col("time") > 0.5
        )
        for market in ({"rates": "0.5:0.02|1:0.05", "vols": f"0.5:0.4|1:{0.1**0.5}"}, {"r": 0.08, "sigma": 0.2})
    )
    assert shaped["upper"].count() == shaped.height > 0
    assert shaped["upper"].to_list() == pytest.approx(flat["upper"].to_list(), rel=2e-3)


def test_regions_of_negative_rates_and_of_a_dividend(write):
    rows = ["put,-0.01,-0.04,", "call,0.03,0,0.5:4"]
    fixed = {"instrument": "american", "spot": 100, "strike": 100, "t": 1, "model": "black_scholes", "sigma": 0.1}
    job = {
        "kind": "scan",
        "points": write("points.csv", "right,r,q,dividends", *rows),
        "fixed": fixed,
        "boundaries": True,
    }
    found = closebell.run(job)["boundaries"].filter("exercised")
    assert found.filter(point=1).row(-1, named=True) | {"time": 0} == pytest.approx(
        {"point": 1, "time": 0, "exercised": True, "lower": 25, "upper": 99}, rel=0.01
    )
    ((time, lower),) = found.filter(point=2).select("time", "lower").rows()
    held = closebell.price(right="call", spot=lower - 4, strike=100, t=0.5, r=0.03, sigma=0.1)
    assert (time, held) == (0.5, pytest.approx(lower - 100, abs=0.1))
