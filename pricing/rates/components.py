"""The factors of an HJM model, as the principal components of how forward rates have moved."""

from typing import NamedTuple

import numpy as np

from pricing.errors import PricingError
from pricing.kernels.jit import Matrix, Vector
from pricing.rates.models.hjm import CUTOFF, SCALES


class Components(NamedTuple):
    loadings: Matrix  # a row for each forward rate: how far ahead its middle is, and its volatility from each factor
    shares: Vector  # of the variance, by factor


def principal_components(model: str, years: Vector, tenors: Vector, zero_rates: Matrix, count: int) -> Components:
    """From continuous zero rates at increasing tenors, with a row for each of the dates, which are in years.

    The forward rates are those between the tenors. Their changes are divided by the root mean square of the model's g
    over the history, and not by each day's, which a rate near zero would dominate.
    """
    if not 0 < count <= min(len(tenors), len(years) - 2):
        raise PricingError(
            f"{count} factors need as many tenors and {count + 2} curves, not {len(tenors)} and {len(years)}"
        )
    widths = np.diff(tenors, prepend=0)
    forwards = np.diff(zero_rates * tenors, prepend=0) / widths
    scales = np.sqrt((SCALES[model](forwards[:-1], CUTOFF.default or 1) ** 2).mean(axis=0))
    if model != "hjm_normal" and (low := forwards.mean(axis=0) <= 0).any():
        raise PricingError(
            f"{model} needs rates above zero, but the forward rate up to {tenors[low][0]:.3g} years is not"
        )
    changes = np.diff(forwards, axis=0) / scales
    changes -= changes.mean(axis=0)
    _, sizes, axes = np.linalg.svd(
        changes / np.sqrt((years[-1] - years[0]) * (1 - 1 / len(changes))), full_matrices=False
    )
    if not sizes[0] > 1e-12:
        raise PricingError("the curves never change")
    loadings = (axes * sizes[:, None])[:count].T
    loadings *= np.where(loadings.sum(axis=0) < 0, -1, 1)
    return Components(np.column_stack([tenors - widths / 2, loadings]), (sizes**2 / (sizes**2).sum())[:count])
