"""A method from any formula for SABR's smile."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pricing.batch import POINT, Accuracy, Batch, Greeks, Method
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.options import SpotMoves
from pricing.kernels.sabr import Scaled
from pricing.methods import closed_form
from pricing.methods.sabr.expansions import LEAST_ALPHA, scaled

STEP = 1e-3  # of a difference, as a share of the distance over which the smile bends
SCENARIOS_AT_ONCE = 1 << 15
ADVICE = "the method auto solves the model itself"


def _step(points: Scaled) -> Vector:
    """In the log of the strike or of the forward."""
    return np.asarray(STEP * np.minimum(np.maximum(points.alpha / (1 + points.nu), np.abs(points.log_strike)), 1))


@dataclass(frozen=True)
class Smile:
    """Every accuracy gives the same. Prices are continuous across the edge of the faults, as a search needs."""

    name: str
    deviation: Callable[[Scaled], Vector]  # Black's sigma sqrt(t)
    outside: Callable[[Scaled], dict[int, str]] = lambda _: {}

    def method(self) -> Method:
        failure = f"{self.name} fails in a scenario or a day later; {ADVICE}"
        return Method(self.name, self.price, self.greeks, self.revalue, faults=self.faults, failure=failure)

    def _slopes(self, points: Scaled, middle: Vector, alpha_growth: Vector | float) -> tuple[Vector, Vector]:
        """The deviation's first two, along the log strike, with which log alpha grows at this rate."""
        step = _step(points)
        down, up = (
            self.deviation(
                points._replace(log_strike=points.log_strike + move, alpha=points.alpha * np.exp(alpha_growth * move))
            )
            for move in (-step, step)
        )
        return (up - down) / (2 * step), (up - 2 * middle + down) / step**2

    def _has_negative_density(self, points: Scaled, deviation: Vector) -> NDArray[np.bool_]:
        """By Durrleman's ratio of it to Black's density."""
        slope, bend = self._slopes(points, deviation, 0.0)
        with np.errstate(all="ignore"):
            ratio = (1 - points.log_strike * slope / deviation) ** 2 - (deviation * slope / 2) ** 2 + deviation * bend
        return np.asarray((ratio < 0) & (deviation > 0))

    def faults(self, batch: Batch, density: bool = True) -> dict[int, str]:
        points = scaled(batch)
        deviation, uncertain = self.deviation(points), points.alpha > LEAST_ALPHA
        negative = {"density": density and self._has_negative_density(points, deviation), "volatility": deviation < 0}
        found = {
            row: f"gives a negative {what} at this strike"
            for what, flags in negative.items()
            for row in np.flatnonzero(flags & uncertain).tolist()
        }
        return {row: f"{self.name} {cause}; {ADVICE}" for row, cause in (found | self.outside(points)).items()}

    def volatility(self, batch: Batch) -> Vector:
        """As the formula gives it, so it may be negative."""
        points, out = scaled(batch), np.zeros(len(batch))
        return np.divide(self.deviation(points), np.sqrt(batch["t"]), out, where=points.alpha > LEAST_ALPHA)

    def price(self, batch: Batch, accuracy: Accuracy = "standard") -> Vector:
        sigma = self.volatility(batch)
        return np.where(sigma >= 0, closed_form.price(batch.replace(sigma=sigma)), np.nan)

    def revalue(self, batch: Batch, moves: SpotMoves, accuracy: Accuracy = "standard") -> Matrix:
        """Each scenario has its own faults."""
        count = moves.factors.shape[1]
        out = np.empty(len(batch) * count)
        for start in range(0, len(out), SCENARIOS_AT_ONCE):
            rows, scenarios = np.divmod(cells := np.arange(start, min(start + SCENARIOS_AT_ONCE, len(out))), count)
            moved = batch.take(rows).replace(spot=batch["spot"][rows] * moves.factors[moves.series[rows], scenarios])
            out[cells] = self.price(moved)
            out[cells[list(self.faults(moved))]] = np.nan
        return out.reshape(len(batch), count)

    def greeks(self, batch: Batch, accuracy: Accuracy = "standard") -> Greeks:
        """Black's, and what the volatility's own moves add. Alpha is held as the spot moves."""
        points, spot, t = scaled(batch), batch["spot"], batch["t"]
        black = closed_form.greeks(batch.replace(sigma=self.volatility(batch)))
        deviation, today = self.deviation(points), self.price(batch)
        # A rise of the forward lowers the log strike, and the scaled alpha with it.
        slope, bend = self._slopes(points, deviation, 1 - points.beta)
        by_deviation = np.where(black.gamma > 0, black.vega / POINT / np.sqrt(np.maximum(t, math.ulp(0))), 0)
        with np.errstate(all="ignore"):
            d1, d2 = (half * deviation - points.log_strike / deviation for half in (0.5, -0.5))
            convexity = np.where(by_deviation > 0, bend + slope + slope * d2 * (2 + slope * d1) / deviation, 0)
        delta, gamma = black.delta - by_deviation * slope / spot, black.gamma + by_deviation * convexity / spot / spot
        less, more = (self.deviation(points._replace(alpha=points.alpha * (1 + move))) for move in (-STEP, STEP))
        vega = black.vega * (more - less) / (2 * STEP * points.alpha)
        theta, rho = self.price(batch.a_day_later()) - today, t * (spot * delta - today) * POINT
        return Greeks(*np.where(np.isnan(today), np.nan, [today, delta, gamma, vega, theta, rho]))
