"""The leverage with which a Heston model has the same European prices as a local volatility surface.

By Gyongy's theorem its square is the local variance over the mean of Heston's variance at that time and spot. That
mean comes from the forward equation, which itself needs the leverage, so each slice is found by iteration.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from pricing.calibration.local_vol import Market, Slice, slice_times
from pricing.kernels.jit import Matrix, Vector
from pricing.methods.grids.claims import Size
from pricing.methods.grids.forward import fanned_nodes
from pricing.methods.grids.plane import Plane, Scheme, reach_of
from pricing.models.heston import HESTON

GRID = Size(64, 3, 16, scale=4)
SLICES, LEVELS, ROUNDS = 24, 20, 3
RAREST = 1e-4  # the probability beyond the outermost levels
LEAST_LEVERAGE, MOST_LEVERAGE = 0.01, 50.0


def _levels(spots: Vector, masses: Vector, local: Slice) -> Vector:
    """Evenly spread over the normal scores of the spot, and wherever the local volatility bends."""
    from scipy.special import ndtr, ndtri

    shares = np.cumsum(np.maximum(masses, 0))
    own = np.interp(ndtr(np.linspace(1, -1, LEVELS) * ndtri(RAREST)), shares / shares[-1], spots)
    return np.union1d(own, local.levels[:: 1 + len(local.levels) // LEVELS])


def _mean_variance(masses: Matrix, variances: Vector, spots: Vector, levels: Vector) -> Vector:
    """Where there is hardly any probability, it is that of the nearest spots that have some."""
    masses = np.maximum(masses, 0)
    density, weighted = masses.sum(axis=0), np.einsum("j,ji->i", variances, masses)
    shares = np.cumsum(density) / density.sum()
    known = (shares > RAREST / 10) & (shares - density / density.sum() < 1 - RAREST / 10) & (density > 0)
    return np.asarray(np.interp(levels, spots[known], weighted[known] / density[known]))


def leverage(market: Market, local: list[Slice], heston: Mapping[str, float]) -> Iterator[Slice]:
    times = np.union1d(
        slice_times(market, SLICES), [one.time for one in local] if len(local) <= len(market.times) else []
    )
    life = market.life(HESTON, times, **heston)
    plane = Plane(life, GRID, Scheme(), fanned_nodes(life, reach_of(life), times[len(times) // 8], GRID))
    masses, spots = plane.at_spot(), plane.nodes[0]
    for leg in (leg for leg in life.legs if leg.duration[0] > 0):
        vols = next((one for one in local if one.time > (leg.start[0] + leg.end[0]) / 2), local[-1])
        later = plane.forth(masses, leg) if leg.start[0] == 0 else masses
        for _ in range(ROUNDS):
            both = later if leg.start[0] == 0 else masses + later
            levels = _levels(spots, later.sum(axis=0), vols)
            variance = np.maximum(_mean_variance(both, plane.factor.level, spots, levels), 1e-12)
            values = np.clip(vols.at(levels) / np.sqrt(variance), LEAST_LEVERAGE, MOST_LEVERAGE)
            found = Slice(float(leg.end[0]), levels, values).rounded()
            later = plane.forth(masses, leg, found.at(spots) ** 2)
        masses = later
        yield found
