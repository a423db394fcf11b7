"""Grids in the spot alone, for models with a local volatility. Sixteen claims are solved at once."""

import numpy as np

from pricing.kernels.grids import line
from pricing.kernels.grids.line import EXPLICIT, NEVER, Stepping, Stretch
from pricing.kernels.jit import Matrix, Vector
from pricing.methods.grids.claims import Claims, Profiles, Size
from pricing.methods.grids.extent import FARTHEST, diffusion_reach, extent
from pricing.methods.grids.stencils import point_weights
from pricing.methods.grids.timeline import Leg

STRONG_DRIFT = 1.5  # in deviations
MOST_EXPLICIT_STEPS = 200_000


class Line:
    """Where drift outweighs diffusion the nodes slide with the forward, unless a wall or a smile holds them."""

    def __init__(
        self, claims: Claims, size: Size, scheme: int, exercise: int = NEVER, nodes: Matrix | None = None
    ) -> None:
        self.claims, self.size, self.scheme = claims, size, scheme
        self.exercise = exercise if claims.instrument == "american" else NEVER
        batch, reach, growth = claims.batch, diffusion_reach(claims), claims.legs[-1].growth
        flat = self._variance(claims.legs[-1], np.ones((len(claims), 2))).shape[1] == 1 and nodes is None
        self.sliding = flat & ~claims.has_walls & (np.abs(growth) > STRONG_DRIFT * reach.deviation)
        if nodes is None:
            nodes = extent(claims, reach, growth * ~self.sliding, growth * self.sliding).spots(size.nodes * size.scale)
        self.nodes, self.work = nodes, line.workspace(nodes.shape[1])
        self.held = claims.knocked_out(nodes[:, [0, -1]]).astype(float)
        # Where the spot can run off to infinity, a call is its plain expected payoff, which those paths add nothing to.
        self.escapes = (reach.up >= FARTHEST) & (batch["sign"] > 0) & ~claims.model.is_martingale(batch)
        self.held[self.escapes, 1] = 1

    def _variance(self, leg: Leg, spots: Matrix) -> Matrix:
        assert self.claims.model.local_variance
        return self.claims.model.local_variance(self.claims.batch, leg.start, leg.end, spots)

    def spots(self, leg: Leg) -> Matrix:
        return self.nodes * np.exp(leg.growth * self.sliding)[:, None] if self.sliding.any() else self.nodes

    def payoff(self, spots: Matrix) -> Matrix:
        values = self.claims.payoff(spots)
        values[self.escapes, -1] = 0
        return values

    def _steps(self, leg: Leg, horizon: Vector, variance: Matrix) -> Vector:
        """The explicit scheme takes as many as keep it stable, unless the row gives their number."""
        steps = leg.steps(self.size.steps, horizon) * self.size.scale
        if self.scheme != EXPLICIT or self.claims.batch.optional("steps").any():
            return steps
        cell = np.gradient(np.log(self.nodes), axis=1)
        rate = (variance / cell**2 + np.abs(leg.carry * ~self.sliding)[:, None] / cell).max(axis=1) + np.abs(leg.r)
        return np.asarray(
            np.minimum(np.maximum(np.ceil(1.5 * rate * leg.duration), steps * self.size.scale), MOST_EXPLICIT_STEPS)
        )

    def _march(
        self, values: Matrix, leg: Leg, horizon: Vector, forwards: bool, variance: Matrix | None = None
    ) -> Matrix:
        batch, spots, slide = self.claims.batch, self.spots(leg), leg.carry * self.sliding
        variance, values = (
            np.ascontiguousarray(self._variance(leg, spots) if variance is None else variance),
            np.ascontiguousarray(values),
        )
        steps, terms = self._steps(leg, horizon, variance), (batch["sign"].copy(), batch["strike"].copy())
        stretch = Stretch(leg.duration, steps, leg.r, leg.carry - slide, slide, *terms, *self.held.T.copy())
        line.march(spots, variance, stretch, Stepping(self.scheme, self.exercise, forwards), self.work, values)
        return values

    def back(self, values: Matrix, leg: Leg) -> Matrix:
        return self._march(values, leg, self.claims.batch["t"], forwards=False)

    def today(self, values: Matrix) -> Profiles:
        return Profiles(self.nodes, values)

    def at_spot(self) -> Matrix:
        return point_weights(self.nodes[0], self.claims.batch["spot"][0])[None]

    def forth(self, masses: Matrix, leg: Leg, variance: Matrix | None = None) -> Matrix:
        return self._march(masses, leg, np.maximum(leg.end, 1e-300), True, variance)
