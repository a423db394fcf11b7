"""The price of one row by simulation, a block of paths at a time."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pricing.batch import Accuracy
from pricing.kernels.jit import Vector
from pricing.methods.simulation.settings import REPLICATES, STEPS_A_YEAR, Settings
from pricing.rates.affine import Unusable
from pricing.rates.contracts import Discount
from pricing.rates.instruments import Claims
from pricing.rates.jamshidian import payments
from pricing.rates.models.model import RateModel, Values
from pricing.rates.walks import Noise, Plan, Walk, merged, places
from pricing.simulation.samplers import Stream
from pricing.simulation.sources import draws

MOST_PATHS = 2048  # in a block, since a path may hold a whole curve
FEWEST_BLOCKS = 4  # before a target counts as reached


class _Payoff:
    """A sure payment is discounted along each path from its own date, so that a bond is a test of the steps."""

    def __init__(self, claims: Claims) -> None:
        options, amounts = claims.options, payments(claims.options) * (claims.options.sign * claims.sizes[0])[:, None]
        sure = zip(claims.times[0], claims.amounts[0], strict=True)
        self.parts = [(time, np.array([time]), np.array([amount]), -np.inf) for time, amount in sure]
        self.parts += [(*part, 0.0) for part in zip(options.expiry, options.times, amounts, strict=True)]
        self.stops = merged(np.zeros(1), np.array([part[0] for part in self.parts]))
        self.dates = merged(self.stops, *(part[1] for part in self.parts))

    def along(self, walk: Walk) -> Callable[[Noise], Vector]:
        due: dict[int, list[Any]] = {}
        for time, maturities, amounts, least in self.parts:
            place = int(places(walk.times, time))
            due.setdefault(place, []).append((walk.bonds(place, maturities), amounts, least))

        def values(noise: Noise) -> Vector:
            total = np.zeros(noise.size)
            for place, state in enumerate(walk.states(noise)):
                for bonds, amounts, least in due.get(place, ()):
                    total += np.maximum(amounts @ bonds(state), least)
            return total

        return values


def _noise(walk: Walk, settings: Settings, size: int, block: int) -> Noise:
    each = draws(settings.sampling, walk.drivers, np.diff(walk.times), size, settings.seed, block, settings.mirrored)
    return Noise(size, map(np.array, each), lambda step: Stream(size, settings.seed, block, step))


def simulated(
    model: RateModel, values: Values, claims: Claims, discount: Discount, settings: Settings, accuracy: Accuracy
) -> tuple[float, float, int]:
    """The price, its standard error and the paths. The price is NaN if the paths do not reach a target."""
    payoff = _Payoff(claims)
    try:
        walk = model.walk(values, discount, Plan(payoff.stops, payoff.dates, STEPS_A_YEAR[accuracy], settings.steps))
        values_of = payoff.along(walk)
    except Unusable:
        return math.nan, math.nan, 0
    size = min(settings.block_size(walk.drivers * len(walk.times)), MOST_PATHS)
    fewest = REPLICATES if settings.even else FEWEST_BLOCKS if settings.target else 1
    count, mean, squares, error, blocks = 0, 0.0, 0.0, math.inf, 0
    while blocks < fewest or (blocks * size < settings.paths and error > (settings.target or -1)):
        samples = values_of(_noise(walk, settings, size, settings.first_block + blocks))
        # Those that are independent: whole blocks, pairs or paths.
        samples = samples.reshape(size if settings.even else 1 + settings.mirrored, -1).mean(axis=0)
        gap, share = samples.mean() - mean, len(samples) / (count + len(samples))
        squares += (samples.var() * len(samples)) + gap**2 * count * share
        count, mean, blocks = count + len(samples), mean + gap * share, blocks + 1
        error = math.sqrt(squares / max(count - 1, 1) / count)
    return (math.nan if error > (settings.target or math.inf) else mean), error, blocks * size
