"""A scan's points: each listed row, times each node of the grid, times each Sobol point, the last varying fastest."""

from typing import Any

import numpy as np
import polars as pl

from pricing.catalogue import PARAMETERS
from pricing.checks import CONTRACT
from pricing.inputs import SETTINGS, TEXT_INPUTS
from pricing.instruments import TERMS
from pricing.kernels.jit import Matrix
from pricing.rates.catalogue import RATE_PARAMETERS
from pricing.rates.instruments import RATE_TERMS

_NUMERIC_TERMS = [name for name in (*TERMS, *(one.name for one in SETTINGS)) if name not in TEXT_INPUTS]
_ON_A_SPOT = (*(quantity.name for quantity in CONTRACT), *PARAMETERS, *_NUMERIC_TERMS)
NUMERIC_INPUTS = tuple(dict.fromkeys((*_ON_A_SPOT, *RATE_PARAMETERS, *RATE_TERMS, "price")))
WORD_INPUTS = ("model", "instrument", "right", "method", *TEXT_INPUTS, "loadings")


def expand(
    start: int,
    count: int,
    listed: pl.DataFrame | None,
    fixed: dict[str, Any],
    axes: pl.DataFrame | None,
    ranges: dict[str, list[float]],
    draws: int,
    seed: int,
) -> pl.DataFrame:
    """`count` points, from number `start` on. Any stretch can be made without those before it.

    `axes` is the grid, as one row of lists.
    """
    grid = {} if axes is None else {axis.name: axis[0] for axis in axes}
    shape = (1 if listed is None else listed.height, *map(len, grid.values()), draws)
    row, *nodes, draw = np.unravel_index(np.arange(start, start + count), shape)
    columns = [] if listed is None else listed[row].get_columns()
    columns += [pl.repeat(value, count, eager=True).alias(name) for name, value in fixed.items()]
    columns += [values.gather(node).alias(name) for (name, values), node in zip(grid.items(), nodes, strict=True)]
    if ranges:
        first = int(draw.min())
        unit = _sobol(len(ranges), seed, first, int(draw.max()) + 1 - first)[draw - first]
        for (name, (low, high)), shares in zip(ranges.items(), unit.T, strict=True):
            columns.append(pl.Series(name, low + (high - low) * shares))
    return pl.DataFrame(columns)


def _sobol(dimensions: int, seed: int, first: int, count: int) -> Matrix:
    from scipy.stats import qmc  # slow to import, and only samples need it

    sequence = qmc.Sobol(dimensions, rng=seed)
    if first:
        sequence.fast_forward(first)
    return np.asarray(sequence.random(1 << (count - 1).bit_length())[:count])  # it warns unless given a power of two
