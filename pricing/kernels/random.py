"""Random numbers that depend on a seed and their place alone, so that no split of the work can change them."""

import math
from typing import NamedTuple

from pricing.kernels.elementary import log, normal_quantile
from pricing.kernels.jit import Vector, inline, subroutine
from pricing.kernels.lanes import WIDTH, Lanes, floor, lane, lane_numbers, philox, sqrt, store
from pricing.kernels.trigonometry import cos_sin

GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


class Place(NamedTuple):
    """Places that differ in any field have independent numbers. Beyond the seed, only the low 32 bits count."""

    seed: int
    stream: int
    step: int
    purpose: int


@inline
def _uniforms(place: Place, start: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Numbers start to start + 4 WIDTH of the place, strictly between 0 and 1."""
    a, b, c, d = philox(place.seed, start // 4, place.step, place.stream, place.purpose)
    unit, half = 2.0**-32, 2.0**-33
    return a * unit + half, b * unit + half, c * unit + half, d * unit + half


@subroutine
def uniform(place: Place) -> float:
    return lane(_uniforms(place, 0)[0], 0)


@inline
def _store_four(out: Vector, start: int, values: tuple[Lanes, Lanes, Lanes, Lanes]) -> None:
    store(out, start, values[0])
    store(out, start + WIDTH, values[1])
    store(out, start + 2 * WIDTH, values[2])
    store(out, start + 3 * WIDTH, values[3])


@subroutine
def fill_uniform(place: Place, out: Vector) -> None:
    for start in range(0, len(out), 4 * WIDTH):
        _store_four(out, start, _uniforms(place, start))


@inline
def _box_muller(first: Lanes, second: Lanes) -> tuple[Lanes, Lanes]:
    radius = sqrt(-2.0 * log(first))
    cosine, sine = cos_sin(2.0 * math.pi * second)
    return radius * cosine, radius * sine


@subroutine
def fill_normal(place: Place, out: Vector) -> None:
    for start in range(0, len(out), 4 * WIDTH):
        a, b, c, d = _uniforms(place, start)
        a, b = _box_muller(a, b)
        c, d = _box_muller(c, d)
        _store_four(out, start, (a, b, c, d))


@subroutine
def fill_mirrored_normal(place: Place, out: Vector) -> None:
    """Each is exactly normal, and the second half of every 8 WIDTH is minus the first. That halves the cost."""
    for start in range(0, len(out), 8 * WIDTH):
        a, b, c, d = _uniforms(place, start // 2)
        a, b = _box_muller(a, b)
        c, d = _box_muller(c, d)
        _store_four(out, start, (a, b, c, d))
        _store_four(out, start + 4 * WIDTH, (-a, -b, -c, -d))


@subroutine
def fill_spread_normal(place: Place, out: Vector) -> None:
    """Each is exactly normal, but any run of neighbours covers the law evenly: a golden-ratio lattice, shifted."""
    shift = uniform(place)
    for start in range(0, len(out), WIDTH):
        turns = (lane_numbers() + start) * GOLDEN_RATIO + shift
        store(out, start, normal_quantile(turns - floor(turns)))
