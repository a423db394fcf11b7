"""Binomial and trinomial trees under Black-Scholes, with enough roots to cover the spots that are asked for.

They share nothing with the finite differences but the contract, which makes them a check on those.
"""

import math

import numpy as np

from pricing.kernels.jit import Matrix
from pricing.methods.grids.claims import Claims, Profiles, Size, roll_back
from pricing.methods.grids.timeline import Leg

LEAST_DEVIATION = 1e-4
SPARE_ROOTS, MOST_ROOTS = 4, 20_000
FARTHEST = 200.0  # in the log spot; nodes beyond have no weight, and would overflow


class _Tree:
    """It drifts with the forward. Dividends and dates fall on the nearest step."""

    def __init__(self, claims: Claims, size: Size, branches: int) -> None:
        self.claims, row = claims, claims.row
        dates = max(row.get("exercises", 1), 1)
        self.count = int(math.ceil(size.steps / dates) * dates * size.scale)
        self.dt, self.r, self.carry = row["t"] / self.count, row["r"], row["r"] - row["q"]
        sd = max(row["sigma"] * math.sqrt(row["t"]), LEAST_DEVIATION) / math.sqrt(self.count)
        self.move = sd * (1 if branches == 2 else math.sqrt(3))
        up, moving = 1 / (1 + math.exp(self.move)), (sd / self.move) ** 2
        self.odds = [1 - up, up] if branches == 2 else [moving * (1 - up), 1 - moving, moving * up]
        self.gap = 2 * self.move / (branches - 1)
        paid = sum(float(leg.dividend[0]) for leg in claims.legs) * math.exp(abs(self.carry) * row["t"])
        self.low = math.log(max(claims.least_spot[0] - paid, claims.least_spot[0] / 100)) - SPARE_ROOTS * self.gap
        self.roots = math.ceil((math.log(claims.most_spot[0]) - self.low) / self.gap) + SPARE_ROOTS

    def _spots(self, step: int) -> Matrix:
        places = np.arange(self.roots + step * (len(self.odds) - 1)) * self.gap - step * self.move
        return np.asarray(np.exp(self.low + self.carry * step * self.dt + places.clip(-FARTHEST, FARTHEST))[None])

    def spots(self, leg: Leg) -> Matrix:
        return self._spots(round(leg.end[0] / self.dt))

    def payoff(self, spots: Matrix) -> Matrix:
        return self.claims.payoff(spots)

    def back(self, values: Matrix, leg: Leg) -> Matrix:
        weights = np.array(self.odds) * math.exp(-self.r * self.dt)
        for step in reversed(range(round(leg.start[0] / self.dt), round(leg.end[0] / self.dt))):
            values = np.correlate(values[0], weights)[None]
            if self.claims.instrument == "american":
                values = np.maximum(values, self.claims.gain(self._spots(step)))
        return values

    def today(self, values: Matrix) -> Profiles:
        return Profiles(self._spots(0), values)


def profiles(claims: Claims, size: Size, branches: int) -> Profiles:
    tree = _Tree(claims, size, branches)
    return roll_back(claims, tree) if tree.roots <= MOST_ROOTS else Profiles.unknown()
