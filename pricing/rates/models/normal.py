"""A contract's own forward rate is normal with volatility sigma."""

import numpy as np

from pricing.batch import Accuracy
from pricing.kernels.jit import Vector
from pricing.rates import quoted
from pricing.rates.contracts import Discount, Swaptions
from pricing.rates.models.model import NORMAL_VOLATILITY, RateModel, Values


def options(values: Values, contracts: Swaptions, discount: Discount, _: Accuracy) -> Vector:
    annuity, forward = contracts.annuity_and_forward(discount)
    deviation = values["sigma"] * np.sqrt(contracts.expiry)
    return annuity * quoted.normal(contracts.sign, forward, contracts.strike, deviation)


NORMAL = RateModel(
    "normal", (NORMAL_VOLATILITY,), lambda vol, _, pick: {"sigma": vol * pick(0.7, 1.4)}, options, "closed_form"
)
