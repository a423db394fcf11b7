import datetime as dt

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import solve_bvp
from scipy.interpolate import CubicHermiteSpline

from pricing.errors import PricingError
from pricing.market.curve import Curve
from pricing.rates.bootstrap import BadQuote, Bootstrap
from pricing.rates.conventions import MARKETS, Conventions
from pricing.rates.dates import DAY_COUNTS, as_dates, calendar, periods, years_from
from pricing.rates.pillars import Quote
from pricing.rates.splines import KINDS, Spline
from tests.rates import as_ql

AS_OF = dt.date(2024, 3, 15)
BILLS = {1: 0.0552, 3: 0.0548, 6: 0.0538}
BONDS = {12: 0.0505, 24: 0.0472, 60: 0.0433, 120: 0.0431, 360: 0.0443}

# Hirsa's tables 7.14 to 7.16.
DAY = dt.date(2007, 1, 19)
DEPOSITS = {"1D": 5.28875, "1W": 5.30375, "2W": 5.31125, "1M": 5.32, "2M": 5.34438, "3M": 5.36}
FUTURES = [94.64, 94.675, 94.775, 94.89, 94.965, 95.005, 95.03, 95.04]
SWAPS = {"3Y": 5.1993, "4Y": 5.183, "5Y": 5.1834, "7Y": 5.2094, "10Y": 5.264, "30Y": 5.3856}
QUOTES = [
    *(Quote(tenor, rate / 100, "deposit") for tenor, rate in DEPOSITS.items()),
    *(
        Quote("3M", 1 - price / 100, "future", dt.date(2007, 3, 21) + dt.timedelta(91 * place))
        for place, price in enumerate(FUTURES)
    ),
    *(Quote(tenor, rate / 100, "swap") for tenor, rate in SWAPS.items()),
]
# QuantLib's discount factors for them, at some nodes and between.
PLAIN = {
    "2007-01-20": 0.999853111857,
    "2007-01-26": 0.99896977773,
    "2007-02-18": 0.995586234361,
    "2007-04-19": 0.986777185711,
    "2007-06-20": 0.977776764228,
    "2009-03-18": 0.894098964306,
    "2010-01-19": 0.857438594532,
    "2017-01-19": 0.594055314864,
    "2037-01-19": 0.200009771072,
    "2008-01-19": 0.948059701846,
    "2013-01-19": 0.734980971752,
    "2027-01-19": 0.344723911536,
}
MARKET = {
    "2007-01-22": 0.99955946499,
    "2007-01-30": 0.998382673424,
    "2007-02-23": 0.994854750072,
    "2007-04-23": 0.98619724711,
    "2007-06-20": 0.977780489969,
    "2009-03-18": 0.894102371199,
    "2010-01-25": 0.856690282065,
    "2017-01-23": 0.593704141852,
    "2037-01-23": 0.19989156501,
    "2008-01-19": 0.948063314353,
    "2013-01-19": 0.734966174826,
    "2027-01-19": 0.344725580026,
}


def built(quotes, basis, conventions=MARKETS["plain"]):
    curve = Bootstrap(AS_OF, [Quote(tenor, rate, basis) for tenor, rate in quotes], conventions).curve()
    return Curve(curve.nodes.t, -curve.logs / curve.nodes.t)


def test_par_yields_bootstrap_as_in_quantlib():
    today, calendar = ql.Date(15, 3, 2024), ql.NullCalendar()
    helpers = [
        ql.DepositRateHelper(rate, ql.Period(months, ql.Months), 0, calendar, ql.Unadjusted, False, ql.Actual365Fixed())
        for months, rate in BILLS.items()
    ]
    for months, rate in BONDS.items():
        schedule = ql.MakeSchedule(
            today, today + ql.Period(months, ql.Months), ql.Period("6M"), convention=ql.Unadjusted
        )
        par = ql.QuoteHandle(ql.SimpleQuote(100))
        helpers.append(
            ql.FixedRateBondHelper(par, 0, 100, schedule, [rate], ql.ActualActual(ql.ActualActual.ISMA), ql.Unadjusted)
        )
    days = np.array([10, 31, 100, 184, 300, 365, 1000, 5000, 10_000])
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        theirs = ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed())
        expected = [theirs.discount(today + int(day)) for day in days]
    ours = built([(f"{months}M", rate) for months, rate in (BONDS | BILLS).items()], "par")
    assert ours.discount(days / 365) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("rate", [0, -0.005])
def test_zero_and_negative_yields(rate):
    curve = built([(tenor, rate) for tenor in ("3M", "2Y", "10Y")], "par")
    assert curve.rate == pytest.approx(2 * np.log1p(rate / 2), abs=2e-5)


def test_forward_rates_are_flat_between_pillars_and_zero_rates_beyond():
    curve = built([("365D", 0.02), ("730D", 0.04)], "zero")
    assert curve.zero_rate(np.array([0, 0.5, 1.5, 9])) == pytest.approx([0.02, 0.02, (0.02 + 0.03) / 1.5, 0.04])


def test_two_tenors_for_one_day_are_refused():
    with pytest.raises(PricingError, match="ends on the same day"):
        built([("12M", 0.02), ("1Y", 0.03)], "zero")


@pytest.mark.parametrize(
    ("conventions", "expected"), [(Conventions(thirty_day_months=True), PLAIN), (MARKETS["usd_libor"], MARKET)]
)
def test_deposits_futures_and_swaps_give_quantlibs_curves(conventions, expected):
    curve = Bootstrap(DAY, QUOTES, conventions).curve()
    assert curve.discount(years_from(DAY, as_dates(list(expected)))) == pytest.approx([*expected.values()], abs=2e-12)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1, -0.06), (1e-9, 0), (8, 0)])
def test_every_quote_reprices(kind, scale, shift):
    conventions = MARKETS["usd_libor"]._replace(interpolation=kind, tension=0.5, bias=0.2, futures_volatility=0.01)
    quotes = [one._replace(rate=(one.rate if scale < 8 else 0.05) * scale + shift) for one in QUOTES[::-1]]
    bootstrap = Bootstrap(DAY, quotes, conventions)
    assert bootstrap.repriced(bootstrap.curve().logs) == pytest.approx(bootstrap.rates, abs=2e-13)


def test_many_curves_at_once_are_each_as_if_alone():
    bootstrap = Bootstrap(DAY, QUOTES, Conventions(interpolation="natural_cubic"))
    rates = bootstrap.rates + np.random.default_rng(1).normal(0, 1e-4, (5, len(QUOTES)))
    rates[3, -2] = 0.9
    alone = [bootstrap.solve(row[None])[0] for row in rates]
    np.testing.assert_array_equal(bootstrap.solve(rates), alone)
    assert np.isnan(alone).any(axis=1).tolist() == [False, False, False, True, False]


@pytest.mark.parametrize("kind", ["log_linear", "not_a_knot"])
def test_an_impossible_quote_is_named(kind):
    quotes = [one._replace(rate=0.5264) if one.tenor == "10Y" else one for one in QUOTES]
    with pytest.raises(BadQuote, match=r"10Y swap 52\.64") as raised:
        Bootstrap(DAY, quotes, Conventions(interpolation=kind)).curve()
    assert quotes[raised.value.place].tenor == "10Y"


@pytest.mark.parametrize("kappa", [0.03, 0.0])
def test_the_convexity_of_futures_is_quantlibs(kappa):
    bootstrap = Bootstrap(DAY, QUOTES[6:14], Conventions(futures_volatility=0.015, futures_reversion=kappa))
    times = zip(FUTURES, years_from(DAY, bootstrap.starts), bootstrap.nodes.t, strict=True)
    expected = [ql.HullWhite.convexityBias(*one, 0.015, kappa or 1e-7) for one in times]
    # QuantLib takes one length for the period, where we accrue it by act/360.
    assert bootstrap.convexity(bootstrap.rates) * 365 / 360 == pytest.approx(expected, rel=3e-4)


def test_overnight_index_swaps_bootstrap_as_in_quantlib():
    rates = {"1M": 0.0533, "6M": 0.0526, "1Y": 0.0508, "18M": 0.0478, "2Y": 0.046, "5Y": 0.0411, "10Y": 0.0396}
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = as_ql(AS_OF)
        helpers = [ql.OISRateHelper(2, ql.Period(tenor), rate, ql.Sofr()) for tenor, rate in rates.items()]
        theirs = ql.PiecewiseLogLinearDiscount(as_ql(AS_OF), helpers, ql.Actual365Fixed())
        expected = [theirs.discount(t) for t in (0.05, 0.7, 1.3, 4, 9)]
    ours = built(rates.items(), "ois", MARKETS["usd_sofr"])
    assert ours.discount(np.array([0.05, 0.7, 1.3, 4, 9])) == pytest.approx(expected, abs=1e-11)


KNOTS, VALUES = np.array([0, 0.3, 1, 2.5, 7]), np.array([0, -0.01, -0.05, -0.09, -0.3])
BETWEEN = np.linspace(0, 7, 57)


def test_catmull_rom_takes_each_tangent_from_the_neighbours():
    slopes, across = np.diff(VALUES) / np.diff(KNOTS), (VALUES[2:] - VALUES[:-2]) / (KNOTS[2:] - KNOTS[:-2])
    expected = CubicHermiteSpline(KNOTS, VALUES, [slopes[0], *across, slopes[-1]])(BETWEEN)
    for kind in ("catmull_rom", "kochanek_bartels"):
        assert Spline(kind).weights(KNOTS, BETWEEN) @ VALUES == pytest.approx(expected, abs=1e-15)


def test_kochanek_bartels_has_the_published_tangents_on_even_knots():
    tension, bias, continuity, values = 0.3, -0.2, 0.5, np.array([0, 1, 3, 0.0])
    weights = Spline("kochanek_bartels", tension, bias, continuity).weights(np.arange(4.0), 1 + np.arange(-1, 2) * 1e-7)
    arriving, leaving = (
        (1 - tension) * ((1 + bias) * (1 + corner) * 1 + (1 - bias) * (1 - corner) * 2) / 2
        for corner in (-continuity, continuity)
    )
    assert np.diff(weights @ values) / 1e-7 == pytest.approx([arriving, leaving], abs=1e-5)


def test_the_tension_spline_solves_its_equation():
    """With three knots and even values, half of it has no slope at the middle one and no bend at the end."""
    half = solve_bvp(
        lambda x, g: np.vstack([g[1], g[2], g[3], 9 * g[2]]),
        lambda start, end: [start[0], start[2], end[0] - 1, end[1]],
        np.linspace(0, 2, 20),
        np.zeros((4, 20)),
        tol=1e-8,
    )
    x = np.linspace(0, 2, 9)
    assert Spline("tension", 3).weights(np.array([0, 2, 4.0]), x)[:, 1] == pytest.approx(half.sol(x)[0], abs=1e-8)


@pytest.mark.parametrize(("tension", "limit"), [(0, "natural_cubic"), (2e-3, "natural_cubic"), (1e7, "log_linear")])
def test_tension_leads_from_the_cubic_to_straight_lines(tension, limit):
    ours, expected = (one.weights(KNOTS, BETWEEN) @ VALUES for one in (Spline("tension", tension), Spline(limit)))
    assert ours == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_a_flat_curve_stays_flat(kind):
    assert Spline(kind, 0.7, 0.3, -0.4).weights(KNOTS, BETWEEN) @ KNOTS == pytest.approx(BETWEEN, abs=1e-13)


def test_day_counts_are_quantlibs():
    theirs = [
        ql.Actual360(),
        ql.Actual365Fixed(),
        *map(ql.Thirty360, (ql.Thirty360.BondBasis, ql.Thirty360.European, ql.Thirty360.USA)),
    ]
    start = as_dates("2023-01-01") + np.arange(800)
    end = start + np.random.default_rng(2).integers(0, 900, 800)
    for ours, count in zip(DAY_COUNTS.values(), [*theirs, ql.ActualActual(ql.ActualActual.ISDA)], strict=True):
        expected = [count.yearFraction(as_ql(a), as_ql(b)) for a, b in zip(start.tolist(), end.tolist(), strict=True)]
        assert ours(start, end) == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("forwards", [False, True])
def test_schedules_are_quantlibs(forwards):
    random = np.random.default_rng(3)
    start = as_dates("2023-01-01") + random.integers(0, 800, 300)
    end, months = start + random.integers(20, 4000, 300), random.choice([1, 3, 6, 12], 300)
    ours = periods(start, end, months, forwards=forwards).rolled(calendar("target+london"), "modified_following")
    days, roll = ql.JointCalendar(ql.TARGET(), ql.UnitedKingdom()), ql.ModifiedFollowing
    rule = ql.DateGeneration.Forward if forwards else ql.DateGeneration.Backward
    for leg, (first, last, step) in enumerate(zip(start.tolist(), end.tolist(), months.tolist(), strict=True)):
        theirs = ql.Schedule(as_ql(first), as_ql(last), ql.Period(step, ql.Months), days, roll, roll, rule, False)
        own = ours.take(ours.leg == leg)
        assert [own.start[0].item(), *own.end.tolist()] == [date.to_date() for date in theirs]


def test_sofr_has_quantlibs_holidays():
    days = as_dates("2019-01-01") + np.arange(3650)
    theirs = ql.UnitedStates(ql.UnitedStates.SOFR)
    assert np.is_busday(days, busdaycal=calendar("sofr").days).tolist() == [
        theirs.isBusinessDay(as_ql(day)) for day in days.tolist()
    ]
