"""One option under Black-Scholes, priced to the same bits as in a batch but without the cost of arrays."""

import bisect
import functools
import math
from collections.abc import Callable

from pricing.batch import Accuracy
from pricing.kernels import black, single
from pricing.kernels.american import boundary, premium
from pricing.methods.american.routes import (
    DRIFTS,
    GENTLE_BEND,
    NEGLIGIBLE_DEVIATION,
    NEGLIGIBLE_PREMIUM,
    SLOW_CONVERGENCE,
    STEEPEST_GROWTH,
)
from pricing.methods.american.schemes import LADDERS, collocation, gauss_legendre

_LIMITS = {accuracy: list(ladder) for accuracy, ladder in LADDERS.items()}


def european(sign: float, spot: float, strike: float, t: float, r: float, q: float, sigma: float) -> float:
    """The price of a European call (sign 1) or put (sign -1)."""
    return single.european.unchecked(black.prices.address, sign, spot, strike, t, r, q, sigma)


def american(
    sign: float, spot: float, strike: float, t: float, r: float, q: float, sigma: float, accuracy: Accuracy
) -> float:
    """The price of an American call or put, or NaN if it takes one of the rarer routes of `find_routes`."""
    base = european(sign, spot, strike, t, r, q, sigma)
    put_r, put_q = (q, r) if sign > 0 else (r, q)
    deviation, incentive, carry = sigma * math.sqrt(t), max(put_r, put_r - put_q) * t, abs(r - q) * t
    if incentive <= 0:
        return base
    is_calm = deviation <= NEGLIGIBLE_DEVIATION or carry / deviation > DRIFTS[0]
    if is_calm or incentive < NEGLIGIBLE_PREMIUM or put_r < 0 or put_q * t < -STEEPEST_GROWTH:
        return math.nan
    steepness, tilt = carry / deviation / GENTLE_BEND, (r - q) / sigma
    difficulty = max(abs(r), abs(q)) * t * max(deviation / GENTLE_BEND, steepness * steepness, 1)
    rung = bisect.bisect_left(_LIMITS[accuracy], difficulty * SLOW_CONVERGENCE if r + q < 0 else difficulty)
    return _integral(accuracy, rung)(base, sign, spot, strike, t, r, q, sigma, 1 / (1 + tilt * tilt * t))


@functools.cache
def _integral(accuracy: Accuracy, rung: int) -> Callable[..., float]:
    """The kernel, with the tables of one scheme on the accuracy's ladder."""
    scheme = list(LADDERS[accuracy].values())[rung]
    tables = collocation(scheme), gauss_legendre(max(scheme.points, 4 * DRIFTS[0]))
    return functools.partial(single.american.unchecked, boundary.solve.address, premium.add_to_prices.address, *tables)
