"""A share is worth its spot under every model."""

import numpy as np

from pricing.batch import Accuracy, Batch, Greeks, Method
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.options import SpotMoves


def price(batch: Batch, accuracy: Accuracy) -> Vector:
    return batch["spot"].copy()


def greeks(batch: Batch, accuracy: Accuracy) -> Greeks:
    return Greeks(price(batch, accuracy), np.ones(len(batch)), *np.zeros((4, len(batch))))


def revalue(batch: Batch, moves: SpotMoves, accuracy: Accuracy) -> Matrix:
    return batch["spot"][:, None] * moves.factors[moves.series]


SPOT = Method("spot", price, greeks, revalue)
