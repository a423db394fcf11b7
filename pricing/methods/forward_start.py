"""Forward starts, as Europeans on the spot's growth from their start, under the share measure until then."""

from dataclasses import dataclass, replace

import numpy as np

from pricing.batch import Accuracy, Batch, Method
from pricing.kernels.jit import Matrix
from pricing.kernels.options import SpotMoves
from pricing.methods.bumps import Bumped
from pricing.methods.lewis import lewis
from pricing.models.bates import BATES_FROM_A_START
from pricing.models.merton import JUMPS
from pricing.models.model import Model

_WITH_A_VARIANCE = lewis(BATES_FROM_A_START, "european")


@dataclass(frozen=True)
class ForwardStart:
    """For a model with independent increments, or Heston's or Bates's."""

    model: Model
    european: Method

    def method(self) -> Method:
        bumped = Bumped(self.model, self.revalue, spot_step=0.1)
        return replace(self.european, price=bumped.price, greeks=bumped.greeks, revalue=self.revalue, interpolate=None)

    def revalue(self, batch: Batch, moves: SpotMoves, accuracy: Accuracy) -> Matrix:
        start, ones = np.maximum(batch["start"] - batch.optional("elapsed"), 0), np.ones(len(batch))
        growth = batch.replace(spot=ones, t=batch["t"] - start, start=start)
        if self.model.feller:
            unit = _WITH_A_VARIANCE.price(
                growth.replace(**{one.name: batch.optional(one.name) for one in JUMPS}), accuracy
            )
        else:
            unit = self.european.price(growth, accuracy)
        return np.asarray((batch["spot"] * np.exp(-batch["q"] * start) * unit)[:, None] * moves.factors[moves.series])
