"""The integro-differential equation of a Levy model, for one claim at a time.

Steps are fully implicit, by Alexander's two-stage rule, so no rate of small jumps limits them. The two outermost nodes
on each side stand for all that lies beyond, where the value is taken to be straight in the spot.
"""

import math
from collections.abc import Callable

import numpy as np

from pricing.kernels.jit import Matrix, Vector
from pricing.methods.grids import toeplitz
from pricing.methods.grids.claims import Claims, Profiles, Size
from pricing.methods.grids.extent import Reach, extent
from pricing.methods.grids.levy import Jumps, Levy, mirrored
from pricing.methods.grids.stencils import point_weights
from pricing.methods.grids.timeline import Leg

STAGE = 1 - math.sqrt(0.5)
RARITY, CELLS_PER_DEVIATION = 14.0, 8
OUTER = [0, 1, -2, -1]

Solve = Callable[[Vector], Vector]


class Pide:
    """Where jumps alone cannot damp the drift, the nodes slide with it, unless a wall holds them.

    `of_strikes` is for the forward equation of Americans, which is the backward one of the mirrored law. Any
    `strikes` are those of other payoffs that the grid must serve.
    """

    def __init__(self, claims: Claims, size: Size, of_strikes: bool = False, strikes: Vector | None = None) -> None:
        self.claims, self.size, self.of_strikes = claims, size, of_strikes
        self.levy, growth = Levy(claims.model, claims.batch), claims.legs[-1].growth
        reach = self._reach(claims.batch["strike"] if strikes is None else strikes)
        usual_cell = float(reach.down[0] + reach.up[0]) / (4 * size.nodes)
        # The jumps' drift changes as cells shrink. Every grid slides with that of one, and differences the rest.
        jumps = {cell: self._jumps(cell, 4 * size.nodes) for cell in (usual_cell, usual_cell / 4)}
        self.usual_drift, carry = jumps[usual_cell].drift, growth[0] / self.levy.t
        self.damped = any(abs(carry - one.drift) < one.rates[:, 0].min() * cell for cell, one in jumps.items())
        drift = growth - self.usual_drift * self.levy.t
        self.sliding = not (self.damped or claims.has_walls[0])
        # Sliding nodes leave the jumps' own drift to be covered.
        low, high, _, _ = extent(claims, reach, growth - drift * self.sliding, drift * self.sliding)
        # Over a short time the tails are far wider than the law's peak.
        peaked = (high[0] - low[0]) / reach.deviation[0] * CELLS_PER_DEVIATION / size.nodes
        cells = size.nodes * size.scale * (1 if claims.batch.optional("nodes")[0] else int(np.clip(peaked, 1, 4)))
        self.cell = float(high[0] - low[0]) / cells
        self.nodes = np.exp(low + self.cell * np.arange(-1, cells + 2))[None]
        self.jumps = self._jumps(self.cell, cells + 2)
        self.free = ~claims.knocked_out(self.nodes)[0, OUTER]
        self._solvers: dict[tuple[float, ...], Solve] = {}

    def _reach(self, strikes: Vector) -> Reach:
        """Past every kink that a path may get to, by as far as it is unlikely to go and come back."""
        claims, (deviation, margin, _) = self.claims, self.levy.reach(RARITY, and_back=True)
        _, down, up = self.levy.reach(RARITY, and_back=False)
        kinks, carried = np.concatenate((strikes, *claims.barriers)), np.abs(claims.legs[-1].growth)
        kinks = np.log(kinks[(kinks > 0) & (kinks < np.inf)])
        below, above = np.log(claims.least_spot) - kinks.min(), kinks.max() - np.log(claims.most_spot)
        sides = zip((up, down) if self.of_strikes else (down, up), (below, above), strict=True)
        return Reach(deviation, *(np.minimum(most, margin + np.maximum(gap + carried, 0)) for most, gap in sides))

    def _jumps(self, cell: float, count: int) -> Jumps:
        jumps = self.levy.jumps(cell, count)
        return mirrored(jumps, cell) if self.of_strikes else jumps

    def _slide(self, leg: Leg) -> float:
        return float(leg.carry[0] - self.usual_drift) * self.sliding

    def spots(self, leg: Leg) -> Matrix:
        return self.nodes * np.exp((leg.growth - self.usual_drift * leg.end) * self.sliding)

    def payoff(self, spots: Matrix) -> Matrix:
        return self.claims.payoff(spots)

    def _with_drift(self, drift: float) -> Jumps:
        """As further rates to the nearest nodes: central if that is damped, and else from the side that it leads to."""
        added, factors = np.zeros_like(self.jumps.rates), np.exp(np.outer([-self.cell, self.cell], [1, 2]))
        central = self.damped or self.sliding
        added[:, :2] = [[-1, 0], [1, 0]] if central else [[0, 0], [4, -1]] if drift > 0 else [[4, -1], [0, 0]]
        added *= drift / (added[:, :2] * (factors - 1)).sum()
        grown = added.copy()
        grown[:, :2] *= factors
        sums = (np.cumsum(one[:, ::-1], axis=1)[:, ::-1] for one in (added, grown))
        return Jumps(*(own + more for own, more in zip(self.jumps, (added, *sums), strict=True)))

    def _outer(self, jumps: Jumps, r: float, carry: float) -> tuple[Matrix, Matrix]:
        """What the outer nodes add to the rate of change of the inner ones, and of themselves."""
        spots, size = self.nodes[0], self.nodes.shape[1] - 4
        inner, own = np.empty((size, 4)), -r * np.eye(4)
        for side, pair in enumerate((slice(0, 2), slice(2, 4))):
            (first, second), way = spots[OUTER][pair], slice(None, None, -1 if side else 1)
            rate, mean = jumps.beyond[side, :size][way], jumps.growth_beyond[side, :size][way] * spots[2:-2]
            inner[:, pair] = np.column_stack((second * rate - mean, mean - first * rate)) / (second - first)
            own[pair, pair] += carry * np.outer([first, second], [-1, 1]) / (second - first)
        return inner, own * self.free[:, None]

    def _solver(self, leg: Leg, weight: float, forwards: bool) -> Solve:
        """Of 1 - weight times the generator, or of its transpose."""
        r, carry = float(leg.r[0]), float(leg.carry[0]) - self._slide(leg)
        if (key := tuple(float(f"{one:.12g}") for one in (r, carry, weight))) in self._solvers:
            return self._solvers[key]
        jumps, size = self._with_drift(carry - self.jumps.drift), self.nodes.shape[1] - 4
        diagonal = 1 + weight * (jumps.beyond[:, 0].sum() + r)
        down, up = (np.append(diagonal, -weight * rates[: size - 1]) for rates in jumps.rates)
        inverse = toeplitz.inverse(up, down) if forwards else toeplitz.inverse(down, up)
        inflow, own = self._outer(jumps, r, carry)
        inflow, outer = weight * inflow, np.linalg.inv(np.eye(4) - weight * own)

        def solve(values: Vector) -> Vector:
            out = np.empty(len(values))
            if forwards:
                out[2:-2] = inverse(values[2:-2])
                out[OUTER] = (values[OUTER] + np.einsum("i,ij->j", out[2:-2], inflow)) @ outer
            else:
                out[OUTER] = outer @ values[OUTER]
                out[2:-2] = inverse(values[2:-2] + np.einsum("ij,j->i", inflow, out[OUTER]))
            return out

        self._solvers = {key: solve}
        return solve

    def march(self, values: Matrix, leg: Leg, horizon: Vector, forwards: bool = False) -> Matrix:
        if not (count := int(leg.steps(self.size.steps, horizon)[0]) * self.size.scale):
            return values
        dt, line = float(leg.duration[0]) / count, values[0]
        solve, income, spots = self._solver(leg, STAGE * dt, forwards), np.zeros(len(line)), self.spots(leg)
        for step in range(1, count + 1):
            halfway = solve(line + STAGE * income)
            line = solve(line + (1 - STAGE) / STAGE * (halfway - line) + STAGE * income)
            if self.claims.instrument == "american":  # by Ikonen and Toivanen's splitting
                held, gain = line - income, self.claims.gain(spots * math.exp(-self._slide(leg) * step * dt))[0]
                line, income = np.maximum(held, gain), np.maximum(gain - held, 0)
        return np.asarray(line[None])

    def back(self, values: Matrix, leg: Leg) -> Matrix:
        return self.march(values, leg, self.claims.batch["t"])

    def today(self, values: Matrix) -> Profiles:
        """A wall is left out: where only a jump can take the spot there, the value is not continuous at it."""
        return Profiles(self.nodes[:, 2:-2], values[:, 2:-2])

    def at_spot(self) -> Matrix:
        return np.pad(point_weights(self.nodes[0, 2:-2], self.claims.batch["spot"][0]), 2)[None]

    def forth(self, masses: Matrix, leg: Leg) -> Matrix:
        return self.march(masses, leg, np.maximum(leg.end, 1e-300), forwards=True)
