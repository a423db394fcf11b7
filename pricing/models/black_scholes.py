"""dS = (r - q) S dt + sigma S dW."""

import numpy as np

from pricing.batch import Batch
from pricing.models.model import Model, Quantity


def shift_volatility(batch: Batch, shift: float) -> Batch:
    return batch.replace(sigma=np.maximum(batch["sigma"] + shift, 0))


BLACK_SCHOLES = Model("black_scholes", (Quantity("sigma", 0, 100, unusual=2, implausible=5.5),), shift_volatility)
