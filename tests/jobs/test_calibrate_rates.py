"""Models of rates fitted to rates, caps and swaptions."""

import datetime as dt
import itertools
import tomllib

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

import closebell
from pricing.calibration.families import box_of
from pricing.calibration.rate_options import Option, Options
from pricing.calibration.rate_targets import Rates, RateTargets
from pricing.rates.catalogue import RATE_MODELS
from pricing.rates.conventions import Conventions
from pricing.rates.pillars import Quote
from tests.jobs.test_calibrate_curves import EXAMPLES
from tests.manual import ROOT, block
from tests.rates import as_ql

AS_OF = dt.date(2024, 3, 13)
CURVE = pl.DataFrame(
    {"tenor": ["6M", "2Y", "5Y", "10Y", "30Y"], "rate": [0.031, 0.028, 0.029, 0.033, 0.035]}
    | {"basis": ["deposit", *["swap"] * 4]}
)
EURO = {"kind": "calibrate", "as_of": AS_OF, "curve": CURVE, "conventions": {"market": "eur", "spot_lag": 0}}
GRID = list(itertools.product((1, 3, 7), (2, 5, 9)))


def fit(options, **keys):
    return closebell.run(EURO | {"models": ["hull_white"], "starts": 2, "rate_options": pl.DataFrame(options)} | keys)


@pytest.fixture
def euribor(request):
    """On the job's own curve."""
    spot_lag = getattr(request, "param", 0)
    nodes = closebell.run(EURO | {"conventions": {"market": "eur", "spot_lag": spot_lag}})["curve_points"].filter(
        "node"
    )
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = as_ql(AS_OF)
        curve = ql.DiscountCurve(list(map(as_ql, nodes["date"])), nodes["discount"].to_list(), ql.Actual365Fixed())
        terms = ql.EURCurrency(), ql.TARGET(), ql.ModifiedFollowing, False, ql.Actual360()
        yield ql.IborIndex("euribor", ql.Period("6M"), spot_lag, *terms, ql.YieldTermStructureHandle(curve))


def swaption_helper(index, expiry, tenor, vol, kind=ql.Normal, strike=None):
    terms = ql.Period(1, ql.Years), ql.Thirty360(ql.Thirty360.European), ql.Actual360(), index.forwardingTermStructure()
    periods = ql.Period(expiry, ql.Years), ql.Period(tenor, ql.Years)
    error = ql.BlackCalibrationHelper.RelativePriceError
    return ql.SwaptionHelper(
        *periods, ql.makeQuoteHandle(vol), index, *terms, error, strike or ql.nullDouble(), 1, kind
    )


# The least sums of squared relative errors that an independent search found, with the parameters there.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("as_of", "vasicek", "cir"),
    [
        (
            "2008-10-29",
            (0.098673, 0.0306658, 0.001, 2.7639246, 0.0139051),
            (0.10295, 0.0308415, 0.001, 2.5942307, 0.0766891),
        ),
        (
            "2011-02-14",
            (0.047892, 0.0020788, 0.0151142, 0.6830322, 0.0290849),
            (0.051901, 0.0020988, 0.0033307, 3, 0.2371214),
        ),
    ],
)
def test_the_books_short_rate_problems_reach_their_optima(as_of, vasicek, cir):
    fits = closebell.run(EXAMPLES / "short_rate.toml", as_of=as_of)["fits"]
    assert fits["ssre"].to_list() == pytest.approx([vasicek[0], cir[0]], abs=5e-7)
    assert fits["r0", "kappa", "theta", "sigma"].to_numpy() == pytest.approx(np.array([vasicek[1:], cir[1:]]), rel=1e-3)
    assert fits["converged"].all()


@pytest.mark.slow
@pytest.mark.parametrize("euribor", [2], indirect=True)
@pytest.mark.parametrize(("column", "kind", "level"), [("normal_vol", ql.Normal, 0.009), ("black_vol", 0, 0.28)])
def test_hull_white_is_fitted_as_quantlib_fits_it(euribor, column, kind, level):
    strikes = [None, 0.025, 0.04] * 3
    vols = level * np.array([1.2 - 0.04 * expiry - 0.02 * tenor for expiry, tenor in GRID])
    helpers = [
        swaption_helper(euribor, *at, vol, kind, strike) for at, vol, strike in zip(GRID, vols, strikes, strict=True)
    ]
    model = ql.HullWhite(euribor.forwardingTermStructure())
    for helper in helpers:
        helper.setPricingEngine(ql.JamshidianSwaptionEngine(model))
    model.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(1000, 100, 1e-12, 1e-12, 1e-12))
    expiries, tenors = zip(*GRID, strict=True)
    results = fit(
        {"expiry": expiries, "tenor": tenors, "strike": strikes, column: vols},
        objective="relative",
        conventions={"market": "eur"},
    )
    assert results["residuals"]["price"].to_list() == pytest.approx([one.marketValue() for one in helpers], rel=1e-9)
    assert results["residuals"][column.removeprefix("normal_")].to_numpy() == pytest.approx(vols, rel=1e-9)
    assert results["fits"]["kappa", "sigma"].row(0) == pytest.approx(tuple(model.params()), rel=1e-4)


@pytest.fixture
def hull_white_prices(euribor):
    """QuantLib's caps, floors and straddles, with no spot lag, as its caplets expire when they start."""
    model, rows = ql.HullWhite(euribor.forwardingTermStructure(), 0.07, 0.011), []
    for tenor, (name, kind, strike) in itertools.product(
        (2, 5, 10), [("cap", ql.Cap, 0.035), ("floor", ql.Floor, 0.02)]
    ):
        start = euribor.valueDate(as_ql(AS_OF))
        dates = ql.MakeSchedule(start, start + ql.Period(tenor, ql.Years), euribor.tenor(), calendar=ql.TARGET())
        option = kind(ql.IborLeg([1], ql.Schedule(list(dates)[1:], ql.TARGET()), euribor), [strike])
        option.setPricingEngine(ql.AnalyticCapFloorEngine(model))
        rows.append(
            {"instrument": name, "right": None, "expiry": None, "tenor": tenor, "strike": strike, "price": option.NPV()}
        )
    for expiry, tenor in GRID[::4]:
        (helper := swaption_helper(euribor, expiry, tenor, 0.01)).setPricingEngine(ql.JamshidianSwaptionEngine(model))
        terms = {"instrument": "swaption", "right": "straddle", "expiry": expiry, "tenor": tenor, "strike": None}
        rows.append(terms | {"price": 2 * helper.modelValue()})
    return rows


@pytest.mark.slow
@pytest.mark.parametrize(
    ("objective", "weights"), [("price", "equal"), ("price", "vega"), ("log", "equal"), ("vol", "equal")]
)
def test_known_parameters_are_recovered_and_rank_first(hull_white_prices, objective, weights):
    results = fit(hull_white_prices, models=["ho_lee", "hull_white"], objective=objective, weights=weights)
    best, other = results.summary["fits"]
    assert best["params"] == pytest.approx({"kappa": 0.07, "sigma": 0.011}, rel=1e-5)
    assert best["vol_rmse"] < 1e-8 < 1e-4 < other["vol_rmse"]
    assert other["objective"] == pytest.approx(100 * other["vol_rmse"], rel=0.5)


def test_vasicek_is_recovered_from_rates_and_caps_together():
    model, tenors = ql.Vasicek(0.02, 0.15, 0.05, 0.012), np.array([1, 2, 3, 5, 7, 10])
    t = np.array([(AS_OF.replace(year=AS_OF.year + n) - AS_OF).days / 365 for n in range(11)])
    zeros = [-np.log(model.discountBond(0, one, 0.02)) / one for one in t[tenors]]
    growth = 1 + 0.03 * np.diff(t) * 365 / 360
    caplets = [growth[n] * model.discountBondOption(ql.Option.Put, 1 / growth[n], t[n], t[n + 1]) for n in range(1, 10)]
    caps = {"instrument": "cap", "tenor": tenors[1:], "strike": 0.03, "price": np.cumsum(caplets)[tenors[1:] - 2]}
    curve = pl.DataFrame({"tenor (years)": tenors, "zero_rate": zeros})
    (found,) = fit(caps, models="vasicek", curve=curve, conventions={"float_frequency": 1}).summary["fits"]
    assert found["params"] == pytest.approx({"r0": 0.02, "kappa": 0.15, "theta": 0.05, "sigma": 0.012}, rel=1e-6)
    assert found["quotes"] == 11


def test_a_curve_is_fitted_alike_by_one_affine_factor_and_by_vasicek():
    job = EURO | {"models": ["vasicek", "affine"], "starts": 1, "fixed": {"sigma": 0.01, "sigma11": 0.01}}
    fits = closebell.run(job)["fits"]
    vasicek, affine = fits.to_dicts()
    same = affine["a_r"] + affine["x1"], affine["kappa11"], affine["a_r"]
    assert same == pytest.approx((vasicek["r0"], vasicek["kappa"], vasicek["theta"]), rel=1e-2)
    assert affine["rmse"] == pytest.approx(vasicek["rmse"], rel=1e-4)
    assert "kappa22" not in fits


@pytest.mark.parametrize("name", RATE_MODELS)
def test_every_model_starts_with_a_straddle_that_is_its_two_sides(name):
    conventions = Conventions(fixed_frequency=1)
    rates = Rates(AS_OF, [Quote("1Y", 0.03, "swap")], conventions, "act/365")
    sides = [Option("swaption", right, "3M", "1Y", 0.025, 0.009, None, None) for right in ("payer", "receiver")]
    sides.insert(0, sides[0]._replace(right="straddle"))
    targets = RateTargets(rates, rates.quoted, Options(AS_OF, sides, conventions, lambda t: np.exp(-0.03 * t)))
    box = box_of(name, {}, {}, {}, feller=False)
    start = box.values(box.guess(np.full(len(box), 0.5), 0.01, 0.03, {})[None])
    _, straddle, payer, receiver = targets.pricer(box.model, "standard")(start)[0]
    assert min(payer, receiver) > 0
    assert straddle == pytest.approx(payer + receiver, rel=1e-7)


@pytest.mark.slow
def test_the_weight_of_options_trades_one_error_for_the_other(hull_white_prices):
    light, heavy = (
        fit(hull_white_prices, models="vasicek", option_weight=weight).summary["fits"][0] for weight in (0.05, 20)
    )
    assert light["rate_rmse"] < heavy["rate_rmse"]
    assert light["vol_rmse"] > heavy["vol_rmse"]


def test_a_fit_is_held_and_pulled_as_any_other(hull_white_prices):
    held = fit(hull_white_prices, fixed={"kappa": 0.2})
    assert held["parameters"]["held"].to_list() == [True, False]
    pulled = fit(hull_white_prices, previous=held.job.id, regularisation=0.1)
    assert 0.08 < pulled["fits"]["kappa"][0] < 0.19


def test_quotes_that_cannot_be_fitted_are_left_out_and_named():
    quotes = {"instrument": "cap", "tenor": ["6M", "3Y", "4Y", "5Y"], "strike": [0.03, 0.001, 0.03, 0.03]}
    results = fit(quotes | {"price": [0.001, 0.001, 0.35, 0.02]}, models="ho_lee")
    assert results["dropped"]["reason"].to_list() == ["expired", "below_intrinsic", "implausible"]
    assert results["fits"]["quotes"].to_list() == [1]
    assert any("below intrinsic: the 3Y cap" in warning for warning in results.warnings)
    assert "none of the options" in fit(quotes | {"price": 0.39})["fits"]["error"][0]


@pytest.mark.slow
def test_the_example_gives_the_same_bytes_on_any_number_of_threads(monkeypatch, tmp_path):
    monkeypatch.chdir(ROOT)
    job, runs = tomllib.loads(block("rate-calibration.md", "toml")) | {"starts": 2}, []
    for threads in "12":
        monkeypatch.setenv("CLOSEBELL_THREADS", threads)
        runs.append(closebell.run(job, reuse=False))
    assert runs[0].job.results == runs[1].job.results
    page = runs[0].write(tmp_path / "out").read_text(encoding="utf-8")
    assert page.count("<svg") == 3 + 1 + 4  # the curve, the rates, and the expiries
    assert page.index("hull_white") < page.index("vasicek")


def test_a_fit_that_would_outlast_its_tasks_fails_alone():
    quotes = {"expiry": ["10Y", "15Y", "20Y"], "tenor": ["20Y"] * 3, "normal_vol": [0.007] * 3}
    fits = fit(quotes, models=["ho_lee", "affine_double_gamma"], fit_to=["options"], starts=1)["fits"].sort("model")
    assert fits["status"].to_list() == ["failed", "ok"]
    assert "give fewer or shorter ones" in fits["error"][0]


def test_a_wild_volatility_from_a_curve_alone_is_remarked_on():
    keys = {"models": ["vasicek"], "starts": 1, "bounds": {"sigma": [0.2, 0.3]}}
    assert "would misprice options" in closebell.run(EURO | keys)["fits"]["message"][0]
