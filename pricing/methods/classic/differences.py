"""Greeks from differences of a method's own prices."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pricing.batch import Accuracy, Batch
from pricing.kernels.fourier import LEAST_VARIANCE
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.options import SpotMoves
from pricing.kernels.transform import NUDGE
from pricing.methods import lewis
from pricing.methods.payoffs import PAYOFFS, Payoff, Power
from pricing.models.laws import log_growth, slices_of

MOST_GROWTH = 100  # of E[S^p] over the spot's power, beyond which a put would be lost in the tolerance
SPOT_STEP = 0.01  # of the log spot, in standard deviations
LEAST_SD = 1e-4  # below it the step is so short that the prices' errors swamp gamma
# Two steps must give derivatives within a share of their own size, plus a share of what is usual at the money.
AGREEMENT, FLOOR = 0.02, 1e-3


def _extrapolated(short: Vector, long: Vector, order: int, usual: Vector) -> Vector:
    """From a step and its double. NaN where they disagree, as at a kink."""
    agreed = np.abs(short - long) <= AGREEMENT * np.abs(short) + FLOOR * usual
    return np.where(agreed, short + (short - long) / (2**order - 1), np.nan)


class _PlainPower(Power):
    """These rules know the model's own law only, and their tolerance is a share of E[S^p] for puts too."""

    def _dwarfed(self, batch: Batch, asset: Vector) -> tuple[NDArray[np.bool_], Payoff]:
        return np.zeros(len(batch), bool), self

    def revalue(self, batch: Batch, moves: SpotMoves, accuracy: Accuracy = "standard") -> Matrix:
        prices, (_, asset, _, _) = super().revalue(batch, moves, accuracy), self._terms(batch)
        prices[(batch["sign"] < 0) & (asset > MOST_GROWTH * batch["spot"] ** batch["power"])] = np.nan
        return prices


_PAYOFFS = PAYOFFS | {"power": _PlainPower}


@dataclass(frozen=True)
class Differenced(Payoff):
    """Asks its excesses for VALUE and TAIL only."""

    instrument: str

    def revalue(self, batch: Batch, moves: SpotMoves, accuracy: Accuracy = "standard") -> Matrix:
        return _PAYOFFS[self.instrument](self.model, self.excesses).revalue(batch, moves, accuracy)

    def _derivatives(self, batch: Batch, today: Vector, accuracy: Accuracy) -> tuple[Vector, Vector, Vector]:
        slices = slices_of(self.model, batch, np.ones(len(batch)))
        variance = -8 * log_growth(slices.address, slices.parameters, slices.stretch / 2)[slices.labels]
        found, smooth = np.full((3, len(batch)), np.nan), np.isfinite(variance) & (variance >= LEAST_SD**2)
        with np.errstate(all="ignore"):
            precise: Accuracy = "standard" if accuracy == "fast" else accuracy
            found[:, smooth] = self._differences(batch.take(smooth), np.sqrt(np.minimum(variance[smooth], 1)), precise)
        if (certain := np.abs(variance) < LEAST_VARIANCE).any():  # every method then prices the bare payoff
            exact = PAYOFFS[self.instrument](self.model, lewis.excesses)
            found[:, certain] = exact._derivatives(batch.take(certain), today[certain], accuracy)
        delta, gamma, by_volatility = np.where(np.isnan(today), np.nan, found)
        return delta, gamma, by_volatility

    def _differences(self, batch: Batch, sd: Vector, accuracy: Accuracy) -> tuple[Vector, Vector, Vector]:
        spot, step = batch["spot"], SPOT_STEP * sd
        logs = np.outer(step, np.arange(-2.0, 3.0))
        prices = self.revalue(batch, SpotMoves(np.exp(logs), logs, np.arange(len(batch))), accuracy).T
        far_down, down, today, up, far_up = prices
        # By about this much a price changes over one standard deviation, at the money.
        size = 1.0 if self.instrument == "digital" else sd * (batch["strike"] + today)
        slope = _extrapolated((up - down) / (2 * step), (far_up - far_down) / (4 * step), 2, size / sd)
        bends = (up - 2 * today + down) / step**2, (far_up - 2 * today + far_down) / (2 * step) ** 2
        # Upwards only, as volatility may be zero.
        shifted = (self.price(self.model.shift_volatility(batch, n * NUDGE), accuracy) for n in (1, 2))
        once, twice = ((price - today) / (n * NUDGE) for n, price in enumerate(shifted, 1))
        by_volatility = _extrapolated(once, twice, 1, size / sd * np.sqrt(batch["t"]))
        return slope / spot, (_extrapolated(*bends, 2, size / sd**2) - slope) / spot / spot, by_volatility
