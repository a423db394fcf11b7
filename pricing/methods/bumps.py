"""Greeks for a method that gives only prices at several spots."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from pricing.batch import POINT, Accuracy, Batch, Greeks, no_moves
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.options import SpotMoves
from pricing.models.model import Model

VOL_BUMP, RATE_BUMP = 5e-3, 1e-3


@dataclass(frozen=True)
class Bumped:
    model: Model
    revalue: Callable[[Batch, SpotMoves, Accuracy], Matrix]
    spot_step: float  # in the log spot, for a horizon of a year
    horizon: Callable[[Batch], Vector] = itemgetter("t")  # the years for which today's spot matters

    def price(self, batch: Batch, accuracy: Accuracy) -> Vector:
        return self.revalue(batch, no_moves(batch), accuracy)[:, 0]

    def greeks(self, batch: Batch, accuracy: Accuracy) -> Greeks:
        step = self.spot_step * np.sqrt(self.horizon(batch).clip(1 / 365, 1))
        factors, spot = 1 + np.outer(step, [0, -1, 1]), batch["spot"]
        today = self.price(batch, accuracy)  # among other spots it may have another grid
        middle, down, up = self.revalue(batch, SpotMoves(factors, np.log(factors), np.arange(len(batch))), accuracy).T
        # Upwards only, as volatility may be zero.
        once, twice = (self.price(self.model.shift_volatility(batch, n * VOL_BUMP), accuracy) - today for n in (1, 2))
        dearer, cheaper = (self.price(batch.replace(r=batch["r"] + bump), accuracy) for bump in (RATE_BUMP, -RATE_BUMP))
        return Greeks(
            today,
            (up - down) / (2 * step * spot),
            (up - 2 * middle + down) / (step * spot) ** 2,
            (4 * once - twice) / (2 * VOL_BUMP) * POINT,
            self.price(batch.a_day_later(), accuracy) - today,
            (dearer - cheaper) / (2 * RATE_BUMP) * POINT,
        )
