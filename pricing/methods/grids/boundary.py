"""The spots at which an American is exercised, through its life."""

from typing import NamedTuple

import numpy as np

from pricing.batch import Batch
from pricing.kernels.jit import Indices, Matrix, Vector
from pricing.kernels.lanes import WIDTH
from pricing.methods.grids.refinement import Grid

TIMES = 20
JUST_BEFORE = 1e-9
NO_TIME_VALUE = 1e-9  # of the strike
FARTHEST_START = 1e3  # of the boundary from the strike, as a factor


class Regions(NamedTuple):
    """An entry for each row and time. The ends are NaN where there is no region, and 0 or infinity where it is open."""

    row: Indices
    time: Vector
    lower: Vector
    upper: Vector


def _edge(spots: Vector, time_value: Vector) -> float:
    """Between the first node, which is exercised, and the next. Time value grows like the square of the distance."""
    near, far = np.sqrt(np.maximum(time_value[2:4], 0))
    root = spots[2] - near * (spots[3] - spots[2]) / max(far - near, 1e-300)
    return float(np.clip(root, *sorted((2 * spots[0] - spots[1], spots[1]))))


def _region(spots: Vector, time_value: Vector, exercised: Matrix) -> tuple[float, float]:
    if not len(at := np.flatnonzero(exercised)):
        return np.nan, np.nan
    first, last = at[0], at[-1]
    lower = _edge(spots[first::-1], time_value[first::-1]) if first > 3 else 0.0
    return lower, _edge(spots[last:], time_value[last:]) if last < len(spots) - 4 else np.inf


def _times(batch: Batch) -> tuple[Indices, Vector, Vector]:
    """Rows, times and whether a dividend is due. The times crowd towards expiry, where the boundary bends."""
    shares = 1 - np.linspace(1, 0, TIMES, endpoint=False) ** 2
    found = [(row, t * share, False) for row, t in enumerate(batch["t"]) if t > 0 for share in shares]
    for dividends, rows in batch.holding("dividends"):
        due = dividends.times[dividends.times > JUST_BEFORE]
        found += [(row, time, True) for row in rows for time in due if time <= batch["t"][row]]
    return tuple(np.array(column) for column in zip(*sorted(found), strict=True)) if found else (np.zeros(0, int),) * 3  # type: ignore[return-value]


def regions(grid: Grid, batch: Batch) -> Regions:
    """Any second factor is at today's level."""
    rows, times, paying = _times(batch)
    later = batch.take(rows).later(times - JUST_BEFORE * paying)
    later, ends = later.replace(spot=later["strike"]), np.empty((2, len(rows)))
    with np.errstate(divide="ignore", invalid="ignore"):  # at expiry, exercise begins where the yield pays the interest
        start = np.nan_to_num(later["r"] / later["q"], nan=1, posinf=1, neginf=1)
    start = np.where(start > 0, start.clip(1 / FARTHEST_START, FARTHEST_START), 1)
    claims = grid.claims(later, later["strike"][:, None] * np.column_stack((start, np.ones(len(rows)))))
    size = grid.solver.size._replace(scale=2 ** (grid.solver.last_level - (0 if grid.solver.at_once > 1 else 2)))
    for first in range(0, len(rows), at_once := min(grid.solver.at_once, WIDTH)):
        own = claims.take(slice(first, first + at_once))
        spots, values = grid.solver.profiles(own, size)
        gain, (sign, _, strike, *_), leg = own.gain(spots), own.batch.options, own.legs
        r, carry = (
            np.array([next(getattr(one, name)[i] for one in leg if one.end[i] > 0) for i in range(len(own))])
            for name in ("r", "carry")
        )
        earns = sign[:, None] * ((r - carry)[:, None] * spots - (r * strike)[:, None]) > 0
        exercised = (
            (gain > 0)
            & (values - gain <= NO_TIME_VALUE * strike[:, None])
            & (earns | paying[first : first + len(own), None])
        )
        for at, parts in enumerate(zip(spots, values - gain, exercised, strict=True), first):
            ends[:, at] = _region(*parts)
    return Regions(rows, times, *ends)
