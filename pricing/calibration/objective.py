"""What a fit minimises, as a sum of squares.

Whatever the measure and the weights, errors are scaled so that missing every volatility by the same amount gives about
that amount. So tolerances and the strength of regularisation mean the same for all of them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection
from types import MappingProxyType
from typing import Literal, NamedTuple

import numpy as np

from pricing.batch import POINT, Accuracy, Batch
from pricing.calibration.box import Box, Values
from pricing.calibration.pricers import TOLERANCES, Pricer, fitting_method, pricer
from pricing.calibration.targets import Targets
from pricing.implied import european_volatility
from pricing.kernels.jit import Matrix, Vector

Measure = Literal["price", "relative", "log", "vol"]
Weights = Literal["equal", "spread", "vega"]

LEAST_VEGA = 0.05  # of that at the money, so that the far wings do not take over
LEAST_SPREAD = 1e-4  # half of it, as a volatility at the money
LEAST_SHARE = 1e-4  # of the quote's time value: a logarithm or a volatility of less would be rounding
ROUNDED_BELOW = 2e-5  # errors below this count as squares, so that a power under 2 has a slope
GRID_GAIN = 1e-4  # relative; on a grid, a step that gains less is not worth its solves
NO_PRICE = 1e3  # the error at parameters that give none


class Aim(NamedTuple):
    measure: Measure = "price"
    weights: Weights = "equal"
    power: float = 2.0
    prior: Values = MappingProxyType({})
    regularisation: float = 0.0


class Sizes(NamedTuple):
    """Of each quote, in the units of its price."""

    price: Vector
    vega: Vector
    vega_at_the_money: Vector
    half_spread: Vector


def scales_of(quotes: Sizes, aim: Aim, emphasis: Vector | float = 1.0) -> Vector:
    """By which each quote's error is multiplied."""
    by_price = 1.0 if aim.measure == "price" else 1 / (quotes.vega if aim.measure == "vol" else quotes.price)
    vega = np.maximum(quotes.vega, LEAST_VEGA * quotes.vega_at_the_money)
    if aim.weights == "spread":
        scales = 1 / (by_price * np.maximum(quotes.half_spread, LEAST_SPREAD * quotes.vega_at_the_money))
    elif aim.weights == "vega":
        scales = quotes.vega if aim.measure == "vol" else 1 / (by_price * vega)
    else:
        scales = np.ones(len(vega))
    scales = scales * emphasis
    sizes = scales * by_price * quotes.vega
    return np.asarray(scales / sizes.max() / np.mean((sizes / sizes.max()) ** aim.power) ** (1 / aim.power))


class Misfit(ABC):
    """Its residuals are one for each quote, and then each free parameter's distance from the prior."""

    least_gain = 0.0
    patience = 1.0  # the share of an optimiser's most evaluations that a search may take
    is_slow = False  # so that only least squares can search it, and a leg is one run of that
    held_at_first: Collection[str] = ()  # until the other parameters roughly fit
    typical: tuple[float, float]  # the volatility, and the spot or rate, from which a model guesses its parameters

    def __init__(self, box: Box, aim: Aim, accuracy: Accuracy, prices: Pricer, scales: Vector) -> None:
        self.box, self.aim, self.count = box, aim, len(scales)
        self.evaluations = 0
        self._prices, self._scales = prices, scales
        self._bump = math.sqrt(TOLERANCES[accuracy])
        prior = box.point(aim.prior)
        self._prior, self._pull = np.nan_to_num(prior), aim.regularisation * ~np.isnan(prior)
        self._last: tuple[bytes, Vector] = b"none", np.zeros(0)
        self._last_slopes: tuple[bytes, Matrix] = b"none", np.zeros((0, 0))

    @abstractmethod
    def _errors(self, prices: Matrix) -> Matrix:
        """In the aim's measure."""

    def size_at(self, prices: Vector) -> float:
        """Of prices from elsewhere."""
        errors = np.abs(self._scales * self._errors(prices[None])).clip(max=NO_PRICE)
        return float(np.mean(np.nan_to_num(errors, nan=NO_PRICE) ** self.aim.power) ** (1 / self.aim.power))

    def _residuals(self, points: Matrix) -> Matrix:
        self.evaluations += len(points)
        values, count, power = self.box.values(points), self.count, self.aim.power
        errors = np.fmax(np.fmin(self._scales * self._errors(self._prices(values)), NO_PRICE), -NO_PRICE)
        residuals = np.hstack([errors, self._pull * (self.box.points(values) - self._prior)])
        if power != 2:
            residuals *= ((residuals**2 + ROUNDED_BELOW**2) / POINT**2) ** ((power - 2) / 4)
        residuals[:, :count] /= math.sqrt(count)
        return residuals

    def residuals(self, point: Vector) -> Vector:
        if self._last[0] != point.tobytes():
            self._last = point.tobytes(), self._residuals(point[None])[0]
        return self._last[1]

    def cost(self, point: Vector) -> float:
        return float(np.square(self.residuals(point)).sum())

    def size(self, residuals: Vector) -> float:
        """Of the quotes' errors alone: their weighted power mean, in about the units of volatility."""
        return float(POINT * (np.square(residuals[: self.count]).sum() / POINT**2) ** (1 / self.aim.power))

    def slopes(self, point: Vector) -> Matrix:
        """A row for each coordinate. A step that would leave the box, or lose the prices, is taken backwards."""
        if self._last_slopes[0] != point.tobytes():
            here, steps = self.residuals(point), np.where(point + self._bump > self.box.high, -self._bump, self._bump)
            changes = self._residuals(point + np.diag(steps)) - here
            if (lost := np.abs(changes).max(axis=1) > 1 + np.abs(here).max()).any():
                steps[lost] *= -1
                changes[lost] = self._residuals(point + np.diag(steps)[lost]) - here
            self._last_slopes = point.tobytes(), changes / steps[:, None]
        return self._last_slopes[1]


class Objective(Misfit):
    """Of European options."""

    def __init__(self, box: Box, targets: Targets, aim: Aim, accuracy: Accuracy, method: str = "auto") -> None:
        scales = scales_of(Sizes(*(getattr(targets, name) for name in Sizes._fields)), aim)
        super().__init__(box, aim, accuracy, pricer(box.model, targets, accuracy, method), scales)
        self.targets, self.typical = targets, (targets.typical_vol, float(targets.spot[0]))
        self.least_gain = GRID_GAIN if fitting_method(box.model, method) == "forward" else 0.0

    def _errors(self, prices: Matrix) -> Matrix:
        targets, measure = self.targets, self.aim.measure
        if measure in ("price", "relative"):
            return (prices - targets.price) / (targets.price if measure == "relative" else 1)
        prices = np.maximum(prices, targets.intrinsic + LEAST_SHARE * (targets.price - targets.intrinsic))
        if measure == "log":
            return np.log(prices / targets.price)
        batch = Batch({name: np.tile(column, len(prices)) for name, column in targets.batch.columns.items()})
        return european_volatility(batch, prices.ravel()).sigma.reshape(prices.shape) - targets.vol
