"""The LIBOR market model. The forward rate of each period of a contract, plus `shift`, is lognormal.

With tau years to its fixing, its volatility is sigma + (vol_a + vol_b tau) exp(-vol_c tau). Two rates that fix d years
apart have the correlation exp(-decorrelation d).
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from pricing.batch import Accuracy
from pricing.kernels.jit import Matrix, Vector
from pricing.models.model import VOLATILITY, Pick, Quantity, Span
from pricing.rates.contracts import Discount, Swaptions
from pricing.rates.frozen import Frozen
from pricing.rates.models.black import NOT_LOGNORMAL, SHIFT
from pricing.rates.models.model import RateModel, Values, along
from pricing.rates.quoted import Array
from pricing.rates.walks import Noise, Plan, Walk, divided, merged, places, root_of, unbegun

PACE = 1 / 12  # of a short rate's steps
PERIOD = 0.5  # at most, of the rates before a contract starts
PARAMETERS = (
    VOLATILITY,
    Quantity("vol_a", -100, 100, unusual=2, span=Span(-1, 2, 0.1), default=0),
    Quantity("vol_b", -100, 100, unusual=5, span=Span(-1, 3, 0.1), default=0),
    Quantity("vol_c", 0, 10, span=Span(0.01, 5, 0.1), default=0),
    Quantity("decorrelation", 0, 100, span=Span(0, 2, 0.01), default=0),
    SHIFT,
)


def _rule(count: int) -> tuple[Vector, Vector]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (1 + nodes) / 2, weights / 2


_TO_EXPIRY, _IN_A_STEP = _rule(32), _rule(4)


def _volatility(values: Values, ahead: Array) -> Array:
    sigma, a, b, c = along(values, ("sigma", "vol_a", "vol_b", "vol_c"), ahead)
    return np.asarray(sigma + (a + b * ahead) * np.exp(-c * ahead))


def _correlations(values: Values, fixings: Array) -> Array:
    apart = np.abs(fixings[..., None] - fixings[..., None, :])
    return np.asarray(np.exp(-along(values, ["decorrelation"], apart)[0] * apart))


def options(values: Values, contracts: Swaptions, discount: Discount, _: Accuracy) -> Vector:
    """Rebonato's formula, with the swap rate's exact sensitivities. For one period it is Black's, and exact."""
    factors, fixings, expiry = discount(contracts.times), contracts.times[:, :-1], contracts.expiry[:, None]
    frozen, periods = Frozen.of(contracts, factors), np.diff(contracts.times)
    (shift,) = along(values, ["shift"], fixings)
    moves = 1 - (1 - periods * shift) * factors[:, 1:] / factors[:, :-1]  # of a log growth, by its rate's log
    moves = np.where(periods > 0, np.where((moves > 0) | (expiry == 0), moves, np.nan), 0)
    roots, weights = _TO_EXPIRY  # of the share of the time that is left, which packs nodes where volatility bends
    ahead = (fixings - expiry)[:, None] + (expiry * roots**2)[..., None]
    each = (frozen.weights * moves)[:, None] * _volatility(values, ahead)
    variance = ((each @ _correlations(values, fixings) * each).sum(axis=2) * (2 * roots * weights) * expiry).sum(axis=1)
    return frozen.options(contracts.sign, np.maximum(variance, 0), values["shift"])


def walk(values: Values, discount: Discount, plan: Plan) -> Walk:
    """In the measure of the rolling deposit, by log steps whose drift is the mean of those at both ends."""
    tenor = merged(divided(plan.dates[:2], PERIOD), plan.dates)
    times, fixings, periods = plan.grid(PACE, tenor), tenor[:-1], np.diff(tenor)[:, None]
    factors, base = discount(tenor)[:, None], 1 - periods * values["shift"]
    today = factors[:-1] / factors[1:] - base  # each shifted rate times its period
    today = np.where((today > 0) | (fixings[:, None] == 0), today, np.nan)
    correlations, steps = _correlations(values, fixings), []
    for start, end in itertools.pairwise(times):
        first, (shares, weights) = unbegun(fixings, start), _IN_A_STEP
        vols = _volatility(values, fixings[first:, None] - start - shares * (end - start))
        sizes = np.copysign(np.sqrt((vols**2 * weights).sum(axis=1) * (end - start)), (vols * weights).sum(axis=1))
        steps.append((first, sizes[:, None]))
    root = root_of(correlations) if values["decorrelation"] else np.ones((len(fixings), 1))

    def states(noise: Noise) -> Iterator[Matrix]:
        yield (state := np.repeat(today, noise.size, axis=1))
        for (first, sizes), normals in zip(steps, noise.normals, strict=True):
            live, pull = state[first:], np.tril(sizes * correlations[first:, first:] * sizes.T)
            drift = pull @ (live / (base[first:] + live))
            live *= np.exp((sizes * root[first:]) @ normals + drift - sizes**2 / 2)
            live *= np.exp((pull @ (live / (base[first:] + live)) - drift) / 2)
            np.minimum(live, 1e100, out=live)  # a lognormal rate can explode, and its bonds are then worthless
            yield state

    def bonds(_: int, maturities: Vector) -> Callable[[Matrix], Matrix]:
        """Rates that have fixed are those that the deposit earned."""
        spanned = np.arange(len(periods)) < places(tenor, maturities)[:, None]
        return lambda state: np.exp(-1.0 * spanned @ np.log(base + state))

    return Walk(times, root.shape[1], states, bonds)


def guess(vol: float, rate: float, pick: Pick) -> dict[str, float]:
    level = vol / max(rate, 0.005)
    hump = {"vol_a": level * pick(-0.3, 0.5), "vol_b": level * pick(0, 0.8), "vol_c": pick(0.2, 1.5)}
    return {"sigma": level * pick(0.5, 1), **hump, "decorrelation": pick(0.01, 0.2), "shift": pick(0, 0.02)}


LMM = RateModel(
    "lmm",
    PARAMETERS,
    guess,
    options,
    "rebonato",
    walk,
    exact_for=("cap", "floor"),
    failure=NOT_LOGNORMAL,
    seconds=(5e-5, 3),
)
