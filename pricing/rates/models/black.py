"""A contract's own forward rate, plus `shift`, is lognormal with volatility sigma."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pricing.batch import Accuracy
from pricing.kernels.jit import Matrix, Vector
from pricing.models.model import VOLATILITY, Quantity, Span
from pricing.rates import quoted
from pricing.rates.contracts import Discount, Swaptions
from pricing.rates.jamshidian import present_values
from pricing.rates.models.model import RateModel, Values
from pricing.rates.models.normal import quoted_walk
from pricing.rates.walks import Plan, Walk

SHIFT = Quantity("shift", 0, 10, unusual=0.25, implausible=1, span=Span(0, 0.25, 0.01), default=0)
NOT_LOGNORMAL = "a lognormal forward rate must be above zero: give a larger shift"


def options(values: Values, contracts: Swaptions, discount: Discount, _: Accuracy) -> Vector:
    (annuity, forward), shift = contracts.annuity_and_forward(discount), values["shift"]
    deviation = values["sigma"] * np.sqrt(contracts.expiry)
    return annuity * quoted.black(contracts.sign, forward + shift, contracts.strike + shift, deviation)


def _growth(sigma: float, t: float, motion: Vector) -> Vector:
    return np.exp(sigma * motion - sigma**2 * t / 2)


def walk(values: Values, discount: Discount, plan: Plan) -> Walk:
    def moved(forward: float, t: float, motion: Vector) -> Vector:
        level = forward + values["shift"]
        is_sound = level > 0 or values["sigma"] * t == 0
        return np.asarray((level if is_sound else np.nan) * _growth(values["sigma"], t, motion) - values["shift"])

    return quoted_walk(moved, discount, plan.stops)


def bond_options(values: Values, contracts: Swaptions, discount: Discount, _: Accuracy) -> Vector:
    worth, deviation = present_values(contracts, discount), values["sigma"] * np.sqrt(contracts.expiry)
    return quoted.black(-contracts.sign, -worth[:, 1:].sum(axis=1), worth[:, 0], deviation)


def bond_walk(values: Values, discount: Discount, plan: Plan) -> Walk:
    def bonds(place: int, maturities: Vector) -> Callable[[Vector], Matrix]:
        factors, t = discount(maturities)[:, None], plan.stops[place]
        return lambda motion: factors * _growth(values["sigma"], t, motion) ** (maturities[:, None] > maturities[0])

    return walk(values, discount, plan)._replace(bonds=bonds)


BLACK = RateModel(
    "black",
    (VOLATILITY, SHIFT),
    lambda vol, rate, pick: {"sigma": vol / max(rate, 0.005) * pick(0.7, 1.4), "shift": pick(0, 0.02)},
    options,
    "closed_form",
    walk,
    failure=NOT_LOGNORMAL,
)
# For an option on a bond, sigma is by custom the volatility of the bond's forward price.
BLACK_ON_BONDS = replace(BLACK, parameters=(VOLATILITY,), options=bond_options, walk=bond_walk)
