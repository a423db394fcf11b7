"""Forward equations: one solve for all the strikes and expiries on a market.

Dupire's equation and Carr and Hirsa's for barriers are solved for their second derivative by strike. That is the
discounted probability of each node, which the transpose of the backward step carries forwards; a wall collects what
touches it. An American under a Levy model has an equation in the strike itself.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from pricing.batch import Accuracy, Batch, Greeks, Method
from pricing.kernels.grids.line import MULTISTEP
from pricing.kernels.grouping import group_rows
from pricing.kernels.jit import Matrix, Stack, Vector
from pricing.methods.across_solves import AcrossSolves
from pricing.methods.grids.claims import Claims, Size
from pricing.methods.grids.extent import Reach, diffusion_reach, extent
from pricing.methods.grids.line import Line
from pricing.methods.grids.pide import Pide
from pricing.methods.grids.plane import Plane, Scheme, reach_of
from pricing.methods.grids.refinement import Grid, Rows, on_the_forward, refined
from pricing.methods.grids.stencils import extrapolated, interpolate
from pricing.methods.grids.timeline import Leg
from pricing.schedules import CURVES, SAME_TIME, Schedule

STRIKES_AT_ONCE = 512
_SAME_EXPIRY = 100 * SAME_TIME


class Carrier(Protocol):
    def spots(self, leg: Leg) -> Matrix: ...
    def at_spot(self) -> Matrix: ...
    def forth(self, masses: Matrix, leg: Leg) -> Matrix: ...


def whole_life(claims: Claims, stops: Vector) -> Claims:
    """The longest of them, struck at the money, with a leg that ends at each of these times."""
    longest = claims.take(claims.batch["t"].argmax(0, keepdims=True))
    times = np.unique(stops) + longest.batch.optional("elapsed")
    batch = longest.batch.replace(strike=longest.batch["spot"], stops=np.array([Schedule(times, times)]))
    return replace(longest, batch=batch)


def fanned_nodes(life: Claims, reach: Reach, shortest: float, size: Size) -> Matrix:
    """Fine enough at the spot for the shortest expiry, and wide enough for the longest."""
    whole = extent(life, reach, life.legs[-1].growth, np.zeros(1))
    width = whole.width * min(1.5 * np.sqrt(shortest / life.batch["t"][0]), 1)
    return whole._replace(centre=np.log(life.batch["spot"]), width=width).spots(size.nodes * size.scale)


def _carrier(life: Claims, batch: Batch, size: Size) -> Carrier:
    if life.model.second_factor:
        return Plane(life, size, Scheme(), fanned_nodes(life, reach_of(life), batch["t"].min(), size))
    if life.model.local_variance:
        return Line(life, size, MULTISTEP, nodes=fanned_nodes(life, diffusion_reach(life), batch["t"].min(), size))
    return Pide(life, size, strikes=batch["strike"])


def _by_probabilities(claims: Claims, size: Size) -> Vector:
    t, life = claims.batch["t"], whole_life(claims, claims.batch["t"])
    carrier, out = _carrier(life, claims.batch, size), np.full(len(claims), np.nan)
    masses = carrier.at_spot()
    for leg in life.legs:
        masses, due = carrier.forth(masses, leg), np.flatnonzero(np.abs(t - leg.end) < _SAME_EXPIRY)
        for rows in (due[start : start + STRIKES_AT_ONCE] for start in range(0, len(due), STRIKES_AT_ONCE)):
            own, spots = claims.take(rows), carrier.spots(leg)
            out[rows] = np.einsum("ri,i->r", own.with_rebates(spots, own.payoff(spots)), masses.sum(axis=0))
    return out


def _by_strike(claims: Claims, size: Size) -> Vector:
    """The strike takes the place of the spot, the yield that of the rate, and a call that of a put."""
    batch, t, strikes = claims.batch, claims.batch["t"], claims.batch["strike"]
    dual = replace(claims, batch=batch.replace(sign=-batch["sign"], r=batch["q"], q=batch["r"]))
    life = replace(
        whole_life(dual, t.max() - t), least_spot=strikes.min(keepdims=True), most_spot=strikes.max(keepdims=True)
    )
    lattice, out = Pide(life, size, of_strikes=True), np.full(len(claims), np.nan)
    spots = [lattice.nodes, *map(lattice.spots, life.legs)]
    values = lattice.payoff(spots.pop())
    for leg in reversed(life.legs):
        values, due = lattice.back(values, leg), np.abs(t.max() - leg.start - t) < _SAME_EXPIRY
        out[due] = interpolate(spots.pop(), values, strikes[None, due])[0]
    return np.asarray(np.maximum(out, claims.gain(batch["spot"][:, None])[:, 0]))


def _schedule_keys(batch: Batch, name: str) -> tuple[Vector, Vector]:
    """Which schedule each row has, and by how much its own rate lies above that."""
    labels, spreads = np.zeros(len(batch)), batch.optional(CURVES.get(name, "")).copy()
    elapsed = batch.optional("elapsed")
    for label, (one, rows) in enumerate(batch.holding(name), 1):
        labels[rows] = label
        if name in CURVES:
            spreads[rows] = np.round(spreads[rows] - one.mean(elapsed[rows], (elapsed + batch["t"])[rows]), 9) + 0.0
    return labels, spreads


def _markets(claims: Claims) -> Iterator[Rows]:
    """Live rows share a solve if they differ only in their payoffs and expiries."""
    model, batch = claims.model, claims.batch
    keys = [batch.optional(name) for name in ("spot", "elapsed", "surface_shift", *model.names)]
    keys += [*claims.barriers, batch["t"] * model.of_forward, batch["sign"] * (claims.instrument == "american")]
    keys += [key for name in ("rates", "yields", model.surface) for key in _schedule_keys(batch, name)]
    markets = group_rows(*keys)[0]
    live = np.flatnonzero((batch["t"] > _SAME_EXPIRY) & ~claims.knocked_out(batch["spot"][:, None])[:, 0])
    order = live[np.argsort(markets[live], kind="stable")]
    return (rows for rows in np.split(order, np.flatnonzero(np.diff(markets[order])) + 1) if len(rows))


@dataclass(frozen=True)
class Forward:
    """Greeks and scenarios are about the spot, so they come from the backward equation."""

    backward: Grid

    def method(self) -> Method:
        grid, handles = self.backward, frozenset({"continuous"})
        across = AcrossSolves(grid.model, grid.instrument, grid.revalue)
        return Method("forward", self.price, self.greeks, grid.revalue, handles, interpolate=across)

    def _at_level(self, claims: Claims, level: int) -> Vector:
        solve = _by_strike if claims.instrument == "american" else _by_probabilities
        with np.errstate(over="ignore", invalid="ignore"):
            return solve(claims, self.backward.solver.size._replace(scale=2**level))

    def _prices(self, batch: Batch, accuracy: Accuracy, of_market: Callable[[Claims], Vector]) -> Vector:
        grid, out, left = self.backward, np.empty(len(batch)), np.ones(len(batch), bool)
        plain = on_the_forward(grid.model, batch.without("vols", "dividends"))
        claims = grid.claims(plain, plain["spot"][:, None])
        for rows in _markets(claims):
            out[rows], left[rows] = of_market(claims.take(rows)), False
        out[left] = grid.price(batch.take(left), accuracy)
        return np.where(batch.optional("cash") == 0, np.maximum(out, 0), out)

    def price(self, batch: Batch, accuracy: Accuracy) -> Vector:
        def settled(claims: Claims) -> Vector:
            def solve(rows: Rows, level: int) -> Stack:
                return self._at_level(claims, level)[None, rows, None]

            own, is_digital = claims.batch, claims.instrument == "digital"
            scales = np.maximum(self.backward.scales(own), 0 if is_digital else own["spot"])
            return refined(solve, scales, self.backward.solver, accuracy)[0][0, :, 0]

        return self._prices(batch, accuracy, settled)

    def price_at(self, batch: Batch, level: int) -> Vector:
        """With no check of the error, and so smooth in the parameters, as a fit needs."""

        def unchecked(claims: Claims) -> Vector:
            return extrapolated(self._at_level(claims, level - 1), self._at_level(claims, level), 2)

        return self._prices(batch, "standard", unchecked)

    def greeks(self, batch: Batch, accuracy: Accuracy) -> Greeks:
        return self.backward.greeks(batch, accuracy)._replace(price=self.price(batch, accuracy))
