"""The arguments that pricing kernels share."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.kernels.jit import Indices, Matrix, Vector, inline
from pricing.kernels.lanes import Lanes, load

_ALL = slice(None)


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


class MarketMoves(NamedTuple):
    """How each option's spot, volatility and rate move in each scenario. The first scenario moves nothing.

    The methods take options and scenarios as NumPy would index a matrix with them, and by default give all of it.
    """

    spots: SpotMoves
    vols: Matrix  # shifts, with a row for each of the series of `spots`
    vol_shares: Vector  # by how much each option follows its series
    rates: Matrix  # shifts, with a row for each tenor
    tenors: Indices  # each option's rate follows this row of `rates`,
    later_shares: Vector  # and the next by so much

    @property
    def scenario_count(self) -> int:
        """How many scenarios there are, with the first."""
        return int(self.vols.shape[1])

    def take(self, rows: NDArray[Any] | slice) -> "MarketMoves":
        """The moves of just these options."""
        spots = self.spots._replace(series=self.spots.series[rows])
        return MarketMoves(
            spots, self.vols, self.vol_shares[rows], self.rates, self.tenors[rows], self.later_shares[rows]
        )

    def ratios(self, rows: Any = _ALL, columns: Any = _ALL) -> Matrix:
        """Of each spot to today's."""
        return np.asarray(self.spots.factors[self.spots.series[rows], columns])

    def vol_shifts(self, rows: Any = _ALL, columns: Any = _ALL) -> Matrix:
        """What is added to each volatility."""
        return np.asarray((self.vols[self.spots.series[rows], columns].T * self.vol_shares[rows]).T)

    def rate_shifts(self, rows: Any = _ALL, columns: Any = _ALL) -> Matrix:
        """What is added to each rate."""
        earlier, later = (self.rates[self.tenors[rows] + step, columns].T for step in (0, 1))
        return np.asarray((earlier + (later - earlier) * self.later_shares[rows]).T)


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


class Moved(NamedTuple):
    """One option's moves in the scenarios that fill the lanes."""

    ratio: Lanes
    log_ratio: Lanes
    vol_shift: Lanes
    rate_shift: Lanes


@inline
def load_moves(moves: MarketMoves, row: int, first: int) -> Moved:
    """One option's moves, from this scenario on."""
    series, tenor = moves.spots.series[row], moves.tenors[row]
    earlier, later = load(moves.rates[tenor], first), load(moves.rates[tenor + 1], first)
    return Moved(
        load(moves.spots.factors[series], first),
        load(moves.spots.log_factors[series], first),
        load(moves.vols[series], first) * moves.vol_shares[row],
        earlier + (later - earlier) * moves.later_shares[row],
    )
