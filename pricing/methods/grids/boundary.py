"""The spots at which an American is exercised, through its life."""

from typing import NamedTuple

import numpy as np

from pricing.batch import Batch
from pricing.instruments import Flags
from pricing.kernels.jit import Indices, Matrix, Vector
from pricing.kernels.lanes import WIDTH
from pricing.methods.grids.claims import Claims, Profiles
from pricing.methods.grids.refinement import Grid
from pricing.schedules import CURVES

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


def _region(spots: Vector, time_value: Vector, exercised: Flags) -> tuple[float, float]:
    if not len(at := np.flatnonzero(exercised)):
        return np.nan, np.nan
    first, last = at[0], at[-1]
    lower = _edge(spots[first::-1], time_value[first::-1]) if first > 3 else 0.0
    return lower, _edge(spots[last:], time_value[last:]) if last < len(spots) - 4 else np.inf


def _times(batch: Batch) -> tuple[Indices, Vector, Flags]:
    """Rows, times and whether a dividend is due. The times crowd towards expiry, where the boundary bends."""
    shares = 1 - np.linspace(1, 0, TIMES, endpoint=False) ** 2
    found = [(row, t * share, False) for row, t in enumerate(batch["t"]) if t > 0 for share in shares]
    for dividends, rows in batch.holding("dividends"):
        due = dividends.times[dividends.times > JUST_BEFORE]
        found += [(row, time, True) for row in rows for time in due if time <= batch["t"][row]]
    rows, times, paying = np.reshape(sorted(found), (-1, 3)).T
    return rows.astype(np.int64), times, paying > 0


def _from_then(batch: Batch, times: Vector) -> Batch:
    """The options at those times, with the rates and the volatility that their term structures have left."""
    later, elapsed = batch.later(times), batch.optional("elapsed")
    for curve, name in CURVES.items():
        power = 2 if curve == "vols" else 1
        for one, rows in batch.holding(curve):
            expiry = (elapsed + batch["t"])[rows]
            whole, rest = (one.mean(start[rows], expiry, power) for start in (elapsed, later["elapsed"]))
            values = later[name].copy()
            if curve == "vols":
                values[rows] *= np.sqrt(np.divide(rest.clip(0), whole, out=np.ones(len(rows)), where=whole > 0))
            else:
                values[rows] += rest - whole
            later = later.replace(**{name: values})
    return later


def _around_the_boundary(grid: Grid, batch: Batch) -> Claims:
    """From the strike to where exercise begins at expiry, which is where the yield pays the interest."""
    with np.errstate(divide="ignore", invalid="ignore"):
        start = np.nan_to_num(batch["r"] / batch["q"], nan=1, posinf=1, neginf=1)
    start, strike = np.where(start > 0, start.clip(1 / FARTHEST_START, FARTHEST_START), 1), batch["strike"]
    return grid.claims(batch.replace(spot=strike), np.column_stack((strike * start, strike)))


def _exercise_earns(claims: Claims, spots: Matrix) -> Flags:
    """At the rates of the first leg. Elsewhere, a lack of time value is only rounding."""
    first, rows = np.argmax([leg.end > 0 for leg in claims.legs], axis=0), np.arange(len(claims))
    r, carry = np.array([(leg.r, leg.carry) for leg in claims.legs])[first, :, rows].T[:, :, None]
    return np.asarray(claims.batch["sign"][:, None] * ((r - carry) * spots - r * claims.batch["strike"][:, None]) > 0)


def _ends(claims: Claims, profiles: Profiles, paying: Flags) -> list[tuple[float, float]]:
    spots, gain = profiles.spots, claims.gain(profiles.spots)
    time_value = profiles.values - gain
    exercised = (gain > 0) & (time_value <= NO_TIME_VALUE * claims.batch["strike"][:, None])
    exercised &= _exercise_earns(claims, spots) | paying[:, None]
    return [_region(*row) for row in zip(spots, time_value, exercised, strict=True)]


def regions(grid: Grid, batch: Batch) -> Regions:
    """Any second factor is at today's level."""
    solver, (rows, times, paying) = grid.solver, _times(batch)
    claims = _around_the_boundary(grid, _from_then(batch.take(rows), times - JUST_BEFORE * paying))
    size = solver.size._replace(scale=2 ** (solver.last_level - (0 if solver.at_once > 1 else 2)))
    ends, at_once = np.empty((len(rows), 2)), min(solver.at_once, WIDTH)
    for block in (slice(first, first + at_once) for first in range(0, len(rows), at_once)):
        own = claims.take(block)
        ends[block] = _ends(own, solver.profiles(own, size), paying[block])
    return Regions(rows, times, *ends.T)
