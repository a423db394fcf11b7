"""Grids in the spot and a second factor, for one claim at a time."""

from typing import Any, NamedTuple

import numpy as np

from pricing.kernels.grids import plane
from pricing.kernels.grids.plane import DAMPED_STEPS, HUNDSDORFER_VERWER, Exercise, Operator
from pricing.kernels.jit import Matrix, Vector
from pricing.methods.grids.claims import Claims, Profiles, Size, roll_back
from pricing.methods.grids.extent import Reach, diffusion_reach, extent
from pricing.methods.grids.stencils import differences, extrapolated, point_weights, transposed
from pricing.methods.grids.timeline import Leg
from pricing.models.model import Factor

UNSPLIT = -1  # fully implicit, by a sparse factorisation
WIDTH_SHARE = 0.7  # of the deviation: when the factor is low, the kink stays sharp for longer


class Scheme(NamedTuple):
    splitting: int = HUNDSDORFER_VERWER
    half: int = 1  # the stencils have 2 half + 1 points


def reach_of(claims: Claims) -> Reach:
    assert claims.model.second_factor
    factor = claims.model.second_factor(claims.row, np.zeros(1))
    reach = diffusion_reach(claims, factor.usual_level, factor.high_level)
    return reach._replace(deviation=reach.deviation * WIDTH_SHARE)


def _factor_stencils(factor: Factor, half: int) -> tuple[Matrix, Matrix, Vector]:
    """Slope, bend and the weights of its start. A wide stencil needs a logarithm, in which a value is far smoother."""
    if half == 1:
        return (
            differences(factor.nodes, 1, 1),
            differences(factor.nodes, 2, 1),
            point_weights(factor.nodes, factor.start),
        )
    shifted, start = (level + 2 * factor.usual_level for level in (factor.nodes, factor.start))
    slope, bend = (differences(np.log(shifted), n, half) for n in (1, 2))
    bend[:, 1:-1] -= slope[:, 1:-1]
    return slope / shifted, bend / shifted**2, point_weights(np.log(shifted), float(np.log(start)), 2 + 2 * half)


class Plane:
    def __init__(self, claims: Claims, size: Size, scheme: Scheme, nodes: Matrix | None = None) -> None:
        assert claims.model.second_factor
        self.claims, self.size, self.scheme = claims, size, scheme
        lines = size.factor_nodes * size.scale  # a whole number of SIMD widths, so the far end gives way
        self.factor = factor = claims.model.second_factor(claims.row, np.arange(lines) / (lines - 0.5 * size.scale))
        if nodes is None:
            nodes = extent(claims, reach_of(claims), claims.legs[-1].growth, np.zeros(1)).spots(size.nodes * size.scale)
        self.nodes, spots = nodes, nodes[0]
        self.free = ~claims.knocked_out(nodes)[0]
        self.slope, self.bend = (differences(spots, n, scheme.half) * spots**n * self.free for n in (1, 2))
        slope, bend, self.at_start = _factor_stencils(factor, scheme.half)
        self.along_factor = factor.drift * slope + factor.noise**2 / 2 * bend
        self.factor_mixed = factor.correlation * factor.noise * np.sqrt(factor.level) * slope
        self.factor_mixed[:, [0, -1]] = 0

    def operator(self, leg: Leg, variance: Vector | None = None) -> Operator:
        if variance is None:
            local = self.claims.model.local_variance
            variance = local(self.claims.batch, leg.start, leg.end, self.nodes)[0] if local else np.ones(len(self.free))
        drift, mixed = leg.carry * self.slope, np.sqrt(variance) * self.slope
        drift[self.scheme.half] -= leg.r * self.free
        mixed[:, [0, -1]] = 0
        return Operator(self.factor.level, variance / 2 * self.bend, drift, mixed, self.along_factor, self.factor_mixed)

    def spots(self, leg: Leg) -> Matrix:
        return self.nodes

    def payoff(self, spots: Matrix) -> Matrix:
        return np.repeat(self.claims.payoff(spots, self.scheme.half > 1), len(self.factor.nodes), axis=0)

    def _march(self, operator: Operator, values: Matrix, leg: Leg, horizon: Vector, rough: bool) -> Matrix:
        """From a kink the steps start short and damped."""
        if not (count := int(leg.steps(self.size.steps, horizon)[0]) * self.size.scale):
            return values
        payoff = self.claims.gain(self.nodes)[0] if self.claims.instrument == "american" else np.zeros(0)
        if self.scheme.splitting == UNSPLIT:
            return _unsplit(operator, leg.duration[0] / count, count, payoff, values)
        steps, values = leg.duration * np.diff(np.linspace(0, 1, count + 1) ** (1 + rough)), np.array(values, order="C")
        exercise, work = Exercise(payoff, int(self.claims.batch["sign"][0])), plane.workspace(operator)
        plane.march(operator, self.scheme.splitting, steps, DAMPED_STEPS * rough, exercise, work, values)
        return values

    def back(self, values: Matrix, leg: Leg) -> Matrix:
        return self._march(self.operator(leg), values, leg, self.claims.batch["t"], rough=True)

    def today(self, values: Matrix) -> Profiles:
        return Profiles(self.nodes, np.einsum("j,ji->i", self.at_start, values)[None])

    def at_spot(self) -> Matrix:
        return np.outer(
            self.at_start, point_weights(self.nodes[0], self.claims.batch["spot"][0], 2 + 2 * self.scheme.half)
        )

    def forth(self, masses: Matrix, leg: Leg, variance: Vector | None = None) -> Matrix:
        level, *parts = self.operator(leg, variance)
        operator = Operator(level, *map(transposed, parts))
        return self._march(operator, masses, leg, np.maximum(leg.end, 1e-300), rough=bool(leg.start[0] == 0))


def five_point(claims: Claims, size: Size) -> Profiles:
    """Fourth order in the spot and the factor; in time, extrapolated from half as many steps."""
    sizes = size._replace(steps=max(size.steps // 2, 1)), size._replace(steps=max(size.steps // 2, 1) * 2)
    coarse, fine = (roll_back(claims, Plane(claims, one, Scheme(half=2))) for one in sizes)
    return fine._replace(values=extrapolated(coarse.values, fine.values, 2))


def _unsplit(operator: Operator, dt: float, count: int, payoff: Vector, values: Matrix) -> Matrix:
    from scipy import sparse
    from scipy.sparse.linalg import splu

    def matrix(bands: Matrix) -> Any:
        offsets = np.arange(len(bands)) - len(bands) // 2
        return sparse.dia_array((bands, -offsets), shape=(bands.shape[1],) * 2).T

    lines, size = values.shape
    whole = sparse.kron(sparse.diags_array(operator.level), matrix(operator.spot_diffusion))
    whole += sparse.kron(sparse.eye_array(lines), matrix(operator.spot_drift))
    whole += sparse.kron(matrix(operator.factor), sparse.eye_array(size))
    whole += sparse.kron(matrix(operator.factor_mixed), matrix(operator.spot_mixed))
    solve = splu((sparse.eye_array(values.size) - dt * whole).tocsc(), permc_spec="MMD_AT_PLUS_A").solve
    for _ in range(count):
        values = solve(values.ravel()).reshape(lines, size)
        values = np.maximum(values, payoff) if len(payoff) else values
    return values
