"""dS = (r - q) S dt + sqrt(v) S dW, dv = kappa (theta - v) dt + sigma sqrt(v) dZ, with dW dZ = rho dt and v(0) = v0."""

import numpy as np

from pricing.batch import Batch
from pricing.models.model import Model, Quantity


def shift_volatility(batch: Batch, shift: float) -> Batch:
    """Today's volatility and the long-run one both move, so that the whole surface does."""
    if shift == 0:  # squaring a root would not give back the same variance
        return batch
    return batch.replace(**{name: np.maximum(np.sqrt(batch[name]) + shift, 0) ** 2 for name in ("v0", "theta")})


HESTON = Model(
    "heston",
    (
        Quantity("v0", 0, 100, unusual=1, implausible=9),
        Quantity("kappa", 0, 1000),
        Quantity("theta", 0, 100, unusual=1, implausible=9),
        Quantity("sigma", 0, 100, unusual=5, implausible=15),
        Quantity("rho", -1, 1),
    ),
    shift_volatility,
)
