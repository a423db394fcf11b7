"""Batcher's bitonic sort. It has no branches to mispredict, and takes the same time on any data.

Every comparison puts the smaller value first, so lanes past the end can stand as infinity and the length is free.
"""

import math

from pricing.kernels.jit import Vector, inline, subroutine
from pricing.kernels.lanes import WIDTH, Lanes, exchange, has_bit, load_or, maximum, minimum, store, where


@inline
def _compared(x: Lanes, bits: int, top_bit: int) -> Lanes:
    # A maximum is minus the minimum of the negatives. A choice between the two compiles to far slower code on AVX2.
    sign = where(has_bit(top_bit), -1.0, 1.0)
    return sign * minimum(sign * x, sign * exchange(x, bits))


@inline
def _merged_fours(x: Lanes) -> Lanes:
    return _compared(_compared(x, 2, 2), 1, 1)


@inline
def _sorted_lanes(x: Lanes) -> Lanes:
    fours = _compared(_compared(_compared(x, 1, 1), 3, 2), 1, 1)
    eights = _merged_fours(_compared(fours, 7, 4))
    return _merged_fours(_compared(_compared(eights, 15, 8), 4, 4))


@inline
def _compare_mirrored(values: Vector, run: int) -> None:
    """Of two sorted runs, the first then holds the smaller half, and each rises and then falls."""
    for middle in range(run, len(values), 2 * run):
        for after in range(middle, min(middle + run, len(values)), WIDTH):
            before = 2 * middle - after - WIDTH
            left, right = load_or(values, before, math.inf), exchange(load_or(values, after, math.inf), WIDTH - 1)
            store(values, before, minimum(left, right))
            store(values, after, exchange(maximum(left, right), WIDTH - 1))


@inline
def _compare_apart(values: Vector, distance: int) -> None:
    for middle in range(distance, len(values), 2 * distance):
        for after in range(middle, min(middle + distance, len(values)), WIDTH):
            left, right = load_or(values, after - distance, math.inf), load_or(values, after, math.inf)
            store(values, after - distance, minimum(left, right))
            store(values, after, maximum(left, right))


@subroutine
def sort(values: Vector) -> None:
    for start in range(0, len(values), WIDTH):
        store(values, start, _sorted_lanes(load_or(values, start, math.inf)))
    run = WIDTH
    while run < len(values):
        _compare_mirrored(values, run)
        distance = run // 2
        while distance >= WIDTH:
            _compare_apart(values, distance)
            distance //= 2
        for start in range(0, len(values), WIDTH):
            store(values, start, _merged_fours(_compared(_compared(load_or(values, start, math.inf), 8, 8), 4, 4)))
        run *= 2
