"""Alternating-direction steps in the spot and a second factor.

Values have a line of spots for each node of the factor. The schemes are written for the change over a step. Early
exercise is exact along the spot, by Brennan and Schwartz's sweep. Along the factor it enters as the income that the
last sweep needed, as in Ikonen and Toivanen's splitting.
"""

from typing import NamedTuple

import numpy as np

from pricing.kernels.grids.banded import UPWARDS, eliminate, factorise, solve_factorised, substitute
from pricing.kernels.jit import Matrix, Stack, Vector, inline, kernel, subroutine
from pricing.kernels.lanes import WIDTH, load, splat, store

DOUGLAS, CRAIG_SNEYD, HUNDSDORFER_VERWER = range(3)
IMPLICIT_SHARES = (0.5, 0.5, 0.5 + 3**0.5 / 6)
DAMPED_STEPS = 2


class Operator(NamedTuple):
    """Each part as bands[k, node]. The mixed term is the product of its two parts."""

    level: Vector  # by which the spot's diffusion is multiplied on each line
    spot_diffusion: Matrix
    spot_drift: Matrix
    spot_mixed: Matrix
    factor: Matrix
    factor_mixed: Matrix


class Exercise(NamedTuple):
    payoff: Vector  # empty if there is no early exercise
    order: int  # of elimination, which ends where the option is exercised


class Step(NamedTuple):
    scheme: int
    share: float  # that is implicit
    dt: float


class Workspace(NamedTuple):
    change: Matrix
    correction: Matrix
    income: Matrix  # what holds the value at the payoff where the option is exercised
    crossed: Vector
    turned: Matrix  # with the factor along its rows, so that the spot's systems fill the lanes
    floors: Matrix  # likewise
    spot_bands: Stack
    spot_factors: Stack
    factor_bands: Stack
    factor_factors: Stack


def workspace(operator: Operator) -> Workspace:
    (count, size), lines = operator.spot_drift.shape, len(operator.level)
    along_spot = operator.spot_diffusion[:, :, None] * operator.level + operator.spot_drift[:, :, None]
    along_factor = np.repeat(operator.factor[:, :, None], WIDTH, axis=2)
    systems = along_spot, np.empty((count, size, lines)), along_factor, np.empty_like(along_factor)
    change, correction, income = np.zeros((3, lines, size))
    turned, floors = np.empty((2, size, lines))
    return Workspace(change, correction, income, np.empty(size), turned, floors, *systems)


@subroutine
def _add_along_spot(first: Matrix, scale: float, second: Matrix, weight: float, line: Vector, out: Vector) -> None:
    """out += (scale * first + weight * second) line."""
    half, size = len(first) // 2, len(line)
    for band in range(len(first)):
        low, high = max(half - band, 0), size + min(half - band, 0)
        one, two, target = first[band, low:high], second[band, low:high], out[low:high]
        source = line[low + band - half : high + band - half]
        for i in range(0, high - low, WIDTH):
            store(target, i, load(target, i) + (scale * load(one, i) + weight * load(two, i)) * load(source, i))


@subroutine
def _add_scaled(source: Vector, weight: float, out: Vector) -> None:
    for i in range(0, len(out), WIDTH):
        store(out, i, load(out, i) + weight * load(source, i))


@subroutine
def _set_scaled(source: Matrix, weight: float, out: Matrix) -> None:
    for line in range(len(out)):
        for i in range(0, out.shape[1], WIDTH):
            store(out[line], i, weight * load(source[line], i))


@subroutine
def _add_all(source: Matrix, weight: float, out: Matrix) -> None:
    for line in range(len(out)):
        _add_scaled(source[line], weight, out[line])


@subroutine
def _add_along_factor(bands: Matrix, weight: float, values: Matrix, line: int, out: Vector) -> None:
    half = len(bands) // 2
    for other in range(max(line - half, 0), min(line + half + 1, len(values))):
        _add_scaled(values[other], weight * bands[other - line + half, line], out)


@subroutine
def _add_applied(
    operator: Operator, only_mixed: bool, weight: float, values: Matrix, crossed: Vector, out: Matrix
) -> None:
    for line in range(len(values)):
        for i in range(0, len(crossed), WIDTH):
            store(crossed, i, splat(0.0))
        _add_along_factor(operator.factor_mixed, weight, values, line, crossed)
        _add_along_spot(operator.spot_mixed, 1.0, operator.spot_mixed, 0.0, crossed, out[line])
        if not only_mixed:
            diffusion = weight * operator.level[line]
            _add_along_spot(operator.spot_diffusion, diffusion, operator.spot_drift, weight, values[line], out[line])
            _add_along_factor(operator.factor, weight, values, line, out[line])


@subroutine
def _turn(source: Matrix, target: Matrix) -> None:
    for row in range(len(source)):
        for column in range(len(target)):
            target[column, row] = source[row, column]


@subroutine
def _solve_along_spot(order: int, floors: Matrix, work: Workspace, change: Matrix) -> None:
    _turn(change, work.turned)
    for column in range(0, len(change), WIDTH):
        eliminate(work.spot_factors, column, order, work.turned, column)
        substitute(work.spot_factors, column, order, work.turned, column, floors)
    _turn(work.turned, change)


@subroutine
def _solve(operator: Operator, step: Step, exercise: Exercise, values: Matrix, work: Workspace, change: Matrix) -> None:
    """From the explicit change to the implicit one, which leaves the values at or above any payoff."""
    payoff, income = exercise.payoff, work.income
    if len(payoff):
        _add_all(income, step.dt, change)
    for column in range(0, change.shape[1], WIDTH):
        solve_factorised(work.factor_factors, 0, change, column)
    if not len(payoff):
        _solve_along_spot(exercise.order, work.floors[:0], work, change)
        return
    _add_all(income, -step.dt, change)
    _set_scaled(change, -1.0 / step.dt, income)
    for line in range(len(values)):
        for i in range(len(payoff)):
            work.floors[i, line] = payoff[i] - values[line, i]
    _solve_along_spot(exercise.order, work.floors, work, change)
    for line in range(len(values)):  # the new income is what the spot's equations lack
        _add_scaled(change[line], 1.0 / step.dt, income[line])
        diffusion = -step.share * operator.level[line]
        _add_along_spot(
            operator.spot_diffusion, diffusion, operator.spot_drift, -step.share, change[line], income[line]
        )


@inline
def _step(operator: Operator, step: Step, exercise: Exercise, work: Workspace, values: Matrix) -> None:
    scheme, share, dt = step
    factorise(work.factor_bands, splat(share * dt), UPWARDS, 0, work.factor_factors)
    for column in range(0, len(values), WIDTH):
        factorise(work.spot_bands, splat(share * dt), exercise.order, column, work.spot_factors)
    _set_scaled(values, 0.0, work.change)
    _add_applied(operator, False, dt, values, work.crossed, work.change)
    _set_scaled(work.change, 1.0, work.correction)
    _solve(operator, step, exercise, values, work, work.change)
    if scheme != CRAIG_SNEYD:
        _add_all(work.change, 1.0, values)
    if scheme != DOUGLAS:
        _add_applied(operator, scheme == CRAIG_SNEYD, 0.5 * dt, work.change, work.crossed, work.correction)
        if scheme == HUNDSDORFER_VERWER:
            _add_all(work.change, -1.0, work.correction)
        _solve(operator, step, exercise, values, work, work.correction)
        _add_all(work.correction, 1.0, values)


@kernel
def march(
    operator: Operator, scheme: int, steps: Vector, damped: int, exercise: Exercise, work: Workspace, values: Matrix
) -> None:
    """In place. The first `damped` steps are fully implicit."""
    for at in range(len(steps)):
        own, share = (DOUGLAS, 1.0) if at < damped else (scheme, IMPLICIT_SHARES[scheme])
        _step(operator, Step(own, share, steps[at]), exercise, work, values)
