"""A method from any solver on a grid: it doubles the grid until two extrapolations agree."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pricing.batch import DAY, NOT_CONVERGED, POINT, Accuracy, Batch, Greeks, Method, no_moves
from pricing.instruments import GRID_SIZES, barriers, features
from pricing.kernels.grouping import group_rows
from pricing.kernels.jit import Matrix, Stack, Vector
from pricing.kernels.options import SpotMoves
from pricing.methods.across_solves import AcrossSolves
from pricing.methods.grids.bounds import within_bounds
from pricing.methods.grids.claims import Claims, Profiles, Size
from pricing.methods.grids.stencils import extrapolated, interpolate
from pricing.models.model import Model
from pricing.schedules import CURVES, SAME_TIME

TIGHTNESS: dict[Accuracy, float] = {"fast": 10, "standard": 1, "high": 0.05}
FIRST_LEVEL: dict[Accuracy, int] = {"fast": 0, "standard": 0, "high": 1}
LEEWAY = 5  # by which the finest grid may miss the standard tolerance before a row is refused
MOST_GAIN = 25  # that an extrapolation is trusted with, lest two agree by chance
ROUGH_TIME_VALUE = 0.05  # a grid that changes it by this share has not yet placed the exercise boundary
VOL_BUMP, RATE_BUMP = 2e-3, 1e-3
LEAST_NODES = 8
MOST_NODES, MOST_NODE_STEPS = 250_000, 2e9  # of a given grid: about a gigabyte, and minutes
DEEP_DISCOUNT = 3.0  # of r t, beyond which the tolerance is discounted too
DIGITAL_SCALE = 5.0  # a digital is like so many call spreads on a strike of 1

Rows = NDArray[np.int64]
Levels = NDArray[np.int64]


@dataclass(frozen=True)
class Solver:
    profiles: Callable[[Claims, Size], Profiles]
    size: Size
    tolerance: float  # between two extrapolations, over the strike
    scenario_slack: float = 1  # by which that is wider at all spots but the first
    order: float = 2
    last_level: int = 5
    at_once: int = 1  # claims
    failure: str = NOT_CONVERGED


def refined(
    solve: Callable[[Rows, int], Stack],
    scales: Vector,
    solver: Solver,
    accuracy: Accuracy,
    payoffs: Vector | None = None,
) -> tuple[Stack, Levels]:
    """solve(rows, level) gives [derivative, row, spot], and only the values are judged. With each row's last level.

    `payoffs` are those of exercise at the first spot. Just above them, errors are too irregular to extrapolate.
    """
    first, rows = FIRST_LEVEL[accuracy], np.arange(len(scales))
    coarse, fine = solve(rows, first), solve(rows, first + 1)
    best, levels = extrapolated(coarse, fine, solver.order), np.zeros(len(rows), np.int64)
    last = max(solver.last_level, first + 2)
    for level in range(first + 2, last + 1):
        coarse, fine = fine, solve(rows, level)
        better = extrapolated(coarse, fine, solver.order)
        gaps = np.maximum(np.abs(better[0] - best[0, rows]), np.abs(fine[0] - coarse[0]) / MOST_GAIN)
        gaps /= np.maximum(scales[rows, None], np.abs(better[0]))
        gaps /= np.where(np.arange(gaps.shape[1]), solver.scenario_slack, 1) * solver.tolerance
        if level == last:
            better[:, ~(gaps <= LEEWAY * max(TIGHTNESS[accuracy], 1))] = np.nan
        best[:, rows], levels[rows] = better, level
        unsettled = ~(gaps.max(axis=1) <= TIGHTNESS[accuracy])
        if payoffs is not None:
            change, allowed = np.abs(fine - coarse)[0, :, 0], scales[rows] * solver.tolerance * TIGHTNESS[accuracy]
            unsettled |= change > np.maximum(allowed, ROUGH_TIME_VALUE * (fine[0, :, 0] - payoffs[rows]))
        rows, fine = rows[unsettled], fine[:, unsettled]
        if not len(rows):
            break
    return best, levels


def on_the_forward(model: Model, batch: Batch) -> Batch:
    """For a model of the forward, that takes the place of the spot."""
    if not model.of_forward:
        return batch
    forward = batch["spot"] * np.exp((batch["r"] - batch["q"]) * batch["t"])
    return batch.without(*CURVES).replace(spot=forward, q=batch["r"])


@dataclass(frozen=True)
class Grid:
    """Barriers knock out."""

    model: Model
    instrument: str
    solver: Solver

    def claims(self, batch: Batch, spots: Matrix) -> Claims:
        return Claims(self.model, self.instrument, batch, spots.min(axis=1), spots.max(axis=1))

    def _blocks(self, batch: Batch, size: Size) -> Iterator[Rows]:
        """Rows that take about as many steps, and the same sweep, share the lanes."""
        order, most = np.lexsort((batch["t"], batch["sign"])), self.solver.at_once
        count = min(most, max(most // size.scale, 16))
        return (order[start : start + count] for start in range(0, len(order), count))

    def _solved(self, batch: Batch, spots: Matrix, size: Size, derivatives: int) -> Stack:
        out, own = np.empty((derivatives + 1, *spots.shape)), on_the_forward(self.model, batch)
        stretch = (own["spot"] / batch["spot"])[:, None]
        claims = self.claims(own, spots := spots * stretch if self.model.of_forward else spots)
        for rows in self._blocks(batch, size):
            with np.errstate(over="ignore", invalid="ignore"):  # what overflows does not settle, and is refused
                profiles = self.solver.profiles(claims.take(rows), size)
            for n in range(derivatives + 1):
                out[n, rows] = interpolate(*profiles, spots[rows], n)
        for n in range(1, derivatives + 1):
            out[n] *= stretch**n
        if self.instrument == "barrier":
            out[:, claims.knocked_out(spots)] = 0  # which no grid need settle on
        return out

    def _on_given_grids(self, batch: Batch, spots: Matrix, derivatives: int) -> Stack:
        out, usual = np.empty((derivatives + 1, *spots.shape)), self.solver.size
        labels, firsts = group_rows(*(given := [batch.optional(size.name) for size in GRID_SIZES]))
        for label, first in enumerate(firsts):
            nodes, factor_nodes, steps = (int(column[first]) for column in given)
            cells = max(nodes, LEAST_NODES) - 1 if nodes else 4 * usual.nodes
            size = Size(cells, steps or 4 * usual.steps, max(factor_nodes or 4 * usual.factor_nodes, LEAST_NODES))
            out[:, labels == label] = self._solved(
                batch.take(labels == label), spots[labels == label], size, derivatives
            )
        return out

    def oversized(self, batch: Batch) -> dict[int, str]:
        if batch.columns.keys().isdisjoint(size.name for size in GRID_SIZES):
            return {}
        usual = self.solver.size
        nodes, factor_nodes, steps = (
            np.where(batch.optional(size.name), batch.optional(size.name), 4 * getattr(usual, size.name))
            for size in GRID_SIZES
        )
        if not usual.nodes:  # a tree is as wide as it is long
            nodes = steps
        nodes = nodes * (factor_nodes if usual.factor_nodes else 1)
        cause = f"that grid is too large: over {MOST_NODES:,} nodes in all, or {MOST_NODE_STEPS:g} nodes times steps"
        return dict.fromkeys(np.flatnonzero((nodes > MOST_NODES) | (nodes * steps > MOST_NODE_STEPS)).tolist(), cause)

    def scales(self, batch: Batch) -> Vector:
        """Of which the tolerance is a share."""
        paid_at_expiry = self.instrument not in ("american", "bermudan")
        shrunk = np.minimum(np.exp(DEEP_DISCOUNT - batch["r"] * batch["t"] * paid_at_expiry), 1)
        if self.instrument == "digital":
            return DIGITAL_SCALE * shrunk
        return batch["strike"] * shrunk + batch.optional("rebate") + batch.optional("cash") + batch.optional("scale")

    def _live(
        self, batch: Batch, spots: Matrix, derivatives: int, accuracy: Accuracy, levels: Levels | None
    ) -> tuple[Stack, Levels]:
        def solve(rows: Rows, level: int) -> Stack:
            return self._solved(batch.take(rows), spots[rows], self.solver.size._replace(scale=2**level), derivatives)

        if levels is None:
            gain = batch["sign"] * (spots[:, 0] - batch["strike"])
            payoffs = np.where(gain > 0, gain, -np.inf) if self.instrument == "american" else None
            return refined(solve, self.scales(batch), self.solver, accuracy, payoffs)
        out = np.empty((derivatives + 1, *spots.shape))
        for level in np.unique(levels).tolist():
            rows = np.flatnonzero(levels == level)
            out[:, rows] = extrapolated(solve(rows, level - 1), solve(rows, level), self.solver.order)
        return out, levels

    def values(
        self, batch: Batch, spots: Matrix, accuracy: Accuracy, derivatives: int = 0, levels: Levels | None = None
    ) -> tuple[Stack, Levels]:
        """[derivative, row, spot], and the levels that they took. Given levels are kept to, as a bump needs."""
        out, found = np.zeros((derivatives + 1, *spots.shape)), np.full(len(batch), 2)
        live = batch["t"] > SAME_TIME
        given = live & features(self.instrument, batch).get("sizes", False)
        if given.any():
            out[:, given] = self._on_given_grids(batch.take(given), spots[given], derivatives)
        if (refining := live & ~given).any():
            rows = slice(None) if refining.all() else refining  # a slice copies nothing
            kept = None if levels is None else levels[rows]
            out[:, rows], found[rows] = self._live(batch.take(rows), spots[rows], derivatives, accuracy, kept)
            slack = LEEWAY * self.solver.tolerance * self.solver.scenario_slack * max(TIGHTNESS[accuracy], 1)
            out[0, rows] = within_bounds(self.claims(batch.take(rows), spots[rows]), spots[rows], out[0, rows], slack)
        return self._settled(self.claims(batch, spots), spots, ~live[:, None], out), found

    def _settled(self, claims: Claims, spots: Matrix, expired: NDArray[np.bool_], out: Stack) -> Stack:
        """With the values that need no grid: at expiry, past a barrier, and where exercise is best."""
        batch, gain, cash = claims.batch, claims.gain(spots), claims.batch.optional("cash")[:, None]
        if self.instrument == "american":
            expired = expired | (gain > 0) & (out[0] <= gain + 1e-10 * batch["strike"][:, None])
        if expired.any():
            is_digital = self.instrument == "digital"
            np.copyto(out[0], gain > 0 if is_digital else np.maximum(gain, 0) - cash, where=expired)
            if len(out) > 1:
                np.copyto(out[1], batch["sign"][:, None] * np.heaviside(gain, 0.5) * (not is_digital), where=expired)
                np.copyto(out[2:], 0, where=expired)
        np.copyto(out[0], 0, where=(cash == 0) & (out[0] < 0))
        if self.instrument == "barrier":
            lower, upper = (one[:, None] for one in barriers(batch)[:2])
            dead = claims.knocked_out(spots) | expired & ((spots <= lower) | (spots >= upper))
            out[:, dead] = 0
            out[0] += dead * batch["rebate"][:, None]
        return out

    def revalue(self, batch: Batch, moves: SpotMoves, accuracy: Accuracy) -> Matrix:
        return np.asarray(self.values(batch, batch["spot"][:, None] * moves.factors[moves.series], accuracy)[0][0])

    def price(self, batch: Batch, accuracy: Accuracy) -> Vector:
        return self.revalue(batch, no_moves(batch), accuracy)[:, 0]

    def greeks(self, batch: Batch, accuracy: Accuracy) -> Greeks:
        found, levels = self.values(batch, spots := batch["spot"][:, None], accuracy, derivatives=2)
        (today, delta, gamma), shifted = found[:, :, 0], self.model.shift_volatility
        bumped = stacked(
            *(shifted(batch, bump) for bump in (VOL_BUMP, 2 * VOL_BUMP)),  # upwards only, as volatility may be zero
            *(batch.replace(r=batch["r"] + bump) for bump in (RATE_BUMP, -RATE_BUMP)),
            batch.later(DAY),
        )
        prices = self.values(bumped, np.tile(spots, (5, 1)), accuracy, levels=np.tile(levels, 5))[0]
        once, twice, dearer, cheaper, tomorrow = prices.reshape(5, -1) - today
        vega, rho = (4 * once - twice) / (2 * VOL_BUMP), (dearer - cheaper) / (2 * RATE_BUMP)
        return Greeks(today, delta, gamma, vega * POINT, tomorrow, rho * POINT)

    def method(self, name: str, handles: frozenset[str]) -> Method:
        method = Method(name, self.price, self.greeks, self.revalue, handles, self.oversized, self.solver.failure)
        return replace(method, interpolate=AcrossSolves(self.model, self.instrument, self.revalue))


def stacked(*batches: Batch) -> Batch:
    names = dict.fromkeys(name for batch in batches for name in batch.columns)
    return Batch({name: np.concatenate([batch.optional(name) for batch in batches]) for name in names})
