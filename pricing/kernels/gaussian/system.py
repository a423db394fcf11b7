"""What the Gaussian filters ask of a model, and the answers of a linear one."""

import math

from pricing.kernels.jit import Indices, Kernel, Matrix, Vector, inline, kernel

# kernel(parameters, links, inputs, state, mean, root) writes the conditional mean of the next state, or of the
# observation, and a lower-triangular root of its noise covariance. The root arrives zeroed.
Map = Kernel[[Vector, Indices, Vector, Vector, Vector, Matrix], None]


@inline
def _table_size(rows: int, states: int) -> int:
    return rows * (1 + states + rows)


@inline
def _affine(table: Vector, start: int, state: Vector, mean: Vector, root: Matrix) -> None:
    """Each row of the table holds a constant, the weights on the state, and a row of the root."""
    states, rows = len(state), len(mean)
    for i in range(rows):
        row = start + i * (1 + states + rows)
        total = table[row]
        for j in range(states):
            total += table[row + 1 + j] * state[j]
        mean[i] = total
        for j in range(i + 1):
            root[i, j] = table[row + 1 + states + j]


@kernel
def linear_transition(
    parameters: Vector, links: Indices, inputs: Vector, state: Vector, mean: Vector, root: Matrix
) -> None:
    _affine(parameters, 0, state, mean, root)


@kernel
def linear_observation(
    parameters: Vector, links: Indices, inputs: Vector, state: Vector, mean: Vector, root: Matrix
) -> None:
    start = _table_size(len(state), len(state))
    if len(parameters) == start + _table_size(len(mean), len(state)):
        _affine(parameters, start, state, mean, root)
    else:  # a System does not know how many cells it observes, so nothing has checked
        mean[0] = math.nan
