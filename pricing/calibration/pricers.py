"""All the quotes at several sets of parameters, in one call."""

import functools
from collections.abc import Callable

import numpy as np

from pricing.batch import Accuracy, Batch, no_moves
from pricing.calibration.targets import Targets
from pricing.catalogue import find_method
from pricing.kernels import fourier
from pricing.kernels.jit import Matrix
from pricing.kernels.transform import VALUE
from pricing.models.model import Model

# Of the forward. A fit differences its prices, so even a fast one needs more digits than a fast price has.
TOLERANCES: dict[Accuracy, float] = {"fast": 1e-9, "standard": 1e-10, "high": 1e-12}

Pricer = Callable[[Matrix], Matrix]  # from rows of parameters to rows of prices, NaN where there is none


def by_method(model: Model, targets: Targets, accuracy: Accuracy) -> Pricer:
    method = find_method(model, "european")

    def prices(values: Matrix) -> Matrix:
        batch = Batch.of(**targets.batch.columns, **dict(zip(model.names, values.T[:, :, None], strict=True)))
        return method.price(batch, accuracy).reshape(len(values), -1)

    return prices


def pricer(model: Model, targets: Targets, accuracy: Accuracy) -> Pricer:
    """With a transform, the slices are laid out once and not found anew in every call."""
    if model.log_moments is None or find_method(model, "european").name != "lewis":
        return by_method(model, targets, accuracy)
    address, asset = model.log_moments.address, targets.discount * targets.forward
    times, expiry = np.unique(targets.t, return_inverse=True)

    @functools.cache
    def room(count: int) -> tuple[Matrix, Callable[[], Matrix]]:
        table, moneyness = np.empty((count, len(times), 1 + len(model.names))), np.tile(targets.moneyness, count)
        table[:, :, 0] = times
        rows, labels = table.reshape(count * len(times), -1), (expiry + len(times) * np.arange(count)[:, None]).ravel()
        slices = fourier.Slices(address, 0.0, np.ones(len(rows)), rows, rows, rows, labels)
        work, moves, out = fourier.workspace(slices, 1), no_moves(labels), np.empty((len(labels), 1))

        def excesses() -> Matrix:
            fourier.excesses(slices, VALUE, TOLERANCES[accuracy], moneyness, moves, work, out)
            return out.reshape(count, -1)

        return table, excesses

    def prices(values: Matrix) -> Matrix:
        table, excesses = room(len(values))
        table[:, :, 1:] = values[:, None]
        return np.asarray(targets.intrinsic - asset * np.minimum(excesses(), 0))

    return prices
