"""dr = (theta(t) - kappa r) dt + sigma dW, with the theta(t) that gives today's curve."""

from dataclasses import replace

import numpy as np

from pricing.batch import Accuracy
from pricing.kernels.jit import Vector
from pricing.models.model import Pick
from pricing.rates.contracts import Discount, Swaptions
from pricing.rates.decay import memory
from pricing.rates.gaussian import reverting_walk
from pricing.rates.jamshidian import lognormal_bonds, present_values
from pricing.rates.models.model import NORMAL_VOLATILITY, REVERSION, RateModel, Values, along
from pricing.rates.walks import Plan, Walk


def options(values: Values, contracts: Swaptions, discount: Discount, _: Accuracy) -> Vector:
    kappa, sigma = along(values, ("kappa", "sigma"), contracts.times)
    expiry = contracts.expiry[:, None]
    deviations = sigma * np.sqrt(memory(2 * kappa, expiry)) * memory(kappa, contracts.times - expiry)
    return lognormal_bonds(contracts.sign, present_values(contracts, discount), deviations)


def walk(values: Values, discount: Discount, plan: Plan) -> Walk:
    return reverting_walk(np.array([values["kappa"]]), np.array([[values["sigma"] ** 2]]), discount, plan.stops)


def guess(vol: float, _: float, pick: Pick) -> dict[str, float]:
    return {"kappa": pick(0.01, 0.3), "sigma": vol * pick(0.7, 2)}


HULL_WHITE = RateModel(
    "hull_white", (replace(REVERSION, low=-1), NORMAL_VOLATILITY), guess, options, "jamshidian", walk
)
