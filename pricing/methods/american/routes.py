"""Which way each option is priced. That depends on its own terms alone, never on the rest of its batch."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from pricing.batch import Accuracy, Batch, Greeks
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.options import SpotMoves
from pricing.methods.american.deterministic import Deterministic
from pricing.methods.american.integral import Integral
from pricing.methods.american.regions import put_rates
from pricing.methods.american.schemes import LADDERS, TWO_BOUNDARIES
from pricing.methods.grids import default_grid
from pricing.models.black_scholes import BLACK_SCHOLES

NEGLIGIBLE_PREMIUM = 1e-14  # of the strike
NEGLIGIBLE_DEVIATION = 1e-9
DRIFTS = (4, 16, 64, 256, 1024, 4096)  # |r - q| t in deviations; beyond the last, volatility counts for nothing
STEEPEST_GROWTH = 5.0  # of -q t: beyond it the boundary equation cancels too many digits
GENTLE_BEND, SLOW_CONVERGENCE = 1.2, 10.0
_EUROPEAN, _ON_A_GRID, _DETERMINISTIC, _FIRST_INTEGRAL = range(4)
_GRID = default_grid(BLACK_SCHOLES, "american")


class Route(Protocol):
    """Turns European values into American ones. Vega and rho are left as they are."""

    def price(self, batch: Batch, european: Vector) -> Vector: ...
    def revalue(self, batch: Batch, moves: SpotMoves, european: Matrix) -> Matrix: ...
    def greeks(self, batch: Batch, european: Greeks) -> Greeks: ...


@dataclass(frozen=True)
class OnAGrid:
    """Where the boundary equation cannot be solved. It finds its own vega and rho."""

    accuracy: Accuracy

    def price(self, batch: Batch, european: Vector) -> Vector:
        return np.maximum(_GRID.price(batch, self.accuracy), european)

    def revalue(self, batch: Batch, moves: SpotMoves, european: Matrix) -> Matrix:
        return np.maximum(_GRID.revalue(batch, moves, self.accuracy), european)

    def greeks(self, batch: Batch, european: Greeks) -> Greeks:
        found = _GRID.greeks(batch, self.accuracy)
        return found._replace(price=np.maximum(found.price, european.price))


def find_routes(batch: Batch, accuracy: Accuracy, like: Batch) -> Iterator[tuple[NDArray[Any] | slice, Route]]:
    """The rows that are worth more than Europeans. `like` picks the schemes, so that a bump never changes them."""
    codes = _codes(batch, accuracy, like)
    for code, count in enumerate(np.bincount(codes).tolist()):
        if count and code != _EUROPEAN:
            yield slice(None) if count == len(batch) else np.flatnonzero(codes == code), _route(code, accuracy)


def hardest_integrals(
    corners: Sequence[Batch], chosen: NDArray[np.bool_], accuracy: Accuracy
) -> Iterator[tuple[NDArray[np.int64], Integral]]:
    """The chosen rows that have one boundary at every corner of a box, each with an integral that suits all corners."""
    codes = np.array([_codes(corner, accuracy, corner) for corner in corners]) - _FIRST_INTEGRAL
    rungs, drifts = (part.max(axis=0) for part in np.divmod(codes, len(DRIFTS)))
    chosen = chosen & (codes >= 0).all(axis=0) & (rungs < len(LADDERS[accuracy]))
    hardest = rungs * len(DRIFTS) + drifts
    for code in np.unique(hardest[chosen]).tolist():
        yield np.flatnonzero(chosen & (hardest == code)), _integral(code, accuracy)


def _codes(batch: Batch, accuracy: Accuracy, like: Batch) -> NDArray[np.int64]:
    t, (r, q) = batch["t"], put_rates(batch)
    deviation, incentive = batch["sigma"] * np.sqrt(t), np.maximum(r, r - q) * t
    rungs, drifts = _sizes(like, accuracy)
    rungs[r < 0] = len(LADDERS[accuracy])
    codes = _FIRST_INTEGRAL + rungs * len(DRIFTS) + drifts
    codes[put_rates(like)[1] * t < -STEEPEST_GROWTH] = _ON_A_GRID
    calm = deviation <= np.maximum(np.abs(r - q) * t / DRIFTS[-1], NEGLIGIBLE_DEVIATION)
    codes[calm | (incentive < NEGLIGIBLE_PREMIUM)] = _DETERMINISTIC
    codes[incentive <= 0] = _EUROPEAN
    return codes


def _sizes(batch: Batch, accuracy: Accuracy) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Each option's place on the accuracy's ladder, and in DRIFTS."""
    t, r, q = batch["t"], batch["r"], batch["q"]
    deviation = np.maximum(batch["sigma"] * np.sqrt(t), NEGLIGIBLE_DEVIATION)
    drift = np.abs(r - q) * t / deviation
    # Errors are a share of the interest and dividends at stake. The share grows where the boundary bends sharply, and
    # where a negative yield rather than interest is the reason to exercise, as sweeps then converge slowly.
    bend = np.maximum(deviation / GENTLE_BEND, (np.minimum(drift, DRIFTS[0]) / GENTLE_BEND) ** 2)
    difficulty = np.maximum(np.abs(r), np.abs(q)) * t * np.maximum(bend, 1)
    difficulty[r + q < 0] *= SLOW_CONVERGENCE
    return np.searchsorted(list(LADDERS[accuracy]), difficulty), np.searchsorted(DRIFTS[:-1], drift)


def _route(code: int, accuracy: Accuracy) -> Route:
    if code < _FIRST_INTEGRAL:
        return Deterministic() if code == _DETERMINISTIC else OnAGrid(accuracy)
    return _integral(code - _FIRST_INTEGRAL, accuracy)


def _integral(code: int, accuracy: Accuracy) -> Integral:
    rung, drift = divmod(code, len(DRIFTS))
    schemes = (*LADDERS[accuracy].values(), TWO_BOUNDARIES[accuracy])
    return Integral(accuracy, schemes[rung], rung == len(schemes) - 1, DRIFTS[drift])
