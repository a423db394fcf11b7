"""The normal law that stands in for a Map's output.

With the state written as mean + root z for standard normal z, every method gives the output as

    mean + slope z + noise independent of z

so one update and one prediction serve them all. For sigma points the noise includes what the slope leaves unexplained.
"""

import math
from typing import NamedTuple

from pricing.kernels.gaussian.matrices import clear, clipped, copy, row_product, widen
from pricing.kernels.jit import Indices, Matrix, Vector, inline, subroutine
from pricing.kernels.linking import call

KALMAN, EXTENDED, UNSCENTED, SQUARE_ROOT_UNSCENTED = range(4)

STEP = 2.0**-17  # of a central difference, relative: near the cube root of the rounding error
KURTOSIS = 3  # sigma points match it in up to three dimensions; beyond, that would take a negative weight


class Model(NamedTuple):
    method: int
    parameters: Vector
    links: Indices
    lowest: Vector
    highest: Vector


class State(NamedTuple):
    mean: Vector
    root: Matrix


class Output(NamedTuple):
    """The law of one Map's output."""

    mean: Vector
    slope: Matrix
    noise: Matrix  # the lower triangle of a covariance, or its root for the square-root method
    variance: Vector  # of each cell, slope and noise together


class Probe(NamedTuple):
    """A Map, and room for asking it."""

    address: int
    jacobian: Matrix  # given for KALMAN
    point: Vector
    images: Matrix  # row 0 at the state's mean; rows 2j + 1 and 2j + 2 either side of it in direction j
    root: Matrix
    column: Vector


@inline
def _ask(model: Model, probe: Probe, inputs: Vector, row: int) -> None:
    clear(probe.root)
    call(probe.address, (model.parameters, model.links, inputs, probe.point, probe.images[row], probe.root))


@inline
def _add_noise(probe: Probe, weight: float, noise: Matrix, factored: bool) -> None:
    scale = math.sqrt(weight)
    for j in range(len(noise)):
        for i in range(len(noise)):
            probe.column[i] = scale * probe.root[i, j] if i >= j else 0.0
        widen(noise, probe.column, factored)


@inline
def _differentiate(model: Model, probe: Probe, inputs: Vector, state: State) -> None:
    """The probe's point starts and ends at the state's mean."""
    for j in range(len(state.mean)):
        centre = state.mean[j]
        step = STEP * max(abs(centre), math.sqrt(row_product(state.root, j, state.root, j, j + 1)))
        above, below = min(centre + step, model.highest[j]), max(centre - step, model.lowest[j])
        for row in range(2 * j + 1, 2 * j + 3):
            probe.point[j] = above if row % 2 else below
            _ask(model, probe, inputs, row)
        probe.point[j] = centre
        for i in range(len(probe.jacobian)):
            rise = probe.images[2 * j + 1, i] - probe.images[2 * j + 2, i]
            probe.jacobian[i, j] = rise / (above - below) if above > below else 0.0


@inline
def _tangent(model: Model, probe: Probe, inputs: Vector, state: State, output: Output) -> None:
    copy(state.mean, probe.point)
    _ask(model, probe, inputs, 0)
    _add_noise(probe, 1.0, output.noise, False)
    if model.method == EXTENDED:
        _differentiate(model, probe, inputs, state)
    for i in range(len(output.mean)):
        output.mean[i] = probe.images[0, i]
        for j in range(len(state.mean)):
            total = 0.0
            for k in range(j, len(state.mean)):
                total += probe.jacobian[i, k] * state.root[k, j]
            output.slope[i, j] = total


@inline
def _unscented(model: Model, probe: Probe, inputs: Vector, state: State, output: Output) -> None:
    """Clipping counts as part of the Map, so the joint covariance of state and output stays positive semidefinite."""
    states, cells, images = len(state.mean), len(output.mean), probe.images
    factored = model.method == SQUARE_ROOT_UNSCENTED
    reach_squared = max(KURTOSIS, states)
    reach, side_weight, centre_weight = math.sqrt(reach_squared), 0.5 / reach_squared, 1.0 - states / reach_squared
    for row in range(2 * states + 1):
        offset, direction = 0.0 if row == 0 else reach if row % 2 else -reach, max(row - 1, 0) // 2
        for i in range(states):
            point = state.mean[i] + offset * state.root[i, direction]
            probe.point[i] = clipped(point, model.lowest[i], model.highest[i])
        _ask(model, probe, inputs, row)
        _add_noise(probe, side_weight if row else centre_weight, output.noise, factored)
    for i in range(cells):
        bend = 0.0
        for j in range(states):
            output.slope[i, j] = (images[2 * j + 1, i] - images[2 * j + 2, i]) * (0.5 / reach)
            bend += images[2 * j + 1, i] + images[2 * j + 2, i] - 2.0 * images[0, i]
        output.mean[i] = images[0, i] + side_weight * bend
    for pair in range(states + 1):  # the centre is a pair with itself
        scale = math.sqrt(2.0 * side_weight if pair else centre_weight)
        for i in range(cells):
            middle = 0.5 * (images[max(2 * pair - 1, 0), i] + images[2 * pair, i])
            probe.column[i] = scale * (middle - output.mean[i])
        widen(output.noise, probe.column, factored)


@subroutine
def transform(model: Model, probe: Probe, inputs: Vector, state: State, output: Output) -> bool:
    """False if the output's law is not finite."""
    slope, noise = output.slope, output.noise
    clear(noise)
    if model.method < UNSCENTED:
        _tangent(model, probe, inputs, state, output)
    else:
        _unscented(model, probe, inputs, state, output)
    finite = True
    for i in range(len(noise)):
        unexplained = row_product(noise, i, noise, i, i + 1) if model.method == SQUARE_ROOT_UNSCENTED else noise[i, i]
        output.variance[i] = unexplained + row_product(slope, i, slope, i, len(state.mean))
        finite &= math.isfinite(output.mean[i] + output.variance[i])
    return finite
