"""With no volatility the spot's path is known, and the holder picks the best moment on it."""

import numpy as np

from pricing.batch import Batch, Greeks
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.options import SpotMoves
from pricing.methods import closed_form


class Deterministic:
    """Where holding to expiry is best, the European value stands, with what little volatility there is."""

    def price(self, batch: Batch, european: Vector) -> Vector:
        return np.maximum(european, _best_exercise(batch, batch["spot"][:, None])[0][:, 0])

    def revalue(self, batch: Batch, moves: SpotMoves, european: Matrix) -> Matrix:
        return np.maximum(european, _best_exercise(batch, batch["spot"][:, None] * moves.factors[moves.series])[0])

    def greeks(self, batch: Batch, european: Greeks) -> Greeks:
        sign, spot, _, t, r, q = batch.options
        value, when = (column[:, 0] for column in _best_exercise(batch, spot[:, None]))
        early = (value > european.price) & (when < t)
        delta = np.where(early, sign * np.exp(-q * when), european.delta)
        gamma = np.where(early, 0.0, european.gamma)
        np.divide(delta * q, (r - q) * spot, out=gamma, where=early & (when > 0))  # the best moment moves with the spot
        today, later = np.maximum(european.price, value), batch.a_day_later()
        theta = self.price(later, closed_form.price(later)) - today
        return european._replace(price=today, delta=delta, gamma=gamma, theta=theta)


def _best_exercise(batch: Batch, spots: Matrix) -> tuple[Matrix, Matrix]:
    """The value, and when it is taken: now, at expiry, or where the discounted payoff stops changing."""
    sign, _, strike, t, r, q = (column[:, None] for column in batch.options)
    with np.errstate(all="ignore"):
        stationary = np.nan_to_num(np.log(q * spots / (r * strike)) / (q - r))
    times = np.stack(np.broadcast_arrays(0.0, t, np.clip(stationary, 0, t)))
    values = sign * (spots * np.exp(-q * times) - strike * np.exp(-r * times))
    return np.maximum(values.max(axis=0), 0), np.take_along_axis(times, values.argmax(axis=0)[None], axis=0)[0]
