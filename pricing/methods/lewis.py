"""European options by Lewis's Fourier integral, for any model that has a `LogMoments` kernel."""

from dataclasses import dataclass

import numpy as np

from pricing.batch import POINT, Accuracy, Batch, Greeks, Method
from pricing.kernels import fourier, heston
from pricing.kernels.grouping import group_rows
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.options import SpotMoves
from pricing.kernels.transform import DENSITY, NUDGE, SENSITIVITY, TAIL, VALUE, LogMoments
from pricing.models.heston import HESTON
from pricing.models.model import Model

TOLERANCES: dict[Accuracy, float] = {"fast": 1e-7, "standard": 1e-11, "high": 1e-13}  # over the discounted forward
KINK_SHIFT = 1e-8  # of volatility, for the vega of an option that has none and is exactly at the money

_UNIT, _ZERO = np.ones((1, 1)), np.zeros((1, 1))


@dataclass(frozen=True)
class Lewis:
    """The kernel takes t and then the model's parameters, in the model's order."""

    model: Model
    log_moments: LogMoments

    def method(self) -> Method:
        return Method("lewis", self.price, self.greeks, self.revalue)

    def price(self, batch: Batch, accuracy: Accuracy = "standard") -> Vector:
        return self.revalue(batch, _no_moves(batch), accuracy).ravel()

    def revalue(self, batch: Batch, moves: SpotMoves, accuracy: Accuracy = "standard") -> Matrix:
        asset, cash, moneyness = _legs(batch)
        out = _excesses(self._slices(batch), VALUE, moneyness, moves, accuracy)
        fourier.settle(batch["sign"], asset, cash, moves, out)
        return out

    def greeks(self, batch: Batch, accuracy: Accuracy = "standard") -> Greeks:
        """Where the payoff's kink is not smoothed at all, delta is the mean of its two sides and gamma is zero."""
        sign, spot = batch["sign"], batch["spot"]
        asset, _, moneyness = _legs(batch)
        slices, still = self._slices(batch, nudge=True), _no_moves(batch)
        tail, density, sensitivity = (
            _excesses(slices, quantity, moneyness, still, accuracy).ravel() for quantity in (TAIL, DENSITY, SENSITIVITY)
        )
        today = self.price(batch, accuracy)
        delta = asset / spot * (np.clip(np.heaviside(moneyness, 0.5) - tail, 0, 1) - (sign < 0))
        gamma = asset / spot / spot * np.maximum(density, 0)
        by_volatility = 0.0 - asset * sensitivity
        kinked = (moneyness == 0) & (density == 0)
        if kinked.any():
            shifted = self.price(self.model.shift_volatility(batch.take(kinked), KINK_SHIFT), "high")
            by_volatility[kinked] = (shifted - today[kinked]) / KINK_SHIFT
        theta = self.price(batch.a_day_later(), accuracy) - today
        return Greeks(today, delta, gamma, by_volatility * POINT, theta, batch["t"] * (spot * delta - today) * POINT)

    def _columns(self, batch: Batch) -> list[Vector]:
        return [batch["t"], *(batch[parameter.name] for parameter in self.model.parameters)]

    def _slices(self, batch: Batch, nudge: bool = False) -> fourier.Slices:
        labels, firsts = group_rows(*self._columns(batch))

        def table(source: Batch) -> Matrix:
            return np.array([column[firsts] for column in self._columns(source)]).T.copy()

        today = table(batch)
        once, twice = (table(self.model.shift_volatility(batch, n * NUDGE)) if nudge else today for n in (1, 2))
        return fourier.Slices(self.log_moments.address, today, once, twice, labels)


def _no_moves(batch: Batch) -> SpotMoves:
    return SpotMoves(_UNIT, _ZERO, np.zeros(len(batch), np.int64))


def _legs(batch: Batch) -> tuple[Vector, Vector, Vector]:
    asset, cash, moneyness = np.empty((3, len(batch)))
    fourier.legs(batch.options, asset, cash, moneyness)
    return asset, cash, moneyness


def _excesses(slices: fourier.Slices, quantity: int, moneyness: Vector, moves: SpotMoves, accuracy: Accuracy) -> Matrix:
    out = np.empty((len(moneyness), moves.factors.shape[1]))
    work = fourier.workspace(slices, out.shape[1])
    fourier.excesses(slices, quantity, TOLERANCES[accuracy], moneyness, moves, work, out)
    return out


HESTON_LEWIS = Lewis(HESTON, heston.log_moments).method()
