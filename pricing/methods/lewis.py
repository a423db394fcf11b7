"""Lewis's Fourier integral by adaptive rules, for any model that has a `LogMoments` kernel."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pricing.batch import Accuracy, Batch, Method
from pricing.kernels import fourier
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.options import SpotMoves
from pricing.methods.boxes import OnTheForward
from pricing.methods.far_tails import falling_back_on_a_root
from pricing.methods.jump_counts import falling_back_on_counts
from pricing.methods.payoffs import PAYOFFS, Excesses
from pricing.models.model import Model

TOLERANCES: dict[Accuracy, float] = {"fast": 1e-7, "standard": 1e-11, "high": 1e-13}  # over the discounted forward
POWER_MARGIN = 0.01  # the forward of a power can be many times its value today
# What an interpolated price's error is a share of. A digital pays 1, however large its spot.
_UNITS: dict[str, Callable[[Batch], Vector]] = {
    "european": lambda batch: batch["spot"],
    "digital": lambda batch: np.minimum(batch["spot"], 1),
    "power": lambda batch: np.minimum(batch["spot"], batch["strike"]),
}


def excesses(
    slices: fourier.Slices, quantity: int, moneyness: Vector, moves: SpotMoves, accuracy: Accuracy, margin: float = 1.0
) -> Matrix:
    out = np.empty((len(moneyness), moves.factors.shape[1]))
    work = fourier.workspace(slices, out.shape[1])
    fourier.excesses(
        slices, quantity, max(margin * TOLERANCES[accuracy], TOLERANCES["high"]), moneyness, moves, work, out
    )
    return out


def lewis(model: Model, instrument: str) -> Method:
    integral: Excesses = partial(excesses, margin=POWER_MARGIN) if instrument == "power" else excesses
    if {"jump_rate", "jump_mean", "jump_vol"} <= set(model.names):  # the sum over counts is for lognormal jumps
        integral = falling_back_on_counts(model, integral)
    if instrument == "digital":
        integral = falling_back_on_a_root(integral)
    method = PAYOFFS[instrument](model, integral).method("lewis")
    return replace(method, interpolate=OnTheForward(model, method, _UNITS[instrument]))
