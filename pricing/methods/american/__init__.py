"""American options under Black-Scholes, as the European value plus the premium of early exercise."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.batch import POINT, Accuracy, Batch, Greeks, Method
from pricing.kernels.american import premium
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.options import SpotMoves
from pricing.methods import closed_form
from pricing.methods.american import deterministic
from pricing.methods.american.regions import drift_ratio, exercise_regions, put_rates
from pricing.methods.american.schemes import LADDERS, TWO_BOUNDARIES, Scheme, gauss_legendre, tanh_sinh

NEGLIGIBLE_PREMIUM = 1e-14  # of the strike
NEGLIGIBLE_DEVIATION = 1e-9
OVERWHELMING_DRIFT = 3000  # in deviations; volatility then adds less than 1e-7 of the strike
STEEPEST_GROWTH = 5.0  # of -q t: beyond it the boundary equation cancels too many digits, and the row fails
RATE_BUMP = 1e-4
# The routes that an option can take; the rungs of a ladder follow.
_EUROPEAN, _UNSOLVABLE, _DETERMINISTIC, _TWO_BOUNDARIES, _FIRST_RUNG = range(5)


class _Part(NamedTuple):
    """Options that are priced alike."""

    rows: NDArray[Any] | slice
    batch: Batch
    route: int
    scheme: Scheme

    def regions(self) -> premium.Regions:
        return exercise_regions(self.batch, self.scheme, self.route == _TWO_BOUNDARIES)


def _parts(batch: Batch, accuracy: Accuracy, like: Batch) -> Iterator[_Part]:
    """The options that are worth more than Europeans. `like` picks the rungs, so that a bump never changes them."""
    t, (r, q), ladder = batch["t"], put_rates(batch), LADDERS[accuracy]
    routes = _FIRST_RUNG + np.searchsorted(list(ladder), np.maximum(np.abs(like["r"]), np.abs(like["q"])) * like["t"])
    routes[r < 0] = _TWO_BOUNDARIES
    routes[q * t < -STEEPEST_GROWTH] = _UNSOLVABLE
    deviation = batch["sigma"] * np.sqrt(t)
    routes[deviation <= np.maximum(np.abs(r - q) * t / OVERWHELMING_DRIFT, NEGLIGIBLE_DEVIATION)] = _DETERMINISTIC
    routes[np.maximum(r, r - q) * t < NEGLIGIBLE_PREMIUM] = _EUROPEAN
    schemes = dict(enumerate(ladder.values(), _FIRST_RUNG))
    for route, count in enumerate(np.bincount(routes).tolist()):
        if count and route != _EUROPEAN:
            rows = slice(None) if count == len(batch) else np.flatnonzero(routes == route)
            yield _Part(rows, batch.take(rows), route, schemes.get(route, TWO_BOUNDARIES[accuracy]))


def _price(batch: Batch, accuracy: Accuracy, like: Batch) -> Vector:
    out = closed_form.price(batch)
    for part in _parts(batch, accuracy, like):
        prices = out[part.rows]
        if part.route == _UNSOLVABLE:
            prices[:] = np.nan
        elif part.route == _DETERMINISTIC:
            prices = np.maximum(prices, deterministic.prices(part.batch, part.batch["spot"][:, None])[:, 0])
        else:
            premium.add_to_prices(part.batch.options, part.regions(), gauss_legendre(part.scheme.points), prices)
        out[part.rows] = prices
    return out


def price(batch: Batch, accuracy: Accuracy) -> Vector:
    return _price(batch, accuracy, batch)


def revalue(batch: Batch, moves: SpotMoves, accuracy: Accuracy) -> Matrix:
    out = closed_form.revalue(batch, moves)
    for part in _parts(batch, accuracy, batch):
        prices, own_moves = out[part.rows], moves._replace(series=moves.series[part.rows])
        if part.route == _UNSOLVABLE:
            prices[:] = np.nan
        elif part.route == _DETERMINISTIC:
            spots = part.batch["spot"][:, None] * moves.factors[own_moves.series]
            prices = np.maximum(prices, deterministic.prices(part.batch, spots))
        else:
            rule = gauss_legendre(part.scheme.points)
            premium.add_to_scenarios(part.batch.options, part.regions(), rule, own_moves, prices)
        out[part.rows] = prices
    return out


def _derivatives(part: _Part, delta: Vector, gamma: Vector) -> tuple[Vector, Vector]:
    """American delta and gamma, given the European ones."""
    if part.route == _UNSOLVABLE:
        return delta * np.nan, gamma * np.nan
    if part.route == _DETERMINISTIC:
        return deterministic.derivatives(part.batch)
    regions, (_, _, _, t, r, q) = part.regions(), part.batch.options
    # Gamma's integrand is a peak whose width is the expiry over the drift ratio.
    needed = np.maximum(12 * drift_ratio(t, r, q, regions.sigma), 48 + part.scheme.points)
    sizes = 2 ** np.ceil(np.log2(needed))
    for size in np.unique(sizes):
        rows = np.flatnonzero(sizes == size)
        own_regions = premium.Regions(*(column.take(rows, axis=-1) for column in regions))
        values = delta[rows], gamma[rows]
        premium.add_to_derivatives(part.batch.take(rows).options, own_regions, tanh_sinh(int(size)), *values)
        delta[rows], gamma[rows] = values
    return delta, gamma


def greeks(batch: Batch, accuracy: Accuracy) -> Greeks:
    out = closed_form.greeks(batch)
    early = np.zeros(len(batch), dtype=bool)
    for part in _parts(batch, accuracy, batch):
        early[part.rows] = True
        out.delta[part.rows], out.gamma[part.rows] = _derivatives(part, out.delta[part.rows], out.gamma[part.rows])
    base = batch.take(early)

    def slope(name: str, low: Vector, high: Vector) -> Vector:
        below, above = (_price(base.replace(**{name: value}), accuracy, base) for value in (low, high))
        return (above - below) / (high - low) * POINT

    sigma, bump = base["sigma"], np.clip(base["sigma"] / 100, 1e-6, 1e-3)
    out.price[early] = price(base, accuracy)
    out.vega[early] = slope("sigma", np.maximum(sigma - bump, 0), sigma + bump)
    out.rho[early] = slope("r", base["r"] - RATE_BUMP, base["r"] + RATE_BUMP)
    out.theta[early] = _price(base.a_day_later(), accuracy, base) - out.price[early]
    return out


BOUNDARY_INTEGRAL = Method("boundary_integral", price, greeks, revalue)
