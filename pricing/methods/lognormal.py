"""Digital and power options under Black-Scholes, in closed form."""

import math

import numpy as np
from numpy.typing import NDArray

from pricing.batch import Accuracy, Batch, Method
from pricing.kernels.fourier import LEAST_VARIANCE, Slices
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.options import SpotMoves
from pricing.kernels.transform import DENSITY, TAIL, VALUE, VALUE_BY_VOL
from pricing.methods.lewis import excesses
from pricing.methods.payoffs import Digital, Payoff, Power, PowerPut
from pricing.models.black_scholes import BLACK_SCHOLES


def normal_excess(quantity: int, x: Matrix, sd: Matrix) -> Matrix:
    """What a normal law adds to H. Derivatives are by its standard deviation."""
    from scipy.special import log_ndtr, ndtr

    d1, side = x / sd + sd / 2, np.where(x > 0, -1.0, 1.0)
    if quantity == VALUE:
        return np.asarray(side * (np.exp(log_ndtr(side * (d1 - sd)) - x) - ndtr(side * d1)))
    if quantity == TAIL:
        return np.asarray(0.5 * (x == 0) - side * ndtr(side * d1))
    density = np.exp(-0.5 * d1 * d1) / math.sqrt(2 * math.pi)
    return np.asarray(density * (1 / sd if quantity == DENSITY else -1 if quantity == VALUE_BY_VOL else d1 / sd - 1))


def _excesses(slices: Slices, quantity: int, moneyness: Vector, moves: SpotMoves, _: Accuracy) -> Matrix:
    t, sigma = slices.parameters.T
    by_sigma = np.abs(slices.stretch) * np.sqrt(t)
    sd, by_sigma = (column[slices.labels, None] for column in (sigma * by_sigma, by_sigma))
    random = sd**2 >= LEAST_VARIANCE
    excess = normal_excess(quantity, moneyness[:, None] + moves.log_factors[moves.series], np.where(random, sd, 1))
    return np.ascontiguousarray(np.where(random, excess, 0) * (by_sigma if quantity >= VALUE_BY_VOL else 1))


class _Power(Power):
    def _dwarfed(self, batch: Batch, asset: Vector) -> tuple[NDArray[np.bool_], Payoff]:
        """The closed form's errors are relative, so it serves until the asset nears overflow."""
        return super()._dwarfed(batch, asset)[0] & ~(asset < 1e100), PowerPut(self.model, excesses)


def lognormal(instrument: str) -> Method:
    return {"digital": Digital, "power": _Power}[instrument](BLACK_SCHOLES, _excesses).method("closed_form")
