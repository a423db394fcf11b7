"""The short rate is the sum of two or three Vasicek factors, whose shocks have the correlations rho12 and so on."""

import itertools
from functools import partial

import numpy as np

from pricing.batch import Accuracy
from pricing.kernels.jit import Vector
from pricing.models.model import Pick, Quantity, Span
from pricing.rates.contracts import Discount, Swaptions
from pricing.rates.decay import joint_memory, memory
from pricing.rates.gaussian import by_quadrature, reverting_walk
from pricing.rates.jamshidian import present_values
from pricing.rates.models.model import RateModel, Values, along, factors_of, numbered
from pricing.rates.models.vasicek import VASICEK
from pricing.rates.quoted import Array
from pricing.rates.walks import Plan, Walk, root_of

IMPOSSIBLE = "no three factors have these correlations rho12, rho13 and rho23"


def _pairs(count: int) -> dict[str, tuple[int, int]]:
    return {f"rho{i + 1}{j + 1}": (i, j) for i, j in itertools.combinations(range(count), 2)}


def _are_possible(count: int, values: Values) -> Array:
    a, b, c = (values[name] for name in _pairs(3)) if count == 3 else (0, 0, 0)
    return np.asarray(a * a + b * b + c * c - 2 * a * b * c <= 1 + 1e-12)


def _speeds_and_covariance(count: int, values: Values) -> tuple[Array, Array]:
    """They end in the factors' axes, after one for the contracts if any value has that."""
    speeds, sigmas = (
        np.stack(np.broadcast_arrays(*(one[name] for one in factors_of(values, count))), axis=-1).astype(float)
        for name in ("kappa", "sigma")
    )
    correlations = np.tile(np.eye(count), (*np.broadcast(*(values[name] for name in _pairs(count))).shape, 1, 1))
    for name, (i, j) in _pairs(count).items():
        correlations[..., i, j] = correlations[..., j, i] = values[name]
    return speeds, sigmas[..., None] * correlations * sigmas[..., None, :]


def curve(count: int, values: Values, times: Array) -> Array:
    out = np.prod([VASICEK.curve(one, times) for one in factors_of(values, count)], axis=0)
    for name, (i, j) in _pairs(count).items():
        names = (name, f"sigma{i + 1}", f"sigma{j + 1}", f"kappa{i + 1}", f"kappa{j + 1}")
        rho, first, second, *speeds = along(values, names, times)
        out = out * np.exp(rho * first * second * joint_memory(speeds[0], speeds[1], times))
    (possible,) = along({"": _are_possible(count, values)}, [""], times)
    return np.where(possible, out, np.nan)


def options(count: int, values: Values, contracts: Swaptions, discount: Discount, accuracy: Accuracy) -> Vector:
    (speeds, covariance), expiry = _speeds_and_covariance(count, values), contracts.expiry[:, None, None]
    root = root_of(covariance * memory(speeds[..., None] + speeds[..., None, :], expiry))
    loadings = np.einsum("njd,nde->nje", memory(speeds[..., None, :], contracts.times[..., None] - expiry), root)
    return by_quadrature(contracts.sign, present_values(contracts, discount), loadings, accuracy)


def walk(count: int, values: Values, discount: Discount, plan: Plan) -> Walk:
    return reverting_walk(*_speeds_and_covariance(count, values), discount, plan.stops)


def guess(count: int, vol: float, rate: float, pick: Pick) -> dict[str, float]:
    """Each factor reverts faster than the one before."""
    found: dict[str, float] = {}
    for factor in range(count):
        own = {"x": rate * pick(0.2, 1.5) / count, "kappa": 4**factor * pick(0.02, 0.25)}
        own |= {"theta": (rate + pick(0.002, 0.04)) / count, "sigma": vol * pick(0.4, 1.5)}
        found |= {f"{name}{factor + 1}": value for name, value in own.items()}
    return found | {name: pick(-0.9 / (count - 1), 0.3) for name in _pairs(count)}


def multi_vasicek(count: int) -> RateModel:
    correlations = (Quantity(name, -1, 1, span=Span(-0.999, 0.999, 1), default=0) for name in _pairs(count))
    return RateModel(
        f"vasicek{count}",
        (*numbered(VASICEK.parameters, count), *correlations),
        partial(guess, count),
        partial(options, count),
        "quadrature",
        partial(walk, count),
        partial(curve, count),
        volatilities=tuple(f"sigma{factor + 1}" for factor in range(count)),
        fault=(lambda values: "" if _are_possible(count, values) else IMPOSSIBLE) if count == 3 else None,
        seconds=(1e-4, 0.1),
    )
