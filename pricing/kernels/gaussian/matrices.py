"""Small dense matrices. A root is a lower-triangular L, and its square is the covariance L L'."""

import math

from pricing.kernels.jit import Matrix, Vector, inline, kernel

ROUNDING = 2.0**-48  # a pivot below this share of its variance is taken for zero


@inline
def clear(matrix: Matrix) -> None:
    for i in range(matrix.size):
        matrix.flat[i] = 0.0


@inline
def copy(source: Vector, target: Vector) -> None:
    """Of vectors or matrices."""
    for i in range(source.size):
        target.flat[i] = source.flat[i]


@inline
def clipped(value: float, lowest: float, highest: float) -> float:
    return lowest if value < lowest else highest if value > highest else value


@inline
def row_product(left: Matrix, i: int, right: Matrix, j: int, length: int) -> float:
    total = 0.0
    for k in range(length):
        total += left[i, k] * right[j, k]
    return total


@inline
def cholesky(covariance: Matrix, root: Matrix, size: int) -> None:
    """Of the leading block, from and to lower triangles, in place if need be. A zero pivot gives a zero column."""
    for j in range(size):
        pivot = covariance[j, j] - row_product(root, j, root, j, j)
        sd = math.sqrt(pivot) if pivot > ROUNDING * covariance[j, j] else 0.0
        root[j, j] = sd
        for i in range(j + 1, size):
            root[i, j] = (covariance[i, j] - row_product(root, i, root, j, j)) / sd if sd > 0.0 else 0.0


@kernel
def factorise(covariance: Matrix, root: Matrix) -> None:
    cholesky(covariance, root, len(root))


@inline
def solve(root: Matrix, vector: Vector, size: int) -> None:
    """Divides the vector by the square of the root's leading block. If that is singular, by a generalised inverse."""
    for i in range(size):
        total = vector[i]
        for k in range(i):
            total -= root[i, k] * vector[k]
        vector[i] = total / root[i, i] if root[i, i] > 0.0 else 0.0
    for i in range(size - 1, -1, -1):
        total = vector[i]
        for k in range(i + 1, size):
            total -= root[k, i] * vector[k]
        vector[i] = total / root[i, i] if root[i, i] > 0.0 else 0.0


@inline
def rotate_in(root: Matrix, vector: Vector, size: int) -> None:
    """Adds vector vector' to the square of the root's leading block, by Givens rotations that use the vector up."""
    for j in range(size):
        if vector[j] == 0.0:
            continue
        length = math.sqrt(root[j, j] * root[j, j] + vector[j] * vector[j])
        if length == 0.0:  # by underflow
            continue
        cos, sin = root[j, j] / length, vector[j] / length
        root[j, j] = length
        for i in range(j + 1, size):
            root[i, j], vector[i] = cos * root[i, j] + sin * vector[i], cos * vector[i] - sin * root[i, j]


@inline
def widen(spread: Matrix, vector: Vector, factored: bool) -> None:
    """Adds vector vector' to a covariance, held as its root if `factored` and otherwise as its lower triangle."""
    if factored:
        rotate_in(spread, vector, len(vector))
        return
    for j in range(len(vector)):
        if vector[j] != 0.0:
            for i in range(j, len(vector)):
                spread[i, j] += vector[i] * vector[j]
