"""Kluge's integro-differential equation in the diffusion X and the spikes Y.

The two are independent, so a step is the matrix exponential of each one's generator, applied along its own axis. A
spot scales the whole forward curve and is no state of the model, so each of some spots has a grid of its own.
"""

import math

import numpy as np

from pricing.kernels.jit import Matrix, Vector
from pricing.methods.grids.claims import Claims, Profiles, Size, roll_back
from pricing.methods.grids.extent import DEVIATIONS
from pricing.methods.grids.stencils import differences, point_weights
from pricing.methods.grids.timeline import Leg
from pricing.models.kluge import log_mean
from pricing.simulation.steps import memory

SPOTS_PER_DEVIATION, MOST_SPOTS = 5, 200
LEAST_DEVIATION, HIGHEST_SPIKE = 1e-4, 30.0


def _dense(bands: Matrix) -> Matrix:
    half, size = len(bands) // 2, bands.shape[1]
    return np.asarray(sum(bands[k, :, None] * np.eye(size, k=k - half) for k in range(len(bands))))


def _landings(y: Vector, eta: float) -> Matrix:
    """The mean of a value after one jump from each node. It is straight in exp(y) between nodes and past the last."""
    cells, out = np.diff(y), np.zeros((len(y), len(y)))
    reached = np.triu(np.exp(-eta * np.maximum(y - y[:, None], 0)))
    within = -np.expm1(-eta * cells)
    upper = (-np.expm1((1 - eta) * cells) * eta / (eta - 1) - within) / np.expm1(cells)
    out[:, :-1] += reached[:, :-1] * (within - upper)
    out[:, 1:] += reached[:, :-1] * upper
    past = 1 / ((eta - 1) * -np.expm1(-cells[-1]))
    out[:, -2:] += np.outer(reached[:, -1], [-past, 1 + past])
    return out


class _Kluge:
    def __init__(self, claims: Claims, size: Size) -> None:
        self.claims, self.size, row = claims, size, claims.row
        sd = max(row["sigma"] * math.sqrt(memory(2 * row["alpha"], row["t"])), LEAST_DEVIATION)
        spikes = row["lambda"] * memory(row["beta"], row["t"])
        x = 2 * sd * np.sinh(np.linspace(-1, 1, size.nodes * size.scale + 1) * math.asinh((DEVIATIONS + sd) / 2))
        top, width = min((spikes + 5 * math.sqrt(spikes) + 12) / row["eta"], HIGHEST_SPIKE), (1 + spikes) / row["eta"]
        y = width * np.sinh(np.linspace(0, math.asinh(top / width), size.factor_nodes * size.scale + 1))
        diffusion = _dense(row["sigma"] ** 2 / 2 * differences(x, 2, 2) - row["alpha"] * x * differences(x, 1, 2))
        jumps = row["lambda"] * (_landings(y, row["eta"]) - np.eye(len(y)))
        self.generators = jumps - _dense(row["beta"] * y * differences(y, 1, 2)), diffusion.T
        self.growth, self.at_zero = np.exp(y[:, None] + x), point_weights(x, 0.0)
        gap = math.hypot(sd, math.sqrt(spikes) / row["eta"] / 2) / SPOTS_PER_DEVIATION
        low, high = np.log([claims.least_spot[0], claims.most_spot[0]] / claims.batch["spot"]) / gap
        self.starts = row["spot"] * np.exp(gap * np.arange(math.floor(low) - 2, math.ceil(high) + 2.5))

    def _spots(self, time: float, growth: float) -> Matrix:
        mean = log_mean(self.claims.row, time)
        return np.multiply.outer(self.starts * math.exp(growth - mean), self.growth).reshape(-1, self.growth.shape[1])

    def spots(self, leg: Leg) -> Matrix:
        return self._spots(leg.end[0], leg.growth[0])

    def payoff(self, spots: Matrix) -> Matrix:
        return self.claims.payoff(spots)

    def back(self, values: Matrix, leg: Leg) -> Matrix:
        from scipy.linalg import expm

        early = self.claims.instrument == "american"
        count = max(int(leg.steps(self.size.steps, self.claims.batch["t"])[0]) * self.size.scale * early, 1)
        dt, income = float(leg.duration[0]) / count, np.zeros_like(values)
        spikes, diffusion = (expm(dt * generator) * math.exp(-leg.r[0] * dt / 2) for generator in self.generators)
        for step in range(1, count + 1):
            moved = (spikes @ ((values + income / 2) @ diffusion).reshape(-1, *self.growth.shape)).reshape(values.shape)
            values = moved - income / 2
            if early:  # by Ikonen and Toivanen's splitting
                gain = self.claims.gain(
                    self._spots(max(leg.end[0] - step * dt, 0), leg.growth[0] - leg.carry[0] * step * dt)
                )
                values, income = np.maximum(values, gain), np.maximum(gain - values, 0)
        return values

    def today(self, values: Matrix) -> Profiles:
        return Profiles(self.starts[None], (values.reshape(-1, *self.growth.shape)[:, 0] @ self.at_zero)[None])


def profiles(claims: Claims, size: Size) -> Profiles:
    lattice = _Kluge(claims, size)
    return roll_back(claims, lattice) if len(lattice.starts) <= MOST_SPOTS else Profiles.unknown()
