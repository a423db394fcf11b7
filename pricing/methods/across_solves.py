"""Prices in scenarios that move the volatility and the rate too, from a method whose one solve gives every spot.

An option is solved in a few of its own scenarios, the nodes, each time at the spots of all. At a scenario's spot its
price is then a polynomial in the two shifts. That is built in Newton's form, a term for each node, so the last terms
tell its error and more can be added without losing any solve.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pricing.batch import SCENARIO_ERRORS, Accuracy, Batch, Method, spot_moves
from pricing.kernels.jit import Indices, Matrix, Vector
from pricing.kernels.options import MarketMoves, SpotMoves
from pricing.models.model import Model

FIRST_DEGREE, LAST_DEGREE = 4, 8  # which take 9 and 25 solves
MARGIN = 0.5  # the share of the allowed error that its estimate may reach
SPOT_BANDS = 8  # of equally many scenarios, within each of which the largest surplus stands for all
_NEGLIGIBLE = 1e-9  # what is left of a power that the earlier ones already span, where the largest shift is 1
_CELLS_AT_ONCE = 2**17

Revalue = Callable[[Batch, SpotMoves, Accuracy], Matrix]


def _powers(degree: int) -> list[tuple[int, int]]:
    """Of the shifts of volatility and rate. The rate's counts double, as prices are far straighter in it."""
    return [(degree - 2 * of_rate, of_rate) for of_rate in range(degree // 2 + 1)]


_POWERS = [power for degree in range(LAST_DEGREE + 1) for power in _powers(degree)]


class _Polynomial:
    """One for each option and scenario. A term is its basis, which is zero at all earlier nodes, times its surplus."""

    def __init__(self, vols: Matrix, rates: Matrix) -> None:
        self.vols, self.rates = (one / np.abs(one).max(axis=1, keepdims=True).clip(1e-300) for one in (vols, rates))
        self.bases: list[Matrix] = []
        self.surpluses: list[Matrix] = []
        self.nodes: list[Indices] = []

    def keep(self, rows: Indices) -> None:
        """Drop all other options."""
        self.vols, self.rates = self.vols[rows], self.rates[rows]
        self.bases, self.surpluses = ([one[rows] for one in terms] for terms in (self.bases, self.surpluses))
        self.nodes = [node[rows] for node in self.nodes]

    def add_node(self) -> Indices:
        """Each option's next discrete Leja point: the scenario in which the next power is worst served so far.

        It is scenario 0 if the earlier terms span that power already, as they do when nothing moves rates.
        """
        (of_vol, of_rate), rows = _POWERS[len(self.nodes)], np.arange(len(self.vols))
        basis = np.ones(self.vols.shape)
        for shifts in (self.vols,) * of_vol + (self.rates,) * of_rate:
            basis *= shifts
        for earlier, node in zip(self.bases[1:], self.nodes[1:], strict=True):
            basis -= basis[rows, node, None] * earlier
        peak = basis[rows, node := np.abs(basis).argmax(axis=1)]
        is_new = np.abs(peak) > _NEGLIGIBLE
        basis /= np.where(is_new, peak, np.inf)[:, None]
        self.bases.append(basis)
        self.nodes.append(node * is_new)
        return self.nodes[-1]

    def add_term(self, solved: Matrix) -> None:
        """From the prices at the first node that has no term yet, which are used up."""
        at_node = np.arange(len(solved)), self.nodes[len(self.surpluses)], None
        for basis, surplus in zip(self.bases, self.surpluses, strict=False):
            solved -= basis[at_node] * surplus
        self.surpluses.append(solved)

    def prices(self) -> Matrix:
        return np.asarray(sum(basis * surplus for basis, surplus in zip(self.bases, self.surpluses, strict=True)))

    def errors(self, degree: int) -> Matrix:
        """The size of the terms of this degree, and of the highest in the rate alone. Spots must be in order.

        Near an exercise boundary a surplus swings through zero as the spot moves, so its neighbours speak for it.
        """
        errors, count = np.zeros(self.vols.shape), self.vols.shape[1]
        starts = np.arange(0, count, width := -(-count // SPOT_BANDS))
        for term in sorted(map(_POWERS.index, {*_powers(degree), (0, degree // 2)})):
            largest = np.maximum.reduceat(np.abs(self.surpluses[term]), starts, axis=1)
            errors += np.abs(self.bases[term]) * largest.repeat(width, axis=1)[:, :count]
        return errors


def _interpolated(solve: Callable[[Indices, Indices], Matrix], polynomial: _Polynomial, allowed: Vector) -> Matrix:
    """solve(rows, nodes) gives prices at every scenario's spot, with the volatility and the rate of one scenario."""
    prices, rows = np.empty(polynomial.vols.shape), np.arange(len(allowed))
    for degree in range(FIRST_DEGREE, LAST_DEGREE + 1):
        count = _POWERS.index(_powers(degree)[-1]) + 1 - len(polynomial.nodes)
        nodes = np.array([polynomial.add_node() for _ in range(count)])
        is_needed, solved = nodes > 0, np.zeros((*nodes.shape, prices.shape[1]))
        is_needed[0] |= degree == FIRST_DEGREE
        solved[is_needed] = solve(rows[is_needed.nonzero()[1]], nodes[is_needed])
        for at_node in solved:
            polynomial.add_term(at_node)
        found = polynomial.prices()
        # An option with a failed solve is given up whole, so that today and a quiet scenario are priced alike.
        has_failed = ~np.isfinite(found.sum(axis=1))
        is_doubtful = has_failed[:, None] | (polynomial.errors(degree) > allowed[rows, None])
        prices[rows] = np.where(is_doubtful, np.nan, found)
        # Another degree is worth its solves only if it may spare twice as many.
        unsettled = np.flatnonzero(~has_failed & (is_doubtful.sum(axis=1) > 2 * len(_powers(degree + 1))))
        if not len(rows := rows[unsettled]):
            break
        polynomial.keep(unsettled)
    return prices


@dataclass(frozen=True)
class AcrossSolves:
    """A method's `interpolate`, made of a few calls of its `revalue` for each option."""

    model: Model
    instrument: str
    revalue: Revalue

    def __call__(self, batch: Batch, moves: MarketMoves, accuracy: Accuracy) -> Matrix:
        prices, count = np.empty((len(batch), moves.scenario_count)), max(_CELLS_AT_ONCE // moves.scenario_count, 1)
        for rows in (slice(start, start + count) for start in range(0, len(batch), count)):
            prices[rows] = self._block(batch.take(rows), moves.take(rows), accuracy)
        return prices

    def _block(self, batch: Batch, moves: MarketMoves, accuracy: Accuracy) -> Matrix:
        # Scenarios are put in the order of their spots, but for today, which stays first.
        everyone, ratios = np.arange(len(batch)), moves.ratios()
        order = everyone[:, None], np.argsort(ratios * (np.arange(ratios.shape[1]) > 0), axis=1, kind="stable")
        spots, vols, rates = spot_moves(ratios[order], everyone), moves.vol_shifts()[order], moves.rate_shifts()[order]

        def solve(rows: Indices, nodes: Indices) -> Matrix:
            moved = self.model.shift_volatility(batch.take(rows), vols[rows, nodes])
            return self.revalue(moved.replace(r=moved["r"] + rates[rows, nodes]), spots._replace(series=rows), accuracy)

        # A digital pays 1, however large its spot.
        scales = np.minimum(batch["spot"], 1) if self.instrument == "digital" else batch["spot"]
        prices = np.empty(ratios.shape)
        prices[order] = _interpolated(solve, _Polynomial(vols, rates), MARGIN * SCENARIO_ERRORS[accuracy] * scales)
        return prices


def across_solves_of(wrapped: Method, revalue: Revalue) -> AcrossSolves | None:
    """The `interpolate` of a method that wraps another and has its own `revalue`. None unless solves are costly."""
    return replace(wrapped.interpolate, revalue=revalue) if isinstance(wrapped.interpolate, AcrossSolves) else None
