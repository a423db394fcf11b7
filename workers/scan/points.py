"""A scan's points: each listed row, times each node of the grid, times each Sobol point, the last varying fastest."""

from dataclasses import dataclass, field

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


@dataclass(frozen=True)
class Stretch:
    """A run of consecutive points of a scan, which can be made without those before it."""

    start: int  # the place of its first point, counted from 0 at the first of the listed rows that go with it
    count: int
    fixed: dict[str, float | str]  # the inputs that all points share
    seed: int  # of the Sobol points, and of any simulation
    ranges: dict[str, list[float]] = field(default_factory=dict)  # the two ends of each input that is sampled
    draws: int = 1  # Sobol points, for each listed row and node of the grid

    def points(self, listed: pl.DataFrame | None, axes: pl.DataFrame | None) -> pl.DataFrame:
        """The inputs, with a row for each point. `axes` is the grid, as one row of lists."""
        grid = {} if axes is None else {axis.name: axis[0] for axis in axes}
        shape = (1 if listed is None else listed.height, *map(len, grid.values()), self.draws)
        row, *nodes, draw = np.unravel_index(np.arange(self.start, self.start + self.count), shape)
        columns = [] if listed is None else listed[row].get_columns()
        columns += [pl.repeat(value, self.count, eager=True).alias(name) for name, value in self.fixed.items()]
        columns += [values.gather(node).alias(name) for (name, values), node in zip(grid.items(), nodes, strict=True)]
        if self.ranges:
            first = int(draw.min())
            unit = _sobol(len(self.ranges), self.seed, first, int(draw.max()) + 1 - first)[draw - first]
            for (name, (low, high)), shares in zip(self.ranges.items(), unit.T, strict=True):
                columns.append(pl.Series(name, low + (high - low) * shares))
        return pl.DataFrame(columns)


def _sobol(dimensions: int, seed: int, first: int, count: int) -> Matrix:
    from scipy.stats import qmc  # slow to import, and only samples need it

    sequence = qmc.Sobol(dimensions, rng=seed)
    if first:
        sequence.fast_forward(first)
    return np.asarray(sequence.random(1 << (count - 1).bit_length())[:count])  # it warns unless given a power of two
