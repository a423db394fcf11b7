"""Cubics through the four nearest nodes, and straight lines beyond the ends."""

from pricing.kernels.jit import Matrix, Vector, inline, kernel, subroutine
from pricing.kernels.lanes import WIDTH, load, store


@subroutine
def divide_differences(nodes: Vector, values: Vector, table: Matrix) -> None:
    """Fill Newton's table: table[k, i] is the divided difference of order k from node i on, up to the third."""
    for start in range(0, len(nodes), WIDTH):
        store(table[0], start, load(values, start))
    for order in range(1, 4):
        lower = table[order - 1]
        for start in range(0, len(nodes) - order, WIDTH):
            rise, run = load(lower, start + 1) - load(lower, start), load(nodes, start + order) - load(nodes, start)
            store(table[order], start, rise / run)


@inline
def cell_of(nodes: Vector, x: float, guess: int) -> int:
    """Points often come in order, so the last cell and the one after it are tried first."""
    low, high, guess = 0, len(nodes) - 1, max(guess, 0)  # an index that cannot be negative needs no wrapping
    if guess + 2 <= high and nodes[guess] <= x < nodes[guess + 2]:
        return guess + int(nodes[guess + 1] <= x)
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if nodes[middle] <= x else (low, middle)
    return low


@inline
def value_at(nodes: Vector, table: Matrix, cell: int, x: float, derivative: int) -> float:
    """From the divided differences."""
    if not nodes[0] <= x <= nodes[-1]:
        value, slope = table[0, cell], table[1, cell]
        return float(value + (x - nodes[cell]) * slope if derivative == 0 else slope if derivative == 1 else 0.0)
    i = max(min(cell - 1, len(nodes) - 4), 0)
    a, b, c, third = x - nodes[i], x - nodes[i + 1], x - nodes[i + 2], table[3, i]
    inner = table[2, i] + c * third
    middle, middle_slope = table[1, i] + b * inner, inner + b * third
    if derivative == 0:
        return float(table[0, i] + a * middle)
    return float(middle + a * middle_slope if derivative == 1 else 2.0 * (middle_slope + a * third))


@kernel
def interpolate(nodes: Matrix, values: Matrix, points: Matrix, derivative: int, table: Matrix, out: Matrix) -> None:
    """Row by row. Nodes increase. `table` is room for four lines."""
    for row in range(len(out)):
        own, cell = nodes[row], 0
        divide_differences(own, values[row], table)
        for column in range(out.shape[1]):
            x = points[row, column]
            cell = cell_of(own, x, cell)
            out[row, column] = value_at(own, table, cell, x, derivative)
