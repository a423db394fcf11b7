"""dS = (r - q) S dt + sigma S dW."""

import numpy as np

from pricing.batch import Batch
from pricing.kernels.complex_lanes import Complex, plus, scaled
from pricing.kernels.jit import Matrix, Vector, inline, kernel
from pricing.kernels.points import Points, put, take
from pricing.models.model import VOLATILITY, Model, shift_sigma
from pricing.simulation.steps import ON_THE_SPOT, Walk, local_step


@inline
def normal(s: Complex, variance: float) -> Complex:
    return scaled(s * plus(s, -1.0), 0.5 * variance)


@kernel
def log_moments(parameters: Vector, points: Points) -> None:
    t, sigma = parameters
    put(points, normal(take(points), sigma * sigma * t))


def local_variance(batch: Batch, start: Vector, end: Vector, spots: Matrix) -> Matrix:
    """A term structure says how the variance is spread over time, and sigma how much there is to expiry."""
    variance, elapsed = batch["sigma"] ** 2, batch.optional("elapsed")
    for vols, rows in batch.holding("vols"):
        own = vols.mean(elapsed[rows] + start[rows], elapsed[rows] + end[rows], power=2)
        whole = vols.mean(elapsed[rows], elapsed[rows] + batch["t"][rows], power=2)
        variance[rows] *= np.divide(np.maximum(own, 0), whole, out=np.ones(len(rows)), where=whole > 0)
    return variance[:, None]


BLACK_SCHOLES = Model(
    "black_scholes",
    (VOLATILITY,),
    shift_sigma,
    lambda vol, _, pick: {"sigma": vol * pick(0.5, 2)},
    log_moments,
    local_variance=local_variance,
    walk=Walk(local_step, schemes=ON_THE_SPOT),
)
