"""American options under Black-Scholes, as the European value plus the premium of early exercise."""

import numpy as np

from pricing.batch import POINT, Accuracy, Batch, Greeks, Method
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.options import SpotMoves
from pricing.methods import closed_form
from pricing.methods.american.markets import interpolate
from pricing.methods.american.routes import OnAGrid, find_routes

RATE_BUMP = 1e-4


def price(batch: Batch, accuracy: Accuracy) -> Vector:
    return _price(batch, accuracy, like=batch)


def revalue(batch: Batch, moves: SpotMoves, accuracy: Accuracy) -> Matrix:
    out = closed_form.revalue(batch, moves)
    for rows, route in find_routes(batch, accuracy, like=batch):
        out[rows] = route.revalue(batch.take(rows), moves._replace(series=moves.series[rows]), out[rows])
    return out


def greeks(batch: Batch, accuracy: Accuracy) -> Greeks:
    out, early = np.array(closed_form.greeks(batch)), np.zeros(len(batch), dtype=bool)
    for rows, route in find_routes(batch, accuracy, like=batch):
        early[rows] = not isinstance(route, OnAGrid)
        out[:, rows] = route.greeks(batch.take(rows), Greeks(*(values[rows] for values in out)))
    result, base = Greeks(*out), batch.take(early)
    sigma, bump = base["sigma"], np.clip(base["sigma"] / 100, 1e-6, 1e-3)
    result.vega[early] = _slope(base, accuracy, "sigma", np.maximum(sigma - bump, 0), sigma + bump) * POINT
    result.rho[early] = _slope(base, accuracy, "r", base["r"] - RATE_BUMP, base["r"] + RATE_BUMP) * POINT
    return result


def _price(batch: Batch, accuracy: Accuracy, like: Batch) -> Vector:
    out = closed_form.price(batch)
    for rows, route in find_routes(batch, accuracy, like):
        out[rows] = route.price(batch.take(rows), out[rows])
    return out


def _slope(batch: Batch, accuracy: Accuracy, name: str, low: Vector, high: Vector) -> Vector:
    below, above = (_price(batch.replace(**{name: value}), accuracy, like=batch) for value in (low, high))
    return (above - below) / (high - low)


BOUNDARY_INTEGRAL = Method("boundary_integral", price, greeks, revalue, interpolate=interpolate)
