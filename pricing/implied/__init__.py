"""The Black-Scholes volatility that a price implies, or the reason why there is none."""

from functools import partial

import numpy as np

from pricing.batch import Accuracy, Batch
from pricing.implied.grid import grid_volatility
from pricing.implied.outcomes import REASONS, UNPRICEABLE, UNREACHED, Implied
from pricing.implied.plain import american_volatility, european_volatility
from pricing.instruments import features
from pricing.kernels.jit import Vector

__all__ = ["REASONS", "SOLVERS", "UNPRICEABLE", "UNREACHED", "Implied", "american_volatility", "european_volatility"]


def _volatility(instrument: str, batch: Batch, prices: Vector, accuracy: Accuracy = "standard") -> Implied:
    """With the same dividends and curves as a price would have."""
    plain, batch = american_volatility if instrument == "american" else european_volatility, batch.without("vols")
    if not (needs := features(instrument, batch)):
        return plain(batch, prices, accuracy)
    gridded, out = np.any(list(needs.values()), axis=0) & (batch["t"] > 0), np.empty((2, len(batch)))
    out[:, ~gridded] = plain(batch.take(~gridded), prices[~gridded], accuracy)
    if gridded.any():
        out[:, gridded] = grid_volatility(instrument, batch.take(gridded), prices[gridded], accuracy)
    return Implied(*out)


SOLVERS = {instrument: partial(_volatility, instrument) for instrument in ("european", "american")}
