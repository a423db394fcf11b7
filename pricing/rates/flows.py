"""Holdings taken apart into known amounts on dates, and options on swaps.

One curve both projects and discounts, so a floating coupon that is not yet fixed is 1 at its start less 1 at its end.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.kernels.jit import Matrix, Vector
from pricing.market.curve import YEAR
from pricing.rates.contracts import Swaptions
from pricing.rates.dates import DAY_COUNTS, Counts, Dates, days_between
from pricing.rates.holdings import CAPS, SWAPS, Leg, Legs


class Flows(NamedTuple):
    holding: Counts
    date: Dates
    amount: Vector
    paid: Dates  # the day when the coupon that it is part of changes hands

    def take(self, chosen: NDArray[Any]) -> "Flows":
        return Flows(self.holding[chosen], self.date[chosen], self.amount[chosen], self.paid[chosen])


class Optionlets(NamedTuple):
    holding: Counts
    weight: Vector
    swaptions: Swaptions
    paid: Dates

    def take(self, chosen: NDArray[Any]) -> "Optionlets":
        return Optionlets(self.holding[chosen], self.weight[chosen], self.swaptions.take(chosen), self.paid[chosen])


def _on_payment(leg: Leg, amount: Vector) -> Flows:
    return Flows(leg.holding, leg.paid, amount, leg.paid)


class Parts:
    """`faults` are the holdings that cannot be valued, and why."""

    def __init__(self, legs: Legs) -> None:
        self._legs, self._held, self._today = legs, legs.holdings, legs.today
        self.faults: dict[int, str] = {}
        self.accrued_interest = np.full(len(self._held.rate), np.nan)
        fixed = legs.fixed(self._held.rows(*SWAPS))
        self.annuities = _on_payment(fixed, fixed.accrual)
        settled, caplets = self._caps()
        against = _on_payment(fixed, -(self._held.sign * self._held.rate)[fixed.holding] * fixed.accrual)
        self.flows = Flows(*map(np.concatenate, zip(*self._bonds(), against, *self._floating(), settled, strict=True)))
        self.options = [one for one in (caplets, self._swaptions(), self._bond_options()) if len(one.holding)]

    def _years(self, dates: Dates) -> Vector:
        return days_between(self._today, dates) / YEAR

    def _accrued(self, leg: Leg, until: Dates) -> Vector:
        """Of each holding. A coupon that is due, but waits for a business day, is accrued in full."""
        until = np.clip(until, leg.periods.start, leg.periods.end)
        interest = self._held.rate[leg.holding] * self._legs.accruals(leg.holding, leg.periods, until)
        return np.bincount(leg.holding, interest, len(self._held.rate)).astype(float)

    def _bonds(self) -> list[Flows]:
        held, legs = self._held, self._legs
        coupons, rows = legs.coupons(held.rows("coupon_bond")), held.rows("zero_bond", "coupon_bond")
        self.accrued_interest[rows] = self._accrued(coupons, self._today)[rows]
        due = legs.days.rolled(held.maturity[rows], "following")
        faces = Flows(rows, due, np.ones(len(rows)), due).take(due > self._today)
        return [faces, _on_payment(coupons, held.rate[coupons.holding] * coupons.accrual)]

    def _fixings(self, leg: Leg) -> Vector:
        """NaN where a period is still to be fixed. On its fixing date the curve stands in, unless it is given."""
        dates, place = self._legs.fixing_dates(leg), leg.place
        given = np.select(
            [place == 0, place == 1], [self._held.fixing[leg.holding], self._held.next_fixing[leg.holding]], np.nan
        )
        for at in np.flatnonzero((dates < self._today) & np.isnan(given)).tolist():
            is_overnight = self._held.instrument[leg.holding[at]] == "ois"
            what = (
                f"its overnight rates since {dates[at]}" if is_overnight else f"its rate that was fixed on {dates[at]}"
            )
            column = "next_fixing" if place[at] else "fixing"
            self.faults.setdefault(int(leg.holding[at]), f"it needs {what}: fill the column {column}, or give fixings")
        return np.where(dates <= self._today, given, np.nan)

    def _floating(self) -> list[Flows]:
        leg = self._legs.floating(self._held.rows(*SWAPS))
        sign, fixing, start = self._held.sign[leg.holding], self._fixings(leg), leg.periods.start
        is_known = ~np.isnan(fixing) & (self._held.instrument == "swap")[leg.holding]
        # An overnight period that is running has grown by its rates so far.
        opens, growth = np.maximum(start, self._today), np.ones(len(start))
        running = np.flatnonzero(start < self._today)
        so_far = DAY_COUNTS[self._legs.conventions.money_day_count](start[running], opens[running])
        growth[running] += np.nan_to_num(fixing[running]) * so_far
        at_end = np.nan_to_num(self._held.spread)[leg.holding] * leg.accrual + np.where(
            is_known, fixing * leg.accrual, -1
        )
        return [Flows(leg.holding, opens, sign * growth, leg.paid).take(~is_known), _on_payment(leg, sign * at_end)]

    def _caps(self) -> tuple[Flows, Optionlets]:
        leg = self._legs.floating(self._held.rows(*CAPS))
        sign, strike, fixing = self._held.sign[leg.holding], self._held.rate[leg.holding], self._fixings(leg)
        payoffs = _on_payment(leg, np.maximum(sign * (fixing - strike), 0) * leg.accrual)
        times = self._years(np.column_stack([leg.periods.start, leg.periods.end]))
        expiry = np.maximum(self._years(self._legs.fixing_dates(leg)), 0)
        caplets = Swaptions(sign, strike, expiry, np.maximum(times, 0), leg.accrual[:, None])
        is_open = np.isnan(fixing)
        return payoffs.take(~is_open), Optionlets(leg.holding, np.ones(len(sign)), caplets, leg.paid).take(is_open)

    def _live(self, instrument: str) -> Counts:
        rows = self._held.rows(instrument)
        return rows[self._held.expiry[rows] >= self._today]

    def _padded(self, leg: Leg, rows: Counts, start: Dates) -> tuple[Matrix, Matrix]:
        row, place = np.searchsorted(rows, leg.holding), leg.place
        accruals = np.zeros((len(rows), place.max(initial=0) + 1))
        times = np.zeros(accruals.shape)
        accruals[row, place], times[row, place] = leg.accrual, self._years(leg.paid)
        return np.maximum.accumulate(np.column_stack([self._years(start), times]), axis=1), accruals

    def _with_payments(self, wanted: Counts, leg: Leg) -> Counts:
        for row in np.setdiff1d(wanted, leg.holding).tolist():
            self.faults[row] = "nothing is paid after its expiry"
        return np.unique(leg.holding)

    def _swaptions(self) -> Optionlets:
        held, leg = self._held, self._legs.fixed(live := self._live("swaption"))
        rows = self._with_payments(live, leg)
        times, accruals = self._padded(leg, rows, np.maximum(leg.periods.start[leg.place == 0], held.expiry[rows]))
        swaptions = Swaptions(held.sign[rows], held.rate[rows], self._years(held.expiry[rows]), times, accruals)
        return Optionlets(rows, np.ones(len(rows)), swaptions, held.maturity[rows])

    def _bond_options(self) -> Optionlets:
        """A put is as many payer swaptions as its full strike, on a swap whose fixed leg pays the bond over that."""
        held, leg = self._held, self._legs.coupons(live := self._live("bond_option"))
        leg = leg.take(leg.paid > held.expiry[leg.holding])
        rows = self._with_payments(live, leg)
        full = (held.strike + self._accrued(leg, held.expiry[leg.holding]))[rows]
        times, accruals = self._padded(leg, rows, held.expiry[rows])
        amounts = held.rate[rows, None] * accruals / full[:, None]
        amounts[np.arange(len(rows)), np.bincount(leg.holding, minlength=len(held.rate))[rows] - 1] += 1 / full - 1
        swaptions = Swaptions(held.sign[rows], np.ones(len(rows)), times[:, 0], times, amounts)
        return Optionlets(rows, full, swaptions, held.maturity[rows])
