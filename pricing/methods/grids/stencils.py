"""Nodes, the weights of differences on them, and what keeps a kink or a jump from spoiling their order."""

import math

import numpy as np

from pricing.kernels.grids import interpolation
from pricing.kernels.jit import Indices, Matrix, Stack, Vector


def sinh_nodes(low: Vector, high: Vector, centre: Vector, width: Vector, count: int) -> Matrix:
    """A row for each entry. They are nearly even within `width` of the centre, and ever farther apart beyond."""
    first, last = np.arcsinh((low - centre) / width), np.arcsinh((high - centre) / width)
    return np.asarray(
        centre[:, None] + width[:, None] * np.sinh(first[:, None] + np.outer(last - first, np.linspace(0, 1, count)))
    )


def weights(offsets: Matrix, derivative: int) -> Matrix:
    """For each row of offsets from a point, the weights that give that derivative there, to the highest order.

    Each is a coefficient of the node's Lagrange polynomial, which is multiplied out only that far.
    """
    count = offsets.shape[-1]
    terms = np.zeros((derivative + 1, *offsets.shape))
    terms[0] = 1
    for shift in range(1, count):
        other = offsets[..., np.arange(count) - shift]
        terms[1:] = terms[:-1] - other * terms[1:]
        terms[0] *= -other
        terms /= offsets - other
    return np.asarray(terms[-1] * math.factorial(derivative))


def differences(nodes: Vector, derivative: int, half: int) -> Matrix:
    """As bands[k, node], on the nodes within `half` of each. At an end there is no curvature."""
    bands, size = np.zeros((2 * half + 1, len(nodes))), len(nodes)
    inner = np.arange(half, size - half)
    bands[:, inner] = weights(nodes[inner[:, None] + np.arange(-half, half + 1)] - nodes[inner, None], derivative).T
    for node in (*range(derivative - 1, half), *range(size - half, size - derivative + 1)):
        near = np.arange(max(node - half, 0), min(node + half + 1, size))
        bands[near - node + half, node] = weights(nodes[near] - nodes[node], derivative)
    return bands


def transposed(bands: Matrix) -> Matrix:
    half = len(bands) // 2
    return np.array([np.roll(bands[half - offset], -offset) for offset in range(-half, half + 1)])


def interpolate(nodes: Matrix, values: Matrix, points: Matrix, derivative: int = 0) -> Matrix:
    """Cubic, row by row; nodes and points may have one row for all."""
    nodes, values, points = (
        np.require(np.broadcast_to(one, (len(values), one.shape[1])), float, ["C", "W"])
        for one in (nodes, values, points)
    )
    table, out = np.empty((4, nodes.shape[1])), np.empty(points.shape)
    interpolation.interpolate(nodes, values, points, derivative, table, out)
    return out


def point_weights(nodes: Vector, point: float, count: int = 4) -> Vector:
    """Those with which the values at the nodes give the value at a point."""
    first = int(np.clip(np.searchsorted(nodes, point) - count // 2, 0, len(nodes) - count))
    out = np.zeros(len(nodes))
    out[first : first + count] = weights(nodes[None, first : first + count] - point, 0)
    return out


def _crossings(values: Matrix, reach: int) -> tuple[tuple[Indices, Indices], Vector]:
    """The inner nodes within reach of a change of sign, and by how much the values change over their cells."""
    positive, near = values > 0, np.zeros(values.shape, bool)
    near[:, reach:-reach] = positive[:, 2 * reach :] != positive[:, : -2 * reach]
    rows, columns = np.divmod(np.flatnonzero(near), values.shape[1])
    return (rows, columns), np.abs(values[rows, columns + 1] - values[rows, columns - 1]) / 2 + 1e-300


def positive_part(values: Matrix, fourth_order: bool = False) -> Matrix:
    """max(values, 0), averaged over the cell that holds a kink, so that the error does not depend on where that is."""
    out, (near, change) = np.maximum(values, 0), _crossings(values, 1)

    def added(width: Vector) -> Vector:
        return np.asarray(np.maximum(width / 2 - np.abs(values[near]), 0) ** 2 / (2 * width))

    out[near] += (4 * added(change) - added(2 * change)) / 3 if fourth_order else added(change)
    return out


def positive_share(values: Matrix) -> Matrix:
    """1 where the values are positive and else 0, likewise. A jump needs an average over two cells."""
    out, (near, change) = (values > 0).astype(float), _crossings(values, 1)
    out[near] += (1 - 2 * out[near]) * np.maximum(1 - np.abs(values[near]) / change, 0) ** 2 / 2
    return out


def extrapolated(coarse: Stack, fine: Stack, order: float) -> Stack:
    """Richardson's, from a grid and one twice as fine."""
    return np.asarray(fine + (fine - coarse) / (2**order - 1))
