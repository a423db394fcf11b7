"""dS = (r - q) S dt + sigma(t, S) S dW, with sigma given as a surface."""

import numpy as np

from pricing.batch import Batch
from pricing.kernels.jit import Matrix, Vector
from pricing.models.model import Model, Shift
from pricing.simulation.steps import ON_THE_SPOT, Walk, local_step


def shift_volatility(batch: Batch, shift: Shift) -> Batch:
    """The whole surface moves."""
    return batch.replace(surface_shift=batch.optional("surface_shift") + shift)


def mean_square(column: str, batch: Batch, start: Vector, end: Vector, spots: Matrix) -> Matrix:
    out, elapsed, shift = np.empty_like(spots), batch.optional("elapsed"), batch.optional("surface_shift")
    for surface, rows in batch.holding(column):
        out[rows] = surface.mean_square((elapsed + start)[rows], (elapsed + end)[rows], spots[rows], shift[rows])
    return out


LOCAL_VOL = Model(
    "local_vol",
    (),
    shift_volatility,
    lacks_moment=lambda batch, _: np.zeros(len(batch), bool),  # as a surface is bounded
    surface="surface",
    local_variance=lambda *given: mean_square("surface", *given),
    walk=Walk(local_step, exact=False, scales=False, schemes=ON_THE_SPOT),
)
