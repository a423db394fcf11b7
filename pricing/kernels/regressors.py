"""Trained networks and trees at many points. `inputs` has a row for each input and a column for each point."""

from typing import NamedTuple

from pricing.kernels.elementary import exp
from pricing.kernels.jit import Indices, Matrix, Vector, inline, kernel
from pricing.kernels.lanes import WIDTH, Lanes, load, scratch, splat, store

MOST_UNITS = 256  # of a layer


class Layers(NamedTuple):
    """Every layer but the last, which has one unit, ends in tanh."""

    sizes: Indices  # the inputs' first
    weights: Vector  # unit after unit: its bias, and then one for each unit of the layer before


class Nodes(NamedTuple):
    """Of all the trees. A leaf has no children, which is written 0."""

    roots: Indices
    input: Indices
    left: Indices  # for an input that is at most the value
    right: Indices
    value: Vector  # a threshold, or what a leaf adds


@inline
def _tanh(x: Lanes) -> Lanes:
    return 1.0 - 2.0 / (exp(2.0 * x) + 1.0)


@kernel
def network(layers: Layers, inputs: Matrix, out: Vector) -> None:
    signals, sums = scratch(splat(0.0), MOST_UNITS), scratch(splat(0.0), MOST_UNITS)
    sizes, weights = layers
    for start in range(0, len(out), WIDTH):
        for unit in range(sizes[0]):
            signals[unit] = load(inputs[unit], start)
        place = 0
        for layer in range(1, len(sizes)):
            for unit in range(sizes[layer]):
                own, total = weights[place + 1 :], splat(weights[place])
                for source in range(sizes[layer - 1]):
                    total = total + own[source] * signals[source]
                sums[unit], place = total, place + 1 + sizes[layer - 1]
            for unit in range(sizes[layer]):
                signals[unit] = _tanh(sums[unit])
        store(out, start, sums[0])


@kernel
def trees(nodes: Nodes, inputs: Matrix, out: Vector) -> None:
    for point in range(len(out)):
        out[point] = 0.0
    for root in nodes.roots:
        for point in range(len(out)):
            node = root
            while nodes.left[node]:
                node = nodes.left[node] if inputs[nodes.input[node], point] <= nodes.value[node] else nodes.right[node]
            out[point] += nodes.value[node]
