"""A contract's own forward rate is normal with volatility sigma."""

from collections.abc import Callable, Iterator

import numpy as np

from pricing.batch import Accuracy
from pricing.kernels.jit import Matrix, Vector
from pricing.rates import quoted
from pricing.rates.contracts import Discount, Swaptions
from pricing.rates.models.model import NORMAL_VOLATILITY, RateModel, Values
from pricing.rates.walks import Noise, Plan, Walk


def options(values: Values, contracts: Swaptions, discount: Discount, _: Accuracy) -> Vector:
    annuity, forward = contracts.annuity_and_forward(discount)
    deviation = values["sigma"] * np.sqrt(contracts.expiry)
    return annuity * quoted.normal(contracts.sign, forward, contracts.strike, deviation)


def quoted_walk(moved: Callable[[float, float, Vector], Vector], discount: Discount, times: Vector) -> Walk:
    """In the measure of each swap's annuity, where only its rate moves: to moved(forward, time, Brownian motion).

    The bond at the swap's start carries the whole of that move.
    """

    def states(noise: Noise) -> Iterator[Vector]:
        yield (motion := np.zeros(noise.size))
        for dt, (z,) in zip(np.diff(times), noise.normals, strict=True):
            yield (motion := motion + np.sqrt(dt) * z)

    def bonds(place: int, maturities: Vector) -> Callable[[Vector], Matrix]:
        factors = discount(maturities)
        annuity = (np.diff(maturities) * factors[1:]).sum()

        def given(motion: Vector) -> Matrix:
            out = np.repeat(factors[:, None], len(motion), axis=1)
            if annuity:
                out[0] = factors[-1] + annuity * moved((factors[0] - factors[-1]) / annuity, times[place], motion)
            return out

        return given

    return Walk(times, 1, states, bonds)


def walk(values: Values, discount: Discount, plan: Plan) -> Walk:
    return quoted_walk(lambda forward, _, motion: forward + values["sigma"] * motion, discount, plan.stops)


NORMAL = RateModel(
    "normal", (NORMAL_VOLATILITY,), lambda vol, _, pick: {"sigma": vol * pick(0.7, 1.4)}, options, "closed_form", walk
)
