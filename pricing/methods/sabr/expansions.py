"""From contracts to the five numbers that matter, and from those to Black's deviation, sigma sqrt(t)."""

import numpy as np

from pricing.batch import Batch
from pricing.kernels import sabr
from pricing.kernels.jit import Vector
from pricing.kernels.sabr import Scaled
from pricing.models.sabr import forward

LEAST_ALPHA = 1e-50  # stands in for zero


def scaled(batch: Batch) -> Scaled:
    level, root = forward(batch), np.sqrt(batch["t"])
    alpha = np.maximum(batch["alpha"] * level ** (batch["beta"] - 1) * root, LEAST_ALPHA)
    return Scaled(np.log(batch["strike"] / level), alpha, batch["beta"], batch["nu"] * root, batch["rho"])


def hagan(points: Scaled) -> Vector:
    sabr.hagan(points, out := np.empty(len(points.alpha)))
    return out


def le_floch_kennedy(points: Scaled) -> Vector:
    sabr.le_floch_kennedy(points, out := np.empty(len(points.alpha)))
    return out
