"""The short rate is the sum of two or three independent CIR factors."""

from functools import partial

import numpy as np

from pricing.batch import Accuracy
from pricing.kernels.jit import Vector
from pricing.models.model import Pick
from pricing.rates.contracts import Discount, Swaptions
from pricing.rates.jamshidian import payments
from pricing.rates.models.cir import CIR, ChiSquare, Root, summed_walk
from pricing.rates.models.model import RateModel, Values, along, factors_of, numbered
from pricing.rates.quoted import Array
from pricing.rates.transforms import by_transform, on_a_contour


def curve(count: int, values: Values, times: Array) -> Array:
    return np.asarray(np.prod([CIR.curve(one, times) for one in factors_of(values, count)], axis=0))


def options(count: int, values: Values, contracts: Swaptions, discount: Discount, accuracy: Accuracy) -> Vector:
    roots = [Root(*along(one, Root._fields, contracts.times)) for one in factors_of(values, count)]
    expiry, amounts = contracts.expiry[:, None], payments(contracts)
    levels, slopes = zip(*(root.bond(contracts.times - expiry) for root in roots), strict=True)
    laws = [root.law(expiry, np.zeros(1)) for root in roots]

    def cumulants(rows: Array, u: Array) -> Array:
        own = (ChiSquare(*(part[rows, None] for part in law)) for law in laws)
        return np.asarray(sum(law.cumulants(u[..., factor]) for factor, law in enumerate(own)))

    worth, at_zero = amounts * discount(contracts.times), amounts * np.exp(sum(levels))
    return by_transform(contracts.sign, worth, at_zero, -np.stack(slopes, axis=-1), cumulants, on_a_contour, accuracy)


def guess(count: int, vol: float, rate: float, pick: Pick) -> dict[str, float]:
    """Each factor reverts faster than the one before."""
    found, rate = dict[str, float](), max(rate, 0.002)
    for factor in range(count):
        own = {"x": rate * pick(0.2, 1.5) / count, "kappa": 4**factor * pick(0.02, 0.25)}
        own |= {"theta": (rate + pick(0.002, 0.04)) / count, "sigma": vol / rate**0.5 * pick(0.5, 2)}
        found |= {f"{name}{factor + 1}": value for name, value in own.items()}
    return found


def multi_cir(count: int) -> RateModel:
    return RateModel(
        f"cir{count}",
        numbered(CIR.parameters, count),
        partial(guess, count),
        partial(options, count),
        "transform",
        lambda values, _, plan: summed_walk(factors_of(values, count), plan),
        partial(curve, count),
        volatilities=tuple(f"sigma{factor + 1}" for factor in range(count)),
        seconds=(5e-4, 1),
    )
