"""Alternating-direction steps in the spot and a second factor, with Ikonen and Toivanen's splitting for exercise.

Values have a line of spots for each node of the factor. The schemes are written for the change over a step.
"""

from typing import NamedTuple

import numpy as np

from pricing.kernels.grids.banded import UPWARDS, factorise, solve_factorised
from pricing.kernels.jit import Matrix, Stack, Vector, inline, kernel, subroutine
from pricing.kernels.lanes import WIDTH, load, maximum, splat, store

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


class Workspace(NamedTuple):
    rate: Matrix  # of change, at the start of a step
    change: Matrix
    correction: Matrix
    income: Matrix  # what holds the value at the payoff where the option is exercised
    crossed: Vector
    turned: Matrix  # with the factor along its rows, so that the spot's systems fill the lanes
    spot_bands: Stack
    spot_factors: Stack
    factor_bands: Stack
    factor_factors: Stack


def workspace(operator: Operator) -> Workspace:
    (count, size), lines = operator.spot_drift.shape, len(operator.level)
    along_spot = operator.spot_diffusion[:, :, None] * operator.level + operator.spot_drift[:, :, None]
    along_factor = np.repeat(operator.factor[:, :, None], WIDTH, axis=2)
    systems = along_spot, np.empty((count, size, lines)), along_factor, np.empty_like(along_factor)
    rate, change, correction, income = np.zeros((4, lines, size))
    return Workspace(rate, change, correction, income, np.empty(size), np.empty((size, lines)), *systems)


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
def _solve_both_ways(work: Workspace, values: Matrix) -> None:
    _turn(values, work.turned)
    for column in range(0, len(values), WIDTH):
        solve_factorised(work.spot_factors, column, work.turned, column)
    _turn(work.turned, values)
    for column in range(0, values.shape[1], WIDTH):
        solve_factorised(work.factor_factors, 0, values, column)


@inline
def _exercise(payoff: Vector, dt: float, income: Matrix, values: Matrix) -> None:
    for line in range(len(values)):
        for i in range(0, len(payoff), WIDTH):
            floor, held = load(payoff, i), load(values[line], i) - dt * load(income[line], i)
            store(income[line], i, maximum((floor - held) * (1.0 / dt), 0.0))
            store(values[line], i, maximum(floor, held))


@subroutine
def _step(operator: Operator, scheme: int, share: float, dt: float, work: Workspace, values: Matrix) -> None:
    factorise(work.factor_bands, splat(share * dt), UPWARDS, 0, work.factor_factors)
    for column in range(0, len(values), WIDTH):
        factorise(work.spot_bands, splat(share * dt), UPWARDS, column, work.spot_factors)
    _set_scaled(work.income, 1.0, work.rate)
    _add_applied(operator, False, 1.0, values, work.crossed, work.rate)
    _set_scaled(work.rate, dt, work.change)
    _solve_both_ways(work, work.change)
    if scheme != CRAIG_SNEYD:
        _add_all(work.change, 1.0, values)
    if scheme != DOUGLAS:
        _set_scaled(work.rate, dt, work.correction)
        _add_applied(operator, scheme == CRAIG_SNEYD, 0.5 * dt, work.change, work.crossed, work.correction)
        if scheme == HUNDSDORFER_VERWER:
            _add_all(work.change, -1.0, work.correction)
        _solve_both_ways(work, work.correction)
        _add_all(work.correction, 1.0, values)


@kernel
def march(
    operator: Operator, scheme: int, steps: Vector, damped: int, payoff: Vector, work: Workspace, values: Matrix
) -> None:
    """In place. The first `damped` steps are fully implicit. With no payoff there is no early exercise."""
    for step in range(len(steps)):
        own, share = (DOUGLAS, 1.0) if step < damped else (scheme, IMPLICIT_SHARES[scheme])
        _step(operator, own, share, steps[step], work, values)
        if len(payoff):
            _exercise(payoff, steps[step], work.income, values)
