"""Conditioning the state on the cells of a day that are not missing."""

import math
from typing import NamedTuple

from pricing.kernels.gaussian.matrices import ROUNDING, cholesky, clear, rotate_in, row_product, solve
from pricing.kernels.gaussian.moments import Output, State
from pricing.kernels.jit import Indices, Matrix, Vector, inline

LOG_ROOT_TWO_PI = 0.5 * math.log(2.0 * math.pi)
RESOLUTION = 1e-12  # of a variance, or of an sd if roots are carried: a smaller pivot has under four good digits


class Room(NamedTuple):
    seen: Indices  # the cells that are not missing come first
    joint: Matrix  # its leading block becomes the root of the innovations' covariance
    column: Vector
    gain: Matrix
    remainder: Matrix  # the state's root, less the gain times the slope


@inline
def _find_seen(observed: Vector, seen: Indices) -> int:
    count = 0
    for cell in range(len(observed)):
        if not math.isnan(observed[cell]):
            seen[count] = cell
            count += 1
    return count


@inline
def _find_gain(state: State, forecast: Output, count: int, room: Room) -> None:
    states, slope, seen = len(state.mean), forecast.slope, room.seen
    for a in range(count):
        for b in range(a + 1):
            room.joint[a, b] = forecast.noise[seen[a], seen[b]] + row_product(slope, seen[a], slope, seen[b], states)
    cholesky(room.joint, room.joint, count)
    for i in range(states):
        for a in range(count):
            room.gain[i, a] = row_product(state.root, i, slope, seen[a], i + 1)
        solve(room.joint, room.gain[i], count)


@inline
def _joseph(state: State, forecast: Output, count: int, room: Room, covariance: Matrix) -> None:
    """The new covariance as a sum of two squares, where a difference could round to below zero."""
    states, seen, gain, remainder = len(state.mean), room.seen, room.gain, room.remainder
    for i in range(states):
        for j in range(states):
            total = state.root[i, j]
            for a in range(count):
                total -= gain[i, a] * forecast.slope[seen[a], j]
            remainder[i, j] = total
        for j in range(i + 1):
            covariance[i, j] = row_product(remainder, i, remainder, j, states)
        for a in range(count):
            total = 0.0
            for b in range(count):
                total += gain[i, b] * forecast.noise[seen[max(a, b)], seen[min(a, b)]]
            for j in range(i + 1):
                covariance[i, j] += total * gain[j, a]


@inline
def _triangularise(state: State, forecast: Output, count: int, room: Room, root: Matrix) -> None:
    """The joint root of the seen cells and the state ends in the new root of the state, so no downdate is needed."""
    states, cells, joint, column = len(state.mean), len(forecast.mean), room.joint, room.column
    clear(joint)
    for j in range(cells + states):
        for a in range(count):
            column[a] = forecast.noise[room.seen[a], j] if j < cells else forecast.slope[room.seen[a], j - cells]
        for i in range(states):
            column[count + i] = 0.0 if j < cells else state.root[i, j - cells]
        rotate_in(joint, column, count + states)
    for i in range(states):
        for j in range(i + 1):
            root[i, j] = joint[count + i, count + j]


@inline
def _whiten(observed: Vector, forecast: Output, count: int, room: Room, least: float) -> float:
    """Leaves independent standard innovations in the column. Returns their log density, or NaN if there is none."""
    log_density = 0.0
    for a in range(count):
        cell, sd = room.seen[a], room.joint[a, a]
        if sd * sd <= least * forecast.variance[cell] or sd <= ROUNDING * abs(forecast.mean[cell]):
            return math.nan
        surprise = observed[cell] - forecast.mean[cell]
        for b in range(a):
            surprise -= room.joint[a, b] * room.column[b]
        room.column[a] = surprise / sd
        log_density -= LOG_ROOT_TWO_PI + math.log(sd) + 0.5 * room.column[a] * room.column[a]
    return log_density


@inline
def update(observed: Vector, forecast: Output, state: State, spread: Matrix, factored: bool, room: Room) -> float:
    """Moves the state's mean and the spread, but not the state's root. Returns the log density, or NaN if singular."""
    count = _find_seen(observed, room.seen)
    if count == 0:
        return 0.0
    if factored:
        _triangularise(state, forecast, count, room, spread)
    else:
        _find_gain(state, forecast, count, room)
        _joseph(state, forecast, count, room, spread)
    log_density = _whiten(observed, forecast, count, room, RESOLUTION * RESOLUTION if factored else RESOLUTION)
    for i in range(len(state.mean)):
        for a in range(count):
            if factored:
                state.mean[i] += room.joint[count + i, a] * room.column[a]
            else:
                state.mean[i] += room.gain[i, a] * (observed[room.seen[a]] - forecast.mean[room.seen[a]])
    return log_density
