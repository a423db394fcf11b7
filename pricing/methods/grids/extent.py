"""How far a grid must reach, and where it must be fine."""

from typing import NamedTuple

import numpy as np

from pricing.kernels.jit import Matrix, Vector
from pricing.methods.grids.claims import Claims
from pricing.methods.grids.stencils import sinh_nodes

DEVIATIONS, STRIDES = 5.5, 5
LEAST_DEVIATION = 1e-6
# A spot is a martingale but for its carry, so it grows by this factor with no more than the reciprocal probability.
# And below the reciprocal, an option's value is straight to within that share.
FARTHEST = np.log(1e7)
FARTHEST_RUN = 80.0  # a spot that can run off to infinity is followed until its variance has grown by that factor


class Reach(NamedTuple):
    """In the log spot, beyond any carry."""

    deviation: Vector
    down: Vector
    up: Vector


class Extent(NamedTuple):
    """In the log spot."""

    low: Vector
    high: Vector
    centre: Vector
    width: Vector

    def spots(self, cells: int) -> Matrix:
        return np.exp(sinh_nodes(*self, cells + 1))


def diffusion_reach(claims: Claims, usual_level: float = 1.0, high_level: float = 1.0) -> Reach:
    """By strides, each at the volatility where it starts."""
    batch, variance = claims.batch, claims.model.local_variance
    t, sides = batch["t"], np.array([-1.0, 1.0])

    def deviations(spots: Matrix) -> Matrix:
        return np.sqrt((variance(batch, 0 * t, t, spots) if variance else np.ones((len(t), 1))) * t[:, None])

    ends, reach = np.column_stack((claims.least_spot, claims.most_spot)), np.zeros((len(t), 2))
    for _ in range(STRIDES):
        here = deviations(ends * np.exp(sides * reach)) * np.sqrt(high_level)
        reach = np.minimum(reach + (DEVIATIONS * here + here**2 / 4) / STRIDES, FARTHEST)
    if (runs_off := ~claims.model.is_martingale(batch) & (batch["sign"] > 0)).any():
        elasticity = np.diff(np.log2(deviations(np.outer(batch["spot"], [1, 2])) + 1e-300)).ravel().clip(1e-9)
        runs_off &= elasticity * reach[:, 1] > 0.25
        reach[runs_off, 1] = np.clip(FARTHEST / 2 / elasticity, FARTHEST, FARTHEST_RUN)[runs_off]
    usual = deviations(batch["spot"][:, None])[:, 0] * np.sqrt(usual_level)
    return Reach(np.clip(usual, LEAST_DEVIATION, 2), *np.maximum(reach, DEVIATIONS * LEAST_DEVIATION).T)


def extent(claims: Claims, reach: Reach, drift: Vector, slide: Vector) -> Extent:
    """Of today's nodes. By expiry they have grown by `slide`, and the spot has by `drift` more."""
    batch, (lower_wall, upper_wall) = claims.batch, claims.walls
    least, most = (np.clip(spot, lower_wall, upper_wall) for spot in (claims.least_spot, claims.most_spot))
    paid = sum(leg.dividend * np.exp(np.maximum(-leg.growth, -leg.growth * (slide != 0))) for leg in claims.legs)
    low = least * np.exp(np.minimum(drift, 0) - reach.down) - paid
    # Far enough below its strike a call is worthless, however much is paid out.
    worthless = np.minimum(least, batch["strike"]) * np.exp(
        -np.maximum(reach.up, reach.down) - np.abs(drift) - np.abs(slide)
    )
    low = np.where((batch["sign"] > 0) & (claims.instrument != "barrier"), np.maximum(low, worthless), low)
    low = np.log(np.maximum(np.maximum(low, lower_wall), np.minimum(least, batch["strike"]) * np.exp(-FARTHEST)))
    high = np.log(np.minimum(most * np.exp(np.maximum(drift, 0) + reach.up), upper_wall))
    drop = -np.log1p(-np.minimum(paid / batch["spot"], 0.8))
    near = np.log(least) - drop - reach.deviation, np.log(most) + reach.deviation
    kinks = np.log(np.clip([batch["strike"], *claims.barriers], 1e-300, 1e300)) - slide
    kinks = np.where((low <= kinks) & (kinks <= high), kinks, kinks[0])
    kinks = np.clip(np.clip(kinks, *near), low, high)
    spread = np.ptp(kinks, axis=0) / 2
    width = reach.deviation + spread + (drop + np.abs(drift + slide)) / 2
    return Extent(low, high, kinks.min(axis=0) + spread + (slide - drift + drop) / 4, width)
