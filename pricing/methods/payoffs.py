"""Europeans, powers and digitals from the quantities H of `pricing.kernels.transform`, however those are worked out.

A power option is a European on S^p, whose transform is the model's at p s. A digital is TAIL of 1 / S under the share
measure, whose transform is the model's at 1 - s. A put on a power whose mean is huge or infinite is a digital too.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pricing.batch import POINT, Accuracy, Batch, Greeks, Method, no_moves
from pricing.kernels import fourier
from pricing.kernels.fourier import LEAST_VARIANCE, Slices
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.options import SpotMoves
from pricing.kernels.smoothed import with_noise
from pricing.kernels.transform import DENSITY, NUDGE, TAIL, TAIL_BY_VOL, VALUE, VALUE_BY_VOL
from pricing.models.laws import log_growth, raw_moments, slices_of
from pricing.models.model import Model

KINK_SHIFT = 1e-8  # of volatility, for the vega of an option that has none and is exactly at the money
SLOPE_STEP = 1e-4  # standard deviations, over which the density is differenced for a digital's gamma
MOST_ASSET = 4.0  # times the strike and the spot's power; errors grow with the asset, although a put does not
LEAST_ASSET, FAR_IN_THE_MONEY = 1e-10, 1e3

# excesses(slices, quantity, x, moves, accuracy): what variance adds to H, for each option and scenario, or NaN.
Excesses = Callable[[Slices, int, Vector, SpotMoves, Accuracy], Matrix]


@dataclass(frozen=True)
class Payoff:
    model: Model
    excesses: Excesses

    def method(self, name: str) -> Method:
        return Method(name, self.price, self.greeks, self.revalue)

    def revalue(self, batch: Batch, moves: SpotMoves, accuracy: Accuracy = "standard") -> Matrix:
        raise NotImplementedError

    def _derivatives(self, batch: Batch, today: Vector, accuracy: Accuracy) -> tuple[Vector, Vector, Vector]:
        """By the spot, twice by the spot, and by volatility."""
        raise NotImplementedError

    def price(self, batch: Batch, accuracy: Accuracy = "standard") -> Vector:
        return self.revalue(batch, no_moves(batch), accuracy).ravel()

    @np.errstate(over="ignore", invalid="ignore")  # what overflows is refused
    def greeks(self, batch: Batch, accuracy: Accuracy = "standard") -> Greeks:
        today = self.price(batch, accuracy)
        delta, gamma, by_volatility = self._derivatives(batch, today, accuracy)
        theta, by_rate = self.price(batch.a_day_later(), accuracy) - today, batch["t"] * (batch["spot"] * delta - today)
        return Greeks(today, delta, gamma, by_volatility * POINT, theta, by_rate * POINT)

    def _at(self, slices: Slices, quantity: int, x: Vector, accuracy: Accuracy) -> Vector:
        return self.excesses(slices, quantity, x, no_moves(x), accuracy).ravel()


def _legs(batch: Batch) -> tuple[Vector, Vector, Vector]:
    asset, cash, moneyness = np.empty((3, len(batch)))
    fourier.legs(batch.options, asset, cash, moneyness)
    return asset, cash, moneyness


class European(Payoff):
    def _terms(self, batch: Batch, nudge: bool = False) -> tuple[Slices, Vector, Vector, Vector]:
        """The slices, today's values of the asset and the cash, and the log of their ratio."""
        return slices_of(self.model, batch, np.ones(len(batch)), nudge=nudge), *_legs(batch)

    def _asset_by_volatility(self, slices: Slices) -> Vector | float:
        """As a share of its value."""
        return 0.0

    def revalue(self, batch: Batch, moves: SpotMoves, accuracy: Accuracy = "standard") -> Matrix:
        slices, asset, cash, moneyness = self._terms(batch)
        out = self.excesses(slices, VALUE, moneyness, moves, accuracy)
        fourier.settle(batch["sign"], asset, cash, moves, out)
        return out

    def _derivatives(self, batch: Batch, today: Vector, accuracy: Accuracy) -> tuple[Vector, Vector, Vector]:
        """Where the payoff's kink is not smoothed at all, delta is the mean of its two sides and gamma is zero."""
        spot, (slices, asset, _, moneyness) = batch["spot"], self._terms(batch, nudge=True)
        tail, density, by_vol = (self._at(slices, one, moneyness, accuracy) for one in (TAIL, DENSITY, VALUE_BY_VOL))
        power, put = slices.stretch[slices.labels], 1.0 * (batch["sign"] < 0)
        held = np.clip(np.heaviside(moneyness, 0.5) - put - tail, -put, 1 - put)  # a tiny tail keeps its digits
        gamma = asset / spot / spot * power * (power * np.maximum(density, 0) + (power - 1) * held)
        by_volatility = asset * (held * self._asset_by_volatility(slices) - by_vol) + 0.0
        if (kinked := (moneyness == 0) & (density == 0)).any():
            shifted = self.price(self.model.shift_volatility(batch.take(kinked), KINK_SHIFT), "high")
            by_volatility[kinked] = (shifted - today[kinked]) / KINK_SHIFT
        return asset / spot * power * held, gamma, by_volatility


class Power(European):
    def _terms(self, batch: Batch, nudge: bool = False) -> tuple[Slices, Vector, Vector, Vector]:
        (_, spot, strike, t, r, q), power = batch.options, batch["power"]
        slices = slices_of(self.model, batch, power, nudge=nudge)
        growth = power * (r - q) * t + log_growth(slices.address, slices.parameters, slices.stretch)[slices.labels]
        with np.errstate(all="ignore"):
            asset, moneyness = spot**power * np.exp(growth - r * t), np.log(spot**power / strike) + growth
        sound, cash = np.isfinite(asset + moneyness), strike * np.exp(-r * t)
        # Much variance can leave a root of the spot worth next to nothing, and too far from the strike to integrate.
        nothing = (
            (power > 0) & (power < 1) & (asset < LEAST_ASSET * np.maximum(spot**power, cash * (batch["sign"] < 0)))
        )
        asset, moneyness = np.where(nothing, 0, asset), np.where(nothing, FAR_IN_THE_MONEY, moneyness)
        return slices, np.where(sound, asset, np.nan), cash, np.where(sound, moneyness, 0)

    def _asset_by_volatility(self, slices: Slices) -> Vector:
        tables = slices.parameters, slices.nudged, slices.twice_nudged
        today, once, twice = (log_growth(slices.address, table, slices.stretch)[slices.labels] for table in tables)
        with np.errstate(invalid="ignore"):
            return (4 * (once - today) - (twice - today)) / (2 * NUDGE)

    def _dwarfed(self, batch: Batch, asset: Vector) -> tuple[NDArray[np.bool_], Payoff]:
        """The puts whose asset is too large or too small to measure them by, and what prices them instead."""
        power, (_, cash, _) = batch["power"], _legs(batch)
        modest = (asset <= MOST_ASSET * np.maximum(cash, batch["spot"] ** power)) & (asset > 2 * LEAST_ASSET * cash)
        return ~modest & (batch["sign"] < 0) & ((power < 0) | (power > 1)), PowerPut(self.model, self.excesses)

    def revalue(self, batch: Batch, moves: SpotMoves, accuracy: Accuracy = "standard") -> Matrix:
        # A spot that is wiped out has no negative power, but a small enough one stands in for it.
        logs = np.minimum(batch["power"][:, None] * np.maximum(moves.log_factors[moves.series], -1e5), 300)
        prices = super().revalue(batch, SpotMoves(np.exp(logs), logs, np.arange(len(batch))), accuracy)
        asset = self._terms(batch)[1]
        prices[np.isnan(asset)] = np.nan
        rows, put = self._dwarfed(batch, asset)
        if rows.any():
            prices[rows] = put.revalue(batch.take(rows), moves._replace(series=moves.series[rows]), accuracy)
        return prices

    def _derivatives(self, batch: Batch, today: Vector, accuracy: Accuracy) -> tuple[Vector, Vector, Vector]:
        out = np.array(super()._derivatives(batch, today, accuracy))
        rows, put = self._dwarfed(batch, self._terms(batch)[1] + 0 * out[2])  # a shift may make the asset infinite
        if rows.any():
            out[:, rows] = put._derivatives(batch.take(rows), today[rows], accuracy)
        return out[0], out[1], out[2]


class Digital(Payoff):
    def _terms(self, batch: Batch, nudge: bool = False) -> tuple[Slices, Vector, Vector, Vector]:
        """The slices, the side on which it pays, today's value of the payment, and log(F / K)."""
        slices = slices_of(self.model, batch, -np.ones(len(batch)), origin=1.0, nudge=nudge)
        _, cash, moneyness = _legs(batch)
        return slices, batch["sign"], cash / batch["strike"], moneyness

    def revalue(self, batch: Batch, moves: SpotMoves, accuracy: Accuracy = "standard") -> Matrix:
        """A spot that is sure to end at the strike pays nothing."""
        slices, side, payment, moneyness = self._terms(batch)
        excess = self.excesses(slices, TAIL, -moneyness, moves._replace(log_factors=-moves.log_factors), accuracy)
        at_the_strike = np.where(_variances(slices) < LEAST_VARIANCE, 0.0, 0.5)[:, None]
        paid = np.heaviside(side[:, None] * (moneyness[:, None] + moves.log_factors[moves.series]), at_the_strike)
        return np.asarray(payment[:, None] * np.clip(paid + side[:, None] * excess, 0, 1))

    def _derivatives(self, batch: Batch, today: Vector, accuracy: Accuracy) -> tuple[Vector, Vector, Vector]:
        (slices, side, payment, moneyness), spot = self._terms(batch, nudge=True), batch["spot"]
        step = SLOPE_STEP * np.sqrt(np.clip(_variances(slices), LEAST_VARIANCE, 1))
        shifts = np.outer(step, (-1.0, 0.0, 1.0))
        around = SpotMoves(np.exp(shifts), shifts, np.arange(len(batch)))
        above, density, below = np.maximum(self.excesses(slices, DENSITY, -moneyness, around, accuracy), 0).T
        size = side * payment
        gamma = size * ((above - below) / (2 * step) - density) / spot / spot
        return size * density / spot, gamma, size * self._at(slices, TAIL_BY_VOL, -moneyness, accuracy)


class PowerPut(Digital):
    """For powers below 0 or above 1: see `pricing.kernels.smoothed`."""

    def _terms(self, batch: Batch, nudge: bool = False) -> tuple[Slices, Vector, Vector, Vector]:
        (_, spot, strike, t, r, q), power = batch.options, batch["power"]
        own = slices_of(self.model, batch, power, nudge=nudge)
        extra = np.full(len(own.stretch), float(own.address)), own.stretch
        today, once, twice = (
            np.column_stack((table, *extra)) for table in (own.parameters, own.nudged, own.twice_nudged)
        )
        slices = Slices(with_noise.address, 1.0, -np.ones(len(today)), today, once, twice, own.labels)
        moneyness = np.log(spot) - np.log(strike) / power + (r - q) * t + np.log(power / (power - 1))
        return slices, -np.sign(power), strike * np.exp(-r * t), moneyness


def _variances(slices: Slices) -> Vector:
    """Of each option's law."""
    middle, end = raw_moments(slices.address, slices.parameters, np.tile([0.5, 1.0], (len(slices.stretch), 1))).real.T
    with np.errstate(invalid="ignore"):
        return np.asarray(4 * end - 8 * middle)[slices.labels]


PAYOFFS: dict[str, type[Payoff]] = {"european": European, "digital": Digital, "power": Power}
