"""A contract's own forward rate, plus `shift`, is lognormal with volatility sigma."""

import numpy as np

from pricing.batch import Accuracy
from pricing.kernels.jit import Vector
from pricing.models.model import VOLATILITY, Quantity, Span
from pricing.rates import quoted
from pricing.rates.contracts import Discount, Swaptions
from pricing.rates.models.model import RateModel, Values

SHIFT = Quantity("shift", 0, 10, unusual=0.25, implausible=1, span=Span(0, 0.25, 0.01), default=0)


def options(values: Values, contracts: Swaptions, discount: Discount, _: Accuracy) -> Vector:
    (annuity, forward), shift = contracts.annuity_and_forward(discount), values["shift"]
    deviation = values["sigma"] * np.sqrt(contracts.expiry)
    return annuity * quoted.black(contracts.sign, forward + shift, contracts.strike + shift, deviation)


BLACK = RateModel(
    "black",
    (VOLATILITY, SHIFT),
    lambda vol, rate, pick: {"sigma": vol / max(rate, 0.005) * pick(0.7, 1.4), "shift": pick(0, 0.02)},
    options,
    "closed_form",
)
