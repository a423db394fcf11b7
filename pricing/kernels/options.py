"""The arguments that pricing kernels share."""

from typing import NamedTuple

from pricing.kernels.jit import Indices, Matrix, Vector, inline
from pricing.kernels.lanes import Lanes, load


class Options(NamedTuple):
    """Calls (sign 1) and puts (sign -1), each with its own market."""

    sign: Vector
    spot: Vector
    strike: Vector
    t: Vector
    r: Vector
    q: Vector


class SpotMoves(NamedTuple):
    """In scenario s the spot of option i is multiplied by factors[series[i], s]."""

    factors: Matrix
    log_factors: Matrix
    series: Indices


class Tile(NamedTuple):
    """The options that fill the lanes."""

    sign: Lanes
    spot: Lanes
    strike: Lanes
    t: Lanes
    r: Lanes
    q: Lanes


@inline
def load_tile(options: Options, start: int) -> Tile:
    sign, spot, strike, t, r, q = options
    return Tile(
        load(sign, start), load(spot, start), load(strike, start), load(t, start), load(r, start), load(q, start)
    )
