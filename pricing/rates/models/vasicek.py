"""dr = kappa (theta - r) dt + sigma dW, with r(0) = r0. Given its curve, its options are those of Hull-White."""

from dataclasses import replace

import numpy as np

from pricing.models.model import Pick
from pricing.rates.decay import joint_memory, memory
from pricing.rates.models.hull_white import HULL_WHITE
from pricing.rates.models.model import LEVEL, NORMAL_VOLATILITY, RATE, REVERSION, Values, along
from pricing.rates.quoted import Array


def curve(values: Values, times: Array) -> Array:
    r0, kappa, theta, sigma = along(values, ("r0", "kappa", "theta", "sigma"), times)
    mean = theta * times + (r0 - theta) * memory(kappa, times)
    return np.asarray(np.exp(sigma**2 * joint_memory(kappa, kappa, times) / 2 - mean))


def guess(vol: float, rate: float, pick: Pick) -> dict[str, float]:
    return {
        "r0": rate * pick(0.5, 1.2),
        "kappa": pick(0.02, 0.6),
        "theta": rate + pick(0.002, 0.05),
        "sigma": vol * pick(0.5, 2),
    }


VASICEK = replace(
    HULL_WHITE, name="vasicek", parameters=(RATE, REVERSION, LEVEL, NORMAL_VOLATILITY), guess=guess, curve=curve
)
