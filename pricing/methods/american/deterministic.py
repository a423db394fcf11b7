"""With no volatility the spot's path is known, and the holder picks the best moment on it."""

import numpy as np

from pricing.batch import Batch
from pricing.kernels.jit import Matrix, Vector


def _best_exercise(batch: Batch, spots: Matrix) -> tuple[Matrix, Matrix]:
    """The value, and when it is taken: now, at expiry, or where the discounted payoff stops changing."""
    sign, _, strike, t, r, q = (column[:, None] for column in batch.options)
    with np.errstate(divide="ignore", invalid="ignore"):
        stationary = np.nan_to_num(np.log(q * spots / (r * strike)) / (q - r))
    times = np.stack(np.broadcast_arrays(0.0, t, np.clip(stationary, 0, t)))
    values = sign * (spots * np.exp(-q * times) - strike * np.exp(-r * times))
    return np.maximum(values.max(axis=0), 0), np.take_along_axis(times, values.argmax(axis=0)[None], axis=0)[0]


def prices(batch: Batch, spots: Matrix) -> Matrix:
    return _best_exercise(batch, spots)[0]


def derivatives(batch: Batch) -> tuple[Vector, Vector]:
    sign, spot, _, t, r, q = batch.options
    value, when = (column[:, 0] for column in _best_exercise(batch, spot[:, None]))
    delta = np.where(value > 0, sign * np.exp(-q * when), 0.0)
    moment_moves = (when > 0) & (when < t)
    return delta, np.divide(delta * q, (r - q) * spot, out=np.zeros(len(batch)), where=moment_moves)
