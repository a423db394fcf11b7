"""The formulas of the models of rates, against QuantLib, published figures and each other."""

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad

import closebell
from pricing.errors import PricingError
from pricing.rates.catalogue import RATE_MODELS
from pricing.rates.components import principal_components
from pricing.rates.contracts import Swaptions
from pricing.rates.decay import joint_memory
from tests.rate_models import AFFINE, CURVE, INPUTS, SWAPTION, factors

TODAY, DAYS = ql.Date(15, 1, 2020), ql.Thirty360(ql.Thirty360.BondBasis)
NAMES = ("r0", "kappa", "theta", "sigma")
VASICEK, CIR = (0.0309, 0.1153, 0.0532, 0.0028), (0.0309, 0.0912, 0.0589, 0.043)  # Hirsa's fits of 2008-10-29


def named(values):
    return dict(zip(NAMES, values, strict=True))


def formula(model, **inputs):
    return closebell.price(model=model, method=RATE_MODELS[model].method, **inputs)


def day(years):
    return TODAY + ql.Period(round(12 * years), ql.Months)


@pytest.fixture
def curve():
    """CURVE, on a calendar where every month is a twelfth of a year."""
    times, rates = np.array([entry.split(":") for entry in CURVE["rates"].split("|")], float).T
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = TODAY
        yield ql.YieldTermStructureHandle(
            ql.DiscountCurve([TODAY, *map(day, times)], [1, *np.exp(-times * rates)], DAYS)
        )
    ql.IndexManager.instance().clearHistories()


def schedule(start, end, months):
    period, roll = ql.Period(months, ql.Months), ql.Unadjusted
    return ql.Schedule(day(start), day(end), period, ql.NullCalendar(), roll, roll, ql.DateGeneration.Backward, False)


def index(curve, months):
    period = ql.Period(months, ql.Months)
    return ql.IborIndex("test", period, 0, ql.USDCurrency(), ql.NullCalendar(), ql.Unadjusted, False, DAYS, curve)


def swap(curve, right, start, end, strike):
    side, legs = ql.Swap.Payer if right == "payer" else ql.Swap.Receiver, (schedule(start, end, m) for m in (6, 3))
    return ql.VanillaSwap(side, 1, next(legs), strike, DAYS, next(legs), index(curve, 3), 0, DAYS)


def worth(instrument, engine):
    instrument.setPricingEngine(engine)
    return instrument.NPV()


def quote(value):
    return ql.QuoteHandle(ql.SimpleQuote(value))


@pytest.mark.parametrize("right", ["call", "put"])
def test_bonds_and_their_options_are_quantlibs(right, curve):
    kind = ql.Option.Call if right == "call" else ql.Option.Put
    cases = [
        ("vasicek", named(VASICEK), ql.Vasicek(*VASICEK)),
        ("cir", named(CIR), ql.CoxIngersollRoss(*(CIR[at] for at in (0, 2, 1, 3)))),
        ("hull_white", INPUTS["hull_white"], ql.HullWhite(curve, 0.1, 0.02)),
    ]
    for model, inputs, theirs in cases:
        for t, maturity, strike in (1, 3, 0.93), (5, 10, 0.8):
            option = {"instrument": "bond_option", "right": right, "t": t, "maturity": maturity, "strike": strike}
            expected = theirs.discountBondOption(kind, strike, t, maturity)
            assert closebell.price(model=model, **option, **inputs) == pytest.approx(expected, abs=1e-11)
        bond = closebell.price(model=model, instrument="zero_bond", t=30, **inputs)
        assert bond == pytest.approx(theirs.discount(30), rel=1e-11)


@pytest.mark.parametrize(
    ("model", "values", "basis_points"),
    [
        ("vasicek", VASICEK, (17.806, 73.6293)),
        ("vasicek", (0.002, 0.1717, 0.067, 0.0009), (5.4719, 16.5437)),
        ("cir", CIR, (50.5446, 256.7353)),
    ],
)
def test_swaptions_at_the_books_parameters(model, values, basis_points):
    contracts = {"instrument": "swaption", "right": "payer", "t": [1, 10], "tenor": [2, 10], "strike_offset": 0}
    assert 1e4 * closebell.price(model=model, **contracts, **named(values)) == pytest.approx(basis_points, abs=1e-4)


@pytest.mark.parametrize(("right", "start", "strike"), [("payer", 2, 0.04), ("receiver", 2.25, 0.02)])
def test_swaptions_are_quantlibs(right, start, strike, curve):
    theirs = ql.Swaption(swap(curve, right, start, 7, strike), ql.EuropeanExercise(day(2)))
    ours = {"instrument": "swaption", "right": right, "t": 2, "start": start, "maturity": 7, "strike": strike}
    engines = {
        "hull_white": ql.JamshidianSwaptionEngine(ql.HullWhite(curve, 0.1, 0.02)),
        "black": ql.BlackSwaptionEngine(curve, quote(0.3), DAYS, 0.01),
        "normal": ql.BachelierSwaptionEngine(curve, quote(0.01), DAYS),
    }
    for model, engine in engines.items():
        assert closebell.price(model=model, **ours, **INPUTS[model]) == pytest.approx(worth(theirs, engine), abs=2e-8)


def test_two_normal_factors_are_quantlibs_g2(curve):
    inputs, times = INPUTS["vasicek2"], np.arange(1, 21) / 2
    bonds = closebell.price(model="vasicek2", instrument="zero_bond", t=times, **inputs)
    own = ql.YieldTermStructureHandle(ql.DiscountCurve([TODAY, *map(day, times)], [1, *bonds], DAYS))
    theirs = ql.Swaption(swap(own, "payer", 2, 7, 0.04), ql.EuropeanExercise(day(2)))
    expected = worth(theirs, ql.G2SwaptionEngine(ql.G2(own, 0.05, 0.012, 0.9, 0.02, -0.8), 10, 2000))
    assert closebell.price(model="vasicek2", **SWAPTION, **inputs) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("instrument", ["cap", "floor"])
@pytest.mark.parametrize("terms", [{}, {"start": 1}, {"start": -5 / 12, "fixing": 0.031}], ids=str)
def test_caps_and_floors_are_quantlibs(instrument, terms, curve):
    start, rate = terms.get("start", 0.25), index(curve, 3)
    end = start + 4
    rate.addFixing(day(-2 / 12), 0.031)
    theirs = (ql.Cap if instrument == "cap" else ql.Floor)(ql.IborLeg([1], schedule(start, end, 3), rate), [0.028])
    ours = {"instrument": instrument, "t": end, "strike": 0.028, **terms}
    black = ql.BlackCapFloorEngine(curve, quote(0.3), DAYS, 0.01)
    normal = ql.ConstantOptionletVolatility(TODAY, ql.NullCalendar(), ql.Unadjusted, 0.01, DAYS, ql.Normal)
    engines = {
        "hull_white": ql.AnalyticCapFloorEngine(ql.HullWhite(curve, 0.1, 0.02), curve),
        "black": black,
        "normal": ql.BachelierCapFloorEngine(curve, ql.OptionletVolatilityStructureHandle(normal)),
    }
    for model, engine in engines.items():
        assert closebell.price(model=model, **ours, **INPUTS[model]) == pytest.approx(worth(theirs, engine), abs=1e-10)
    price = worth(theirs, black)
    assert closebell.price(model="lmm", **ours, **INPUTS["black"]) == pytest.approx(price, abs=1e-12)
    assert closebell.implied_vol(model="black", price=price, shift=0.01, **ours, **CURVE) == pytest.approx(0.3, 1e-9)


def test_a_running_swap_and_a_coupon_bond_are_quantlibs(curve):
    index(curve, 3).addFixing(day(-1 / 12), 0.031)
    start, end = -10 / 12, 50 / 12
    theirs = worth(swap(curve, "receiver", start, end, 0.035), ql.DiscountingSwapEngine(curve))
    terms = {"right": "receiver", "t": end, "strike": 0.035, "fixing": 0.031, "float_frequency": 4, "notional": 100}
    for given in terms, terms | {"start": start}:
        assert closebell.price(model="ho_lee", instrument="swap", **given, **INPUTS["ho_lee"]) == pytest.approx(
            100 * theirs, abs=1e-11
        )
    bond = worth(ql.FixedRateBond(0, 1, schedule(start, end, 6), [0.05], DAYS), ql.DiscountingBondEngine(curve))
    ours = closebell.price(model="ho_lee", instrument="coupon_bond", t=end, coupon=0.05, **INPUTS["ho_lee"])
    assert ours == pytest.approx(bond, abs=1e-13)


def test_an_option_on_a_bond_under_black_has_the_prices_volatility():
    option = {"instrument": "bond_option", "right": "put", "t": 1, "maturity": 3, "strike": 0.93, "r": 0.03}
    expected = ql.blackFormula(ql.Option.Put, 0.93, np.exp(-0.06), 0.04, np.exp(-0.03))
    assert closebell.price(model="black", sigma=0.04, **option) == pytest.approx(expected, abs=1e-14)


def test_an_option_on_a_coupon_bond_at_par_is_a_swaption():
    option = {"instrument": "bond_option", "right": "put", "t": 2, "maturity": 7, "strike": 1, "coupon": 0.04}
    for model in "cir", "cir2", "lmm", "hjm_sqrt":
        assert formula(model, **option, **INPUTS[model]) == pytest.approx(formula(model, **SWAPTION, **INPUTS[model]))


def test_a_caplet_of_the_market_model_is_blacks_at_the_mean_variance():
    caplet = {"instrument": "cap", "start": 9.75, "t": 10, "strike": 0.05}
    variance = quad(lambda ahead: (0.15 + (0.05 + 0.2 * ahead) * np.exp(-0.7 * ahead)) ** 2, 0, 9.75)[0]
    expected = closebell.price(model="black", sigma=np.sqrt(variance / 9.75), shift=0.01, **caplet, **CURVE)
    assert closebell.price(model="lmm", **caplet, **INPUTS["lmm"]) == pytest.approx(expected, rel=1e-10)


def random_contracts(count, discount, seed=0):
    random = np.random.default_rng(seed)
    expiry, periods = random.choice([0, 1 / 365, 0.3, 1, 10], count), random.choice([1, 4, 20], count)
    times = (expiry + random.choice([0, 0.01], count))[:, None] + np.minimum(np.arange(21), periods[:, None]) / 2
    contracts = Swaptions(random.choice([1.0, -1.0], count), np.zeros(count), expiry, times, np.diff(times))
    offsets = random.choice([0, 0, 0.001, -0.001, 0.01, -0.01, 0.1, -0.1], count)
    return contracts._replace(strike=contracts.annuity_and_forward(discount)[1] + offsets)


@pytest.mark.parametrize(("model", "count", "sigmas"), [("cir", 2, 1), ("cir", 3, 1), ("vasicek", 3, 0.05 / 3**0.5)])
def test_alike_factors_add_up_to_one(model, count, sigmas):
    """Down to no reversion and no volatility, and far beyond Feller's limit."""
    random, one = np.random.default_rng(1), RATE_MODELS[model]
    choices = [0.001, 0.03], [0, 1e-9, 0.05, 5], [0, 0.05], [0, 1e-9, 1e-3, 0.05, 0.5]
    r0, kappa, theta, sigma = (random.choice(own, 200) for own in choices)
    whole = named((r0, kappa, theta, sigma * (1 if model == "cir" else 0.05)))
    parts = factors(*[(r0 / count, kappa, theta / count, sigma * sigmas)] * count)
    contracts = random_contracts(200, lambda times: one.discount(whole, times))
    found = RATE_MODELS[f"{model}{count}"].swaptions(parts, contracts)
    assert found == pytest.approx(one.swaptions(whole, contracts), abs=2e-8)


def test_the_affine_models_hold_the_simpler_ones():
    two = {"kappa11": 0.05, "kappa22": 0.9, "x1": 0.02, "x2": 0.01, "b_gamma1": -0.0015, "b_gamma2": -0.009}
    two |= {"sigma11": 0.012, "sigma21": -0.016, "sigma22": 0.012}
    contracts = SWAPTION | {"strike": [0.02, 0.04]}
    expected = closebell.price(model="vasicek2", **contracts, **INPUTS["vasicek2"])
    assert closebell.price(model="affine", **contracts, **two) == pytest.approx(expected, abs=1e-12)
    still = closebell.price(model="affine_sv", kappa=1, lambda_=0, **contracts, **two)
    assert still == pytest.approx(expected, abs=2e-8)
    # With rho 1 and the same reversion, x moves as its variance does: a CIR rate.
    root = {"x1": 0.03, "v0": 0.03, "kappa11": 0.3, "kappa": 0.3, "theta": 0.05, "b_gamma1": -0.015, "rho1": 1}
    found = closebell.price(model="affine_sv", sigma11=0.08, lambda_=0.08, **root, **contracts)
    assert found == pytest.approx(closebell.price(model="cir", **named((0.03, 0.3, 0.05, 0.08)), **contracts), abs=2e-8)


def test_normal_hjm_with_one_factor_is_hull_white():
    for kappa, tolerance in (0, 1e-12), (0.1, 2e-4):  # the lattice of quarters
        ours, theirs = (
            closebell.price(model=name, kappa=kappa, sigma=0.01, **SWAPTION, **CURVE)
            for name in ("hjm_normal", "hull_white")
        )
        assert ours == pytest.approx(theirs, rel=tolerance)


@pytest.mark.parametrize("name", RATE_MODELS)
def test_payers_less_receivers_are_swaps_and_no_volatility_leaves_the_payoff(name):
    model, inputs, strikes = RATE_MODELS[name], INPUTS[name], np.array([0.025, 0.06])
    swaps = closebell.price(model=name, **inputs, **SWAPTION | {"instrument": "swap", "start": 2, "strike": strikes})
    payers, receivers = formula(name, **inputs, **SWAPTION | {"right": [["payer"], ["put"]], "strike": strikes})
    assert payers - receivers == pytest.approx(swaps, abs=1e-12)
    assert (np.minimum(payers, receivers) > 0).all()
    for size in 0, 1e-9:
        calm = inputs | {one: size for one in model.names if one.startswith(("sigma", "vol_")) and one in inputs}
        calm |= {"sigma": size} if "sigma" in model.names else {}
        swaps = closebell.price(model=name, **calm, **SWAPTION | {"instrument": "swap", "start": 2, "strike": strikes})
        assert formula(name, **calm, **SWAPTION | {"strike": strikes}) == pytest.approx(swaps.clip(0), abs=1e-12)


@pytest.mark.parametrize("name", RATE_MODELS)
def test_a_guess_prices_and_padding_changes_nothing(name):
    model = RATE_MODELS[name]
    values = model.guess(0.01, 0.03, lambda low, high, name="": (low + high) / 2)
    assert all(one.span.low <= values[one.name] <= one.span.high for one in model.parameters if one.name in values)
    times = np.array([[0.26, 0.76, 0.76, 0.76], [0.5, 1, 1.5, 2]])
    both = Swaptions(np.array([1.0, -1.0]), np.full(2, 0.03), np.array([0.25, 0.5]), times, np.diff(times))
    first = both.take(slice(1))._replace(times=times[:1, :2], accruals=np.diff(times[:1, :2]))
    together, alone = (model.swaptions(values, own, lambda t: np.exp(-0.03 * t)) for own in (both, first))
    assert together[0] == pytest.approx(alone[0], rel=1e-6)
    assert (together > 0).all()


def test_the_integrals_of_decay_keep_their_digits():
    for first, second, t in (0.0, 0.0, 30), (1e-9, 2.0, 5), (0.019, 0.0, 10), (0.011, 0.01, 10), (-0.05, -0.05, 20):

        def product(s, speeds=(first, second)):
            return np.prod([-np.expm1(-speed * s) / speed if speed else s for speed in speeds])

        assert joint_memory(first, second, t) == pytest.approx(quad(product, 0, t)[0], rel=1e-12)


@pytest.mark.parametrize(("model", "low", "high"), [("black", 0.1, 2), ("normal", 0.003, 0.05)])
def test_volatilities_come_back_from_their_prices(model, low, high):
    random = np.random.default_rng(2)
    sigma, offsets = random.uniform(low, high, 300), random.uniform(-0.01, 0.01, 300)
    terms = {"instrument": random.choice(["cap", "floor", "swaption"], 300), "right": "receiver", "r": 0.03}
    terms |= {"t": 1, "start": 1, "tenor": random.integers(1, 10, 300), "strike_offset": offsets, "notional": -50}
    prices = closebell.price(model=model, sigma=sigma, **terms)
    assert closebell.implied_vol(model=model, price=prices, **terms) == pytest.approx(sigma, rel=1e-8)


def test_a_price_that_no_volatility_gives_has_a_reason():
    terms = SWAPTION | {"strike": [0.01, 0.04, -0.01, 0.04, 0.04], "t": [2, 2, 2, 0, 2], "r": 0.03}
    sigma, why = closebell.implied_vol(model="black", price=[0.01, 0.5, 0.3, 0.01, np.nan], reasons=True, **terms)
    assert np.isnan(sigma).all()
    assert all(map(str.__contains__, why, ["below", "unbounded", "give a shift", "no time is left", "missing"]))


def test_rho_and_vega_are_the_slopes_of_the_price():
    bond = closebell.greeks(model="cir", instrument="zero_bond", t=7, **named(CIR))
    assert bond["rho"] == pytest.approx(-0.07 * bond["price"], rel=1e-6)
    inputs = {"kappa": 0.1, "sigma": 0.01, "r": 0.03}
    found = closebell.greeks(model="hull_white", **SWAPTION, **inputs)
    for greek, name in ("rho", "r"), ("vega", "sigma"):
        moved = inputs | {name: inputs[name] + np.array([1e-6, -1e-6])}
        up, down = closebell.price(model="hull_white", **SWAPTION, **moved)
        assert found[greek] == pytest.approx((up - down) / 2e-4, rel=1e-4)
    # To move both today's rate and its level is to move the whole curve.
    up, down = closebell.price(model="affine", **SWAPTION, **AFFINE | {"a_r": [0.0401, 0.0399]})
    assert closebell.greeks(model="affine", **SWAPTION, **AFFINE)["rho"] == pytest.approx(50 * (up - down), rel=1e-9)


@pytest.mark.parametrize(
    ("model", "changes", "cause"),
    [
        ("cir", {"r0": -0.01}, "r0 must be from 0"),
        ("cir", {"r": 0.03}, "unknown parameter 'r'"),
        ("ho_lee", {"rates": None}, "needs today's curve"),
        ("ho_lee", {"right": "p"}, "unknown right 'p'"),
        ("ho_lee", {"start": 1}, "start must not be before t"),
        ("ho_lee", {"maturity": 8}, "maturity and tenor disagree"),
        ("ho_lee", {"tenor": [5, 0]}, r"at index \(1,\): maturity must be after"),
        ("ho_lee", {"strike_offset": 0}, "either strike or strike_offset"),
        ("ho_lee", {"instrument": "swap"}, "to begin later, give start"),
        ("ho_lee", {"instrument": "swap", "start": -0.1}, "needs its fixing"),
        ("ho_lee", {"instrument": "cap", "start": 1, "fixing": 0.03}, "has not started"),
        ("ho_lee", {"instrument": "cap", "t": None, "tenor": 0.25}, "only period fixes today"),
        ("ho_lee", {"method": "lewis"}, "use auto, jamshidian, monte_carlo"),
        ("vasicek3", {"rho23": 0.9}, "no three factors"),
        ("affine", {"sigma33": 0.01}, "needs kappa33"),
        ("hjm_sqrt", {"loadings": "2:0.1|1:0.1"}, "times that rise"),
        ("lmm", {"reduction": "control"}, "reductions auto, none and antithetic"),
    ],
)
def test_faults_are_named(model, changes, cause):
    with pytest.raises((closebell.InputError, PricingError), match=cause):
        closebell.price(model=model, **INPUTS[model] | SWAPTION | changes)


@pytest.mark.parametrize("model", ["black", "lmm", "hjm_sqrt", "hjm_lognormal"])
@pytest.mark.parametrize("simulated", [False, True])
def test_a_model_of_positive_rates_has_no_price_at_negative_ones(model, simulated):
    method = "monte_carlo" if simulated else RATE_MODELS[model].method
    with pytest.warns(UserWarning, match="above zero"):
        assert np.isnan(closebell.price(model=model, method=method, sigma=0.1, r=-0.01, paths=64, **SWAPTION))


def test_principal_components_recover_the_factors_of_a_history():
    tenors, years = np.array([1.0, 2, 5, 10]), np.arange(4001) / 365
    truth = np.array([[0.01, 0.01, 0.01, 0.01], [0.004, 0.002, -0.002, -0.004]])
    forwards = 0.2 + np.cumsum(np.random.default_rng(3).normal(0, 365**-0.5, (4001, 2)), axis=0) @ truth
    zero_rates = np.cumsum(forwards * np.diff(tenors, prepend=0), axis=1) / tenors
    found = principal_components("hjm_normal", years, tenors, zero_rates, 2)
    assert found.loadings[:, 0] == pytest.approx([0.5, 1.5, 3.5, 7.5])
    assert np.abs(found.loadings[:, 1:].T) == pytest.approx(np.abs(truth), abs=4e-4)
    assert found.shares == pytest.approx([10 / 11, 1 / 11], abs=0.01)
    relative = principal_components("hjm_lognormal", years, tenors, zero_rates, 1).loadings[:, 1]
    assert relative == pytest.approx(0.01 / forwards.mean(axis=0), rel=0.1)
    with pytest.raises(PricingError, match="above zero"):
        principal_components("hjm_sqrt", years, tenors, zero_rates - 1, 1)


@pytest.mark.parametrize("model", [name for name in INPUTS if name != "normal"])
def test_an_option_that_expires_with_its_bond_is_on_the_last_payment(model):
    terms = {"right": ["call", "put", "put", "call"], "strike": [0.9, 0.9, 1.1, 1], "coupon": [0, 0, 0, 0.06]}
    prices = formula(model, instrument="bond_option", t=2, maturity=2, **terms, **INPUTS[model])
    bond = closebell.price(model=model, instrument="zero_bond", t=2, **INPUTS[model])
    assert prices == pytest.approx(bond * np.array([0.1, 0, 0.1, 0.03]), abs=1e-14)
