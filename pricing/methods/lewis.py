"""Lewis's Fourier integral by adaptive rules, for any model that has a `LogMoments` kernel."""

import numpy as np

from pricing.batch import Accuracy, Method
from pricing.kernels import fourier
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.options import SpotMoves
from pricing.methods.payoffs import PAYOFFS
from pricing.models.model import Model

TOLERANCES: dict[Accuracy, float] = {"fast": 1e-7, "standard": 1e-11, "high": 1e-13}  # over the discounted forward


def excesses(slices: fourier.Slices, quantity: int, moneyness: Vector, moves: SpotMoves, accuracy: Accuracy) -> Matrix:
    out = np.empty((len(moneyness), moves.factors.shape[1]))
    work = fourier.workspace(slices, out.shape[1])
    fourier.excesses(slices, quantity, TOLERANCES[accuracy], moneyness, moves, work, out)
    return out


def lewis(model: Model, instrument: str) -> Method:
    return PAYOFFS[instrument](model, excesses).method("lewis")
