"""The methods that are asked for by name.

Figures marked "book" are for the tables of chapter 2 of Hirsa's Computational Methods in Finance, as corrected by
independent high-precision integrals. Those marked "post" are for the example of "Moment Matching Option Pricing".
"""

import math
import subprocess
import sys
from pathlib import Path

import mpmath as mp
import numpy as np
import polars as pl
import pytest
import QuantLib as ql
from scipy.optimize import brentq
from scipy.special import ndtr

import closebell
from pricing.batch import Batch, spot_moves
from pricing.catalogue import MODELS, find_method
from pricing.costs import TASK_SECONDS, cost
from pricing.errors import PricingError
from pricing.kernels.transform import VALUE
from pricing.methods.classic import FOR_ANY_MODEL, FOR_HESTON, controls, expansions
from pricing.methods.classic.fitted_laguerre import FREQUENCIES, SIZES, TABLE, fitted_rules
from pricing.methods.classic.laguerre import PLAIN_SIZES, gauss_laguerre
from pricing.methods.classic.rules import TOLERANCES, Rule
from pricing.models.laws import Law, slices_of
from scheduler.scan.plan import _task_size
from scheduler.scan.request import ScanRequest
from tests.arrays import assert_array_equal
from workers.version import code_version

NUMERICAL = [name for name, rule in FOR_HESTON.items() if rule.converges]
NUMERICAL_FOR_ANY = [name for name in NUMERICAL if name in FOR_ANY_MODEL]
EXPANSIONS = ["corrado_su_3", "corrado_su", "rubinstein"]
INSTRUMENTS = ["european", "digital", "power"]
WITH_TRANSFORMS = [name for name, model in MODELS.items() if model.log_moments]

HESTON = {"v0": 0.04, "kappa": 2, "theta": 0.04, "sigma": 0.5, "rho": -0.7}
LONG_HESTON = {"v0": 0.0175, "kappa": 1.5768, "theta": 0.0398, "sigma": 0.5751, "rho": -0.5711}
WILD_HESTON = {"v0": 0.01, "kappa": 0.5, "theta": 0.02, "sigma": 3, "rho": -0.7}
VG = {"sigma": 0.12, "nu": 0.2, "theta": -0.14}
KLUGE = {"alpha": 4, "sigma": 1, "beta": 5, "eta": 5, "lambda": 4}


def options(**columns):
    return Batch.of(**{"sign": 1, "spot": 100, "strike": 100, "t": 1, "r": 0, "q": 0, "power": 2} | columns)


def method(name, model, instrument="european"):
    return find_method(MODELS[model], instrument, name)


def price(name, model, instrument="european", accuracy="standard", **columns):
    return method(name, model, instrument).price(options(**columns), accuracy)


def law_of(model, stretch=1.0, origin=0.0, **columns):
    return Law.of(slices_of(MODELS[model], options(**columns), np.array([stretch]), origin), 0)


BOOK = {
    "2.1": ("black_scholes", {"sigma": 0.3, "t": 1, "r": 0.05, "strike": 90}, [19.697442]),
    "2.2": ("heston", HESTON | {"t": 0.5, "r": 0.03, "strike": 90}, [13.202282]),
    "2.6": ("heston", LONG_HESTON | {"t": 10, "strike": [80, 100, 120]}, [32.580820, 22.318946, 14.805798]),
    "2.7": ("vg", VG | {"t": 1, "r": 0.1, "strike": [90, 100, 120]}, [19.099355, 11.370028, 1.921092]),
    "2.12": (
        "cgmy",
        {"c": 2, "g": 5, "m": 10, "y": 0.5, "t": 0.5, "r": 0.03, "strike": [100, 200]},
        [12.845562, 0.176409],
    ),
}


@pytest.mark.parametrize("table", BOOK)
@pytest.mark.parametrize("name", NUMERICAL_FOR_ANY)
def test_the_books_tables(name, table):
    model, columns, expected = BOOK[table]
    assert price(name, model, **columns) == pytest.approx(expected, abs=6e-7)


@pytest.mark.parametrize("name", ["fft", "frfft", "exponential_fitting"])
def test_the_books_slowly_decaying_variance_gamma(name):
    found = price(name, "vg", **VG, t=1 / 12, r=0.1, strike=[60, 90, 140])
    assert found == pytest.approx([40.4979396861, 10.828859, 1.4634083e-6], abs=6e-7)


@pytest.mark.parametrize("name", NUMERICAL_FOR_ANY)
def test_the_books_power_option(name):
    found = price(name, "black_scholes", "power", sigma=0.3, r=0.05, strike=90, power=1.1)
    assert found == pytest.approx(74.89, abs=0.005)


def test_cos_keeps_its_digits_on_a_wide_range():
    assert price("cos", "cgmy", c=1, g=5, m=5, y=1.98, r=0.1) == pytest.approx(99.9999, abs=5e-5)


@pytest.mark.parametrize("instrument", INSTRUMENTS)
@pytest.mark.parametrize("name", FOR_ANY_MODEL)
def test_every_method_meets_the_closed_forms(name, instrument):
    strikes = np.geomspace(20, 500, 31)[:, None, None] ** (2 if instrument == "power" else 1)
    batch = options(sign=[[1], [-1]], strike=strikes, sigma=[0.05, 0.3, 1.5], r=0.05, q=0.02)
    exact = method("closed_form", "black_scholes", instrument).price(batch, "high")
    forward = {"european": 100, "digital": 1, "power": 1e4 * np.exp(batch["sigma"] ** 2)}[instrument]
    assert np.abs((method(name, "black_scholes", instrument).price(batch, "high") - exact) / forward).max() < 1e-12


@pytest.mark.parametrize("name", NUMERICAL)
def test_heston_against_quantlib(name):
    today, strikes = ql.Date(2, 1, 2020), [60, 90, 100, 115, 150]
    ql.Settings.instance().evaluationDate = today
    r, q = (ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed())) for rate in (0.03, 0.01))
    process = ql.HestonProcess(r, q, ql.QuoteHandle(ql.SimpleQuote(100)), *HESTON.values())
    engine, expected = ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-13, 100_000), []
    for strike in strikes:
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.EuropeanExercise(today + 365))
        option.setPricingEngine(engine)
        expected.append(option.NPV())
    found = price(name, "heston", sign=-1, strike=strikes, r=0.03, q=0.01, **HESTON)
    assert found == pytest.approx(expected, abs=100 * TOLERANCES["standard"])


@pytest.mark.parametrize(("stretch", "origin"), [(1.0, 0.0), (-1.0, 1.0), (1.5, 0.0), (-0.5, 0.0)])
def test_the_asymptote_is_the_transforms_limit(stretch, origin):
    law, u = law_of("heston", stretch, origin, **HESTON), np.array([1e6, 1e7])
    slope, level = controls.heston_asymptote(law)
    near, far = np.abs(law(0.5 + 1j * u) - (slope * u + level))
    assert far == pytest.approx(near / 10, rel=0.01)  # what is left falls like 1 / u


def test_the_asymptotic_control_variate_serves_where_blacks_does_not():
    columns = WILD_HESTON | {"strike": [30, 50, 200, 300]}
    assert np.isnan(price("lewis_black", "heston", **columns)).all()
    for name in ("lewis_asymptotic", "exponential_fitting"):
        assert price(name, "heston", **columns) == pytest.approx(price("lewis", "heston", **columns), abs=1e-7)


@pytest.mark.parametrize(
    ("columns", "asymptotic"),
    [(WILD_HESTON, True), (HESTON, False), (WILD_HESTON | {"t": 0.01}, False), (WILD_HESTON | {"rho": -1}, False)],
)
def test_the_rule_of_thumb(columns, asymptotic):
    assert (controls.by_rule_of_thumb(law_of("heston", **columns)).frequency != 0) == asymptotic


def test_only_heston_has_an_asymptote():
    with pytest.raises(PricingError, match="unknown method 'lewis_asymptotic'"):
        method("lewis_asymptotic", "vg")


@pytest.mark.parametrize("size", SIZES)
def test_the_stored_rules_meet_their_conditions(size):
    powers = np.arange(size)
    factorials = np.array([float(math.factorial(k)) for k in powers])
    for frequency, nodes, weights in zip(FREQUENCIES, *fitted_rules(size), strict=True):
        rate = complex(1, -frequency)
        terms = weights * np.exp(-rate * nodes) * nodes ** powers[:, None] / factorials[:, None]
        assert nodes[0] > 0 and (np.diff(nodes) > 0).all()
        assert (np.abs(terms.sum(axis=1) - (1 / rate) ** (powers + 1)) < 1e-13 * np.abs(terms).sum(axis=1)).all()


def test_the_stored_rule_without_oscillation_is_gauss_laguerres():
    assert np.array(fitted_rules(64))[:, 0] == pytest.approx(np.array(gauss_laguerre(64)), rel=1e-12)


@pytest.mark.parametrize("size", PLAIN_SIZES)
def test_gauss_laguerre_rules_of_any_size(size):
    nodes, weights = gauss_laguerre(size)
    for rate in (1, 20 / size):  # the second leans on the far nodes
        assert rate * weights @ np.exp(-rate * nodes) == pytest.approx(1, abs=1e-13)


def test_the_saddlepoint_keeps_relative_accuracy_in_the_wing():
    found = price("saddlepoint", "black_scholes", sigma=0.25, t=1 / 12, r=0.1, strike=[100, 140, 170, 200])
    assert found == pytest.approx([3.3006, 4.69e-6, 2.86e-13, 1.22e-21], rel=4e-3, abs=0)  # book, table 2.9


def test_the_saddlepoint_under_variance_gamma():
    at_the_money, wing = price("saddlepoint", "vg", **VG, t=1 / 12, r=0.1, strike=[100, 130])
    assert at_the_money == pytest.approx(1.51, abs=0.005)  # book: the true prices are 1.815 and 2.5492e-5
    assert wing / 2.5492e-5 == pytest.approx(1.12, abs=0.01)


@pytest.mark.parametrize("strike", [70, 95, 110, 130])
def test_a_digitals_saddlepoint_is_the_ordinary_formula(strike):
    def k(s):
        return -mp.log(1 - VG["nu"] * s * (VG["theta"] + VG["sigma"] ** 2 * s / 2)) / VG["nu"]

    y = math.log(strike / 100) + k(mp.mpf(1))
    s = mp.mpf(brentq(lambda s: float(mp.diff(k, s) - y), -18, 37, xtol=1e-14))
    w, u = mp.sign(s) * mp.sqrt(2 * (s * y - k(s))), s * mp.sqrt(mp.diff(k, s, 2))
    expected = float(mp.ncdf(-w) + mp.npdf(w) * (1 / u - 1 / w))
    assert price("saddlepoint", "vg", "digital", **VG, strike=strike) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(("instrument", "centre"), [("european", math.exp(-1 + 0.25 / 2)), ("digital", 0.88)])
def test_the_saddlepoint_is_smooth_where_its_formula_is_zero_over_zero(instrument, centre):
    jumps = {"sigma": 0.45, "jump_rate": 1, "jump_mean": -0.1, "jump_vol": 0.2}
    found = price("saddlepoint", "merton", instrument, strike=100 * centre * np.linspace(0.9, 1.1, 2001), **jumps)
    assert np.abs(np.diff(found, 3)).max() < 1e-7


def test_the_posts_expansions():
    found = [price(name, "kluge", spot=30, strike=30, t=0.5, **KLUGE)[0] for name in EXPANSIONS]
    assert found == pytest.approx([4.769642, 4.695836, 4.706967], abs=6e-7)


@pytest.mark.parametrize("t", [1 / 365, 0.5, 10])
def test_cumulants_are_kluges(t):
    second, third, fourth = (4 * math.factorial(n - 1) * -math.expm1(-5 * n * t) / 5 / 5**n for n in (2, 3, 4))
    second += -math.expm1(-8 * t) / 8
    expected = second**0.5, third / second**1.5, fourth / second**2
    assert expansions.shape(law_of("kluge", t=t, **KLUGE), 0) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("name", EXPANSIONS)
def test_an_expansions_digital_is_the_slope_of_its_call(name):
    strikes = np.array([85, 100, 130])
    below, above = (price(name, "kluge", strike=strikes + step, r=0.05, **KLUGE) for step in (-1e-3, 1e-3))
    digitals = price(name, "kluge", "digital", strike=strikes, r=0.05, **KLUGE)
    assert digitals == pytest.approx((below - above) / 2e-3, abs=1e-9)


def test_an_approximation_outside_the_bounds_is_refused():
    law, x = law_of("heston", **HESTON), np.log([1, 100 / 140])
    assert list(expansions.expansion(1, law, VALUE, x, 0) > 1e-4) == [False, True]  # a negative price
    assert list(np.isnan(price("corrado_su_3", "heston", strike=[100, 140], **HESTON))) == [False, True]


@pytest.mark.parametrize(("excess", "kept"), [(1e-13, True), (1e-10, False), (-0.9, True), (-1.001, False)])
def test_only_rounding_is_forgiven(excess, kept):
    rule, batch = Rule(lambda _, __, x, ___: x * 0 + excess, converges=False), options(sigma=0.2)
    slices = slices_of(MODELS["black_scholes"], batch, np.ones(1))
    assert np.isfinite(rule.excesses(slices, VALUE, np.zeros(1), spot_moves([1], [0]), "fast")).all() == kept


@pytest.mark.parametrize("name", NUMERICAL_FOR_ANY)
def test_a_transform_that_never_decays_is_refused(name):
    lattice = {"sigma": 0, "jump_rate": 30, "jump_mean": -0.05, "jump_vol": 0}
    with pytest.warns(UserWarning, match="did not converge"):
        found = closebell.price(model="merton", method=name, right="call", spot=100, strike=100, t=1, **lattice)
    assert np.isnan(found)


@pytest.mark.parametrize("name", NUMERICAL_FOR_ANY)
def test_a_transform_that_rises_again_is_not_cut_short(name):
    columns = {"sigma": 0.01, "jump_rate": 30, "jump_mean": -0.05, "jump_vol": 0, "strike": np.arange(60, 150, 7)}
    found = price(name, "merton", **columns)
    if name == "exponential_fitting" and np.isnan(found).all():
        return  # its largest rule cannot follow these ripples, and to refuse is not to cut short
    assert found == pytest.approx(price("lewis", "merton", **columns), abs=1e-7, rel=0)


@pytest.mark.slow
@pytest.mark.parametrize("model", WITH_TRANSFORMS)
def test_what_is_not_refused_is_within_the_tolerance_and_the_bounds(model):
    rng, rules = np.random.default_rng(list(model.encode())), FOR_HESTON if model == "heston" else FOR_ANY_MODEL
    answered = {name: [] for name in rules}
    for instrument in INSTRUMENTS * 2:
        for accuracy, tolerance in TOLERANCES.items():
            vol, t = np.exp(rng.uniform((-2.5, -5), (-0.3, 2)))
            strikes = np.exp(np.r_[0, 2 * vol * t**0.5 * rng.normal(size=12), 3 * rng.normal(size=3)])
            parameters = MODELS[model].guess(vol, 1, lambda low, high, name="": rng.uniform(low, high))
            batch = options(spot=1, strike=strikes, t=t, power=rng.choice([-0.5, 0.5, 1.3]), **parameters)
            lewis = method("lewis", model, instrument)
            expected = lewis.price(batch, "high")
            forward = lewis.price(batch.replace(strike=1e-100 * strikes), "high")
            assert np.isfinite([expected, forward]).all()  # or the comparisons below would pass anything
            floor = 0 if instrument == "digital" else np.maximum(forward - strikes, 0)
            for name, rule in rules.items():
                found = method(name, model, instrument).price(batch, accuracy)
                answered[name].append(np.isfinite(found).mean())
                assert not ((found < floor - 1e-14 * forward) | (found > (1 + 1e-14) * forward)).any(), name
                assert not (rule.converges and (np.abs(found - expected) > tolerance * forward).any()), name
    assert min(np.mean(shares) for shares in answered.values()) > 0.3


@pytest.mark.parametrize("instrument", INSTRUMENTS)
@pytest.mark.parametrize("name", FOR_HESTON)
def test_a_row_does_not_depend_on_its_batch(name, instrument):
    strikes = np.geomspace(40, 220, 700) ** (2 if instrument == "power" else 1)
    batch, subject = options(strike=strikes, t=[[0.3], [1]], **HESTON), method(name, "heston", instrument)
    together = subject.price(batch, "standard")
    # An approximation may refuse the wings, alone as in a batch, but not the rows near the money.
    assert np.isfinite(together if FOR_HESTON[name].converges else together[[380, 401, 1111]]).all()
    for rows in ([0], [401], [1399], [1111, 380, 5]):
        np.testing.assert_array_equal(subject.price(batch.take(np.array(rows)), "standard"), together[rows])


@pytest.mark.parametrize("instrument", INSTRUMENTS)
@pytest.mark.parametrize("name", FOR_HESTON)
def test_without_variance_every_method_gives_the_payoff(name, instrument):
    still = {"t": [[0], [1]], "v0": [[0.04], [0]], "theta": [[0.04], [0]]}
    batch = options(strike=[90, 100, 110], r=0.02, **HESTON | still)
    found, expected = (method(one, "heston", instrument).greeks(batch, "standard") for one in (name, "lewis"))
    assert_array_equal(found, expected)
    assert method(name, "heston", instrument).greeks(batch.take(slice(0)), "standard").gamma.shape == (0,)


@pytest.mark.parametrize("instrument", INSTRUMENTS)
@pytest.mark.parametrize("name", FOR_HESTON)
def test_extremes_are_priced_or_refused_in_silence(name, instrument):
    changes = [{"t": 1e-20}, {"t": 100}, {"sigma": 0}, {"sigma": 1e-170}, {"rho": 1}, {"v0": 100, "t": 50}]
    changes += [{"sigma": 100}, {"kappa": 0, "v0": 1e-6}, {"power": 0}, {"power": 20, "rho": 0.9}]
    for change in changes:
        batch = options(sign=-1, spot=1, strike=[1e-300, 1e-9, 1, 1e9, 1e300], **HESTON | change)
        found, expected = (method(one, "heston", instrument).price(batch, "fast") for one in (name, "lewis"))
        assert not np.isinf(found).any()
        assert np.isfinite(expected[1:4]).all(), change
        # A method may refuse a wild variance, and the asymptote an extreme t or sigma. Else the money has a price.
        is_wild = change.keys() & {"v0", "rho"} or change == {"sigma": 100}
        may_refuse = is_wild or (name == "lewis_asymptotic" and change.keys() & {"t", "sigma"})
        assert np.isfinite(found[2]) or may_refuse or not FOR_HESTON[name].converges, change
        assert not (FOR_HESTON[name].converges and (np.abs(found - expected) > 1e-6 * (1 + expected)).any()), change


@pytest.mark.parametrize("name", ["lewis_asymptotic", "exponential_fitting"])
def test_a_variance_that_is_absorbed_at_once_leaves_a_cauchy_law(name):
    found = price(name, "heston", "digital", "fast", sign=-1, **HESTON | {"kappa": 0, "v0": 1e-25})
    assert found == pytest.approx(0.5 + math.asin(HESTON["rho"]) / math.pi, abs=1e-6)


@pytest.mark.parametrize("name", FOR_ANY_MODEL)
def test_a_law_without_a_mean_is_refused(name):
    batch = options(sigma=0.2, nu=2, theta=1)
    assert np.isnan(method(name, "vg").greeks(batch, "standard")).all()


@pytest.mark.parametrize("instrument", INSTRUMENTS)
@pytest.mark.parametrize("name", FOR_HESTON)
def test_greeks(name, instrument):
    model, parameters = ("heston", HESTON) if name in NUMERICAL else ("black_scholes", {"sigma": 0.2})
    strikes = np.array([80, 100, 120]) ** (2 if instrument == "power" else 1)
    batch = options(sign=[[1], [-1]], strike=strikes, t=0.5, r=0.03, q=0.01, **parameters)
    found, expected = (method(one, model, instrument).greeks(batch, "standard") for one in (name, "auto"))
    for ours, theirs in zip(found, expected, strict=True):
        assert np.abs(ours - theirs).max() < 2e-5 * np.abs(theirs).max()


def test_greeks_that_differences_cannot_resolve_are_refused():
    faint = method("cos", "black_scholes").greeks(options(sigma=1e-6), "standard")
    assert faint.price == pytest.approx(100 * (2 * ndtr(5e-7) - 1), abs=1e-7) and np.isnan(faint.gamma)
    spike = {"sigma": 3e-4, "jump_rate": 0.5, "jump_mean": -0.02, "jump_vol": 0.2}  # without a jump, S ends near 100
    spiked = method("fft", "merton").greeks(options(strike=[100, 110], **spike), "standard")
    assert np.isfinite(spiked.price).all() and list(np.isnan(spiked.gamma)) == [True, False]


@pytest.mark.parametrize("instrument", INSTRUMENTS)
@pytest.mark.parametrize("name", FOR_HESTON)
def test_revaluing_is_pricing_at_the_moved_spot(name, instrument):
    batch, subject = options(strike=[95, 105], power=1.01, **HESTON), method(name, "heston", instrument)
    factors = np.array([[0.9, 1, 1.05], [1.1, 0.97, 1]])
    expected = [subject.price(batch.replace(spot=100 * column), "standard") for column in factors[::-1].T]
    found = subject.revalue(batch, spot_moves(factors, [1, 0]), "standard")
    assert found == pytest.approx(np.transpose(expected))


SCAN = {"model": "heston", "instrument": "european", "right": "call", "spot": 100, "strike": 90, "t": 0.5, "q": 0}


def test_a_scan_names_its_methods():
    job = {"kind": "scan", "fixed": SCAN | HESTON | {"r": 0.03}, "grid": {"method": list(FOR_HESTON)}}
    points = closebell.run(job)["points"]
    assert points["method"].to_list() == list(FOR_HESTON)
    prices = points.filter(pl.col("method").is_in(NUMERICAL))["price"].to_list()
    assert prices == pytest.approx([13.202282] * len(NUMERICAL), abs=6e-7)


def test_a_scans_tasks_are_sized_by_its_dearest_method():
    def size(listed=None, **method):
        return _task_size(ScanRequest(kind="scan", fixed=SCAN | HESTON | method), listed)

    assert size() == size(method="auto") == size(method="lewis") > 50 * size(method="cos")
    dearest = int(TASK_SECONDS / cost("heston", "european", "standard", "fft").price)
    assert size(pl.DataFrame({"method": [None, "fft", "lewis", "no such"]})) == dearest


def test_the_table_is_part_of_the_codes_version(monkeypatch):
    before, read = code_version.__wrapped__(), Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda file: read(file) + b"0" * (file.name == TABLE.name))
    assert code_version.__wrapped__() != before


def test_the_catalogue_loads_neither_scipy_nor_the_table():
    script = """
import sys, numba
before = set(sys.modules)  # numba imports the top of SciPy for its version
import pricing.catalogue
from pricing.methods.classic.fitted_laguerre import fitted_rules
assert not [name for name in set(sys.modules) - before if name.startswith("scipy")]
assert fitted_rules.cache_info().misses == 0
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[2])
