"""What a model of rates is fitted to: the quotes of a curve, and options."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pricing.batch import Accuracy
from pricing.calibration.box import Box
from pricing.calibration.pricers import Pricer
from pricing.calibration.rate_options import Options, padded
from pricing.kernels.jit import Vector
from pricing.market.curve import YEAR
from pricing.models.model import Model
from pricing.rates.affine import DAILY
from pricing.rates.bootstrap import DiscountCurve
from pricing.rates.catalogue import RATE_MODELS
from pricing.rates.constructions import quoted_rate
from pricing.rates.contracts import Discount
from pricing.rates.conventions import Conventions
from pricing.rates.dates import DAY_COUNTS, as_dates
from pricing.rates.models.model import RateModel, Values
from pricing.rates.pillars import Quote, instrument

Clock = Literal["act/365", "30/360"]

USUAL_VOL = 0.03  # to guess from, where no option is quoted: large enough to bend a curve
MOST_USUAL_VOL = 0.05  # normal
# Their prices take a hundred times as long, so the right valley is sought with the variance held at 1.
SCOUTS = dict.fromkeys(("affine_sv", "affine_double_gamma"), "affine")
# A price solves the transform up to the expiry, once for each payment. These are the seconds for a year of that.
_SECONDS_A_YEAR = {"affine_sv": 0.0015, "affine_double_gamma": 0.005}
MOST_SECONDS = 40  # for the slopes in every parameter; a task takes them up to eight times, and cannot stop between


def priced_by(model: str, scouting: bool) -> RateModel:
    return RATE_MODELS[SCOUTS.get(model, model) if scouting else model]


def by_the_day(curve: DiscountCurve) -> Discount:
    """The same factors at whole days, from a table that is quicker to read than a spline."""
    t = np.arange(round(curve.nodes.t[-1] * YEAR) + 1) / YEAR
    t = np.append(t, t[-1] + 1000)
    logs = curve.log_discount(t)
    return lambda times: np.exp(np.interp(times, t, logs))


class Rates:
    """The quotes of a curve, as any discount function would have them."""

    def __init__(self, as_of: dt.date, quotes: Sequence[Quote], conventions: Conventions, clock: Clock) -> None:
        held = [instrument(as_of, quote, conventions) for quote in quotes]
        width = max((len(one.accruals) for one in held), default=1)
        times = padded([DAY_COUNTS[clock](as_dates([as_of]), one.dates) for one in held], width + 1, with_last=True)
        self._distinct, places = np.unique(times, return_inverse=True)
        self._places, self._accruals = places.reshape(times.shape), padded([one.accruals for one in held], width)
        self._convexity, self._length = np.array([one.convexity for one in held]), self._accruals.sum(axis=1)
        self._is_zero = np.array([quote.basis == "zero" for quote in quotes], bool)
        self.t, self.quoted = times[:, -1], np.array([quote.rate for quote in quotes])

    def at(self, discount: Discount) -> Vector:
        factors = discount(self._distinct)[self._places]
        forward = (factors[:, 0] - factors[:, -1]) / (self._accruals * factors[:, 1:]).sum(axis=1)
        zero = -np.log(factors[:, -1]) / self.t
        return np.where(self._is_zero, zero, quoted_rate(forward, self._convexity, self._length))


@dataclass(frozen=True)
class RateTargets:
    """Whatever has one entry for each quote has the rates first, and then the options."""

    rates: Rates
    on_the_curve: Vector  # the rates of a model that takes the curve
    options: Options

    @property
    def price(self) -> Vector:
        return np.append(self.rates.quoted, self.options.price)

    @property
    def typical(self) -> tuple[float, float]:
        vol = np.median(self.options.vol) if self.options.count else USUAL_VOL
        return float(vol), float(np.median(self.rates.quoted if len(self.rates.t) else self.options.forward))

    def telling(self, model: Model) -> int:
        """How many of the quotes depend on its parameters."""
        return self.options.count + len(self.rates.t) * (not RATE_MODELS[model.name].takes_curve)

    def doubts(self, model: Model, fitted: Values) -> list[str]:
        """With no option to hold it, a fit may bend its curve by a volatility that no market has."""
        if self.options.count:
            return []
        own, level = RATE_MODELS[model.name], max(self.typical[1], 0)
        scale = level**0.5 if own.name.startswith("cir") else 1  # to a normal volatility
        return [
            f"{name} = {fitted[name]:.3g} suits the curve but would misprice options: give rate_options, or fix it"
            for name in own.volatilities
            if abs(fitted.get(name, 0)) * scale > MOST_USUAL_VOL
        ]

    def refusal(self, box: Box, given: Values) -> str:
        """Why a fit would outlast its tasks, or nothing."""
        seconds = _SECONDS_A_YEAR.get(box.model.name, 0) * self.options.payment_years * (len(box) + 1)
        seconds *= DAILY / given.get("step", DAILY)
        if seconds <= MOST_SECONDS:
            return ""
        return (
            f"these options are {seconds / MOST_SECONDS:.2g} times the work that a fit of {box.model.name} may take: "
            "give fewer or shorter ones, hold parameters under [fixed], or fit affine"
        )

    def pricer(self, searched: Model, accuracy: Accuracy, scouting: bool = False) -> Pricer:
        model = priced_by(searched.name, scouting)

        def prices(row: list[float]) -> Vector:
            values, rates = dict(zip(searched.names, row, strict=True)), self.on_the_curve
            with np.errstate(all="ignore"):
                if len(rates) and not model.takes_curve:
                    rates = self.rates.at(lambda times: model.discount(values, times))
                return np.append(rates, self.options.at(model, values, accuracy))

        return lambda table: np.array([prices(row) for row in table.tolist()])
