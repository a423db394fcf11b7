import datetime as dt

import numpy as np
import pytest
import QuantLib as ql

from pricing.catalogue import PricingError
from pricing.market.curve import from_par_yields, from_zero_rates

AS_OF = dt.date(2024, 3, 15)
BILLS = {1: 0.0552, 3: 0.0548, 6: 0.0538}
BONDS = {12: 0.0505, 24: 0.0472, 60: 0.0433, 120: 0.0431, 360: 0.0443}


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
    ours = from_par_yields(AS_OF, [(f"{months}M", rate) for months, rate in (BONDS | BILLS).items()])
    assert ours.discount(days / 365) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("rate", [0, -0.005])
def test_zero_and_negative_yields(rate):
    curve = from_par_yields(AS_OF, [(tenor, rate) for tenor in ("3M", "2Y", "10Y")])
    assert curve.rate == pytest.approx(2 * np.log1p(rate / 2), abs=2e-5)


def test_forward_rates_are_flat_between_pillars_and_zero_rates_beyond():
    curve = from_zero_rates(AS_OF, [("365D", 0.02), ("730D", 0.04)])
    assert curve.zero_rate(np.array([0, 0.5, 1.5, 9])) == pytest.approx([0.02, 0.02, (0.02 + 0.03) / 1.5, 0.04])


def test_two_tenors_for_one_day_are_refused():
    with pytest.raises(PricingError, match="ends on the same day"):
        from_zero_rates(AS_OF, [("12M", 0.02), ("1Y", 0.03)])
