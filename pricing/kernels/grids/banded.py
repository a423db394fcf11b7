"""Tridiagonal and pentadiagonal systems, one in each lane.

bands[k, i, column] multiplies unknown i + k - half in row i, where there are 2 half + 1 bands. Entries that would lie
outside the matrix are zero. There is no pivoting: the systems of a time step are close to diagonally dominant.
"""

from pricing.kernels.jit import Matrix, Stack, Vector, inline, kernel, subroutine
from pricing.kernels.lanes import WIDTH, Lanes, load, maximum, splat, store

UPWARDS, DOWNWARDS = 1, -1  # the order of elimination; substitution runs the other way


@inline
def _row(count: int, size: int, order: int) -> int:
    return count if order == UPWARDS else size - 1 - count


@subroutine
def factorise(bands: Stack, weight: Lanes, order: int, column: int, factors: Stack) -> None:
    """Of 1 - weight * bands, by Crout's rule: the reciprocal pivots, and the other entries over their pivots."""
    half, size = len(bands) // 2, bands.shape[1]
    ahead = far_ahead = earlier_ahead = earlier_far_ahead = far_behind = splat(0.0)
    for count in range(size):
        i = _row(count, size, order)
        behind = -weight * load(bands[half - order, i], column)
        pivot = 1.0 - weight * load(bands[half, i], column)
        next_ahead = -weight * load(bands[half + order, i], column)
        if half == 2:
            far_behind = -weight * load(bands[half - 2 * order, i], column)
            behind -= far_behind * earlier_ahead
            pivot -= far_behind * earlier_far_ahead
            next_ahead -= behind * far_ahead
        reciprocal = 1.0 / (pivot - behind * ahead)
        earlier_ahead, earlier_far_ahead, ahead = ahead, far_ahead, next_ahead * reciprocal
        store(factors[half - 1, i], column, behind * reciprocal)
        store(factors[half, i], column, reciprocal)
        store(factors[half + 1, i], column, ahead)
        if half == 2:
            far_ahead = -weight * load(bands[half + 2 * order, i], column) * reciprocal
            store(factors[0, i], column, far_behind * reciprocal)
            store(factors[4, i], column, far_ahead)


@subroutine
def eliminate(factors: Stack, own: int, order: int, values: Matrix, column: int) -> None:
    """The first half of a solve, in place. `own` is the column of the factors, which several systems may share."""
    half, size = len(factors) // 2, len(values)
    last = earlier = splat(0.0)
    for count in range(size):
        i = _row(count, size, order)
        value = load(values[i], column) * load(factors[half, i], own)
        if half == 2:
            value -= load(factors[0, i], own) * earlier
        earlier, last = last, value - load(factors[half - 1, i], own) * last
        store(values[i], column, last)


@subroutine
def substitute(factors: Stack, own: int, order: int, values: Matrix, column: int, floors: Matrix) -> None:
    """The second half. With any floors it is Brennan and Schwartz's, exact if they bind at the end where it begins."""
    half, size = len(factors) // 2, len(values)
    last = earlier = splat(0.0)
    for count in range(size):
        i = _row(count, size, -order)
        value = load(values[i], column)
        if half == 2:
            value -= load(factors[4, i], own) * earlier
        earlier, last = last, value - load(factors[half + 1, i], own) * last
        if len(floors):
            last = maximum(load(floors[i], column), last)
        store(values[i], column, last)


@inline
def solve_factorised(factors: Stack, own: int, values: Matrix, column: int) -> None:
    eliminate(factors, own, UPWARDS, values, column)
    substitute(factors, own, UPWARDS, values, column, values[:0])


@kernel
def solve(bands: Stack, weights: Vector, factors: Stack, values: Matrix) -> None:
    """Replace each column of values by the x with x - weight * bands x = values."""
    for column in range(0, values.shape[1], WIDTH):
        factorise(bands, load(weights, column), UPWARDS, column, factors)
        solve_factorised(factors, column, values, column)
