"""Cubics through the four nearest nodes, and straight lines beyond the ends."""

from pricing.kernels.jit import Matrix, Vector, inline, kernel


@inline
def cell_of(nodes: Vector, x: float, guess: int) -> int:
    """Points often come in order, so the last cell and the one after it are tried first."""
    low, high = 0, len(nodes) - 1
    if guess + 2 <= high and nodes[guess] <= x < nodes[guess + 2]:
        low, high = guess, guess + 2
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if nodes[middle] <= x else (low, middle)
    return low


@inline
def _cubic(nodes: Vector, values: Vector, x: float, derivative: int) -> float:
    """Newton's form, through the first four nodes."""
    a, b, c, d = nodes[0], nodes[1], nodes[2], nodes[3]
    ab, bc, cd = (values[1] - values[0]) / (b - a), (values[2] - values[1]) / (c - b), (values[3] - values[2]) / (d - c)
    abc = (bc - ab) / (c - a)
    abcd = ((cd - bc) / (d - b) - abc) / (d - a)
    inner = abc + (x - c) * abcd
    middle, middle_slope = ab + (x - b) * inner, inner + (x - b) * abcd
    if derivative == 0:
        return float(values[0] + (x - a) * middle)
    return float(middle + (x - a) * middle_slope if derivative == 1 else 2.0 * (middle_slope + (x - a) * abcd))


@inline
def _straight(nodes: Vector, values: Vector, x: float, derivative: int) -> float:
    slope = (values[1] - values[0]) / (nodes[1] - nodes[0])
    return float(values[0] + (x - nodes[0]) * slope if derivative == 0 else slope if derivative == 1 else 0.0)


@inline
def value_at(nodes: Vector, values: Vector, cell: int, x: float, derivative: int) -> float:
    if not nodes[0] <= x <= nodes[-1]:
        return _straight(nodes[cell:], values[cell:], x, derivative)
    first = min(max(cell - 1, 0), len(nodes) - 4)
    return _cubic(nodes[first:], values[first:], x, derivative)


@kernel
def interpolate(nodes: Matrix, values: Matrix, points: Matrix, derivative: int, out: Matrix) -> None:
    """Row by row. Nodes increase."""
    for row in range(len(out)):
        own, cell = nodes[row], 0
        for column in range(out.shape[1]):
            x = points[row, column]
            cell = cell_of(own, x, cell)
            out[row, column] = value_at(own, values[row], cell, x, derivative)
