"""Discrete HJM: a forward rate that is tau years ahead has the volatility sigma exp(-kappa tau) g(f) loadings(tau).

g is 1, the root of f, or the lesser of f and `cutoff`. Time and maturity share a lattice of quarters, and tau is the
number of quarters between them. `loadings`, if among the values, has rows of a tau and a loading on each factor.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pricing.batch import Accuracy
from pricing.kernels.jit import Matrix, Vector
from pricing.models.model import VOLATILITY, Pick, Quantity, Span
from pricing.rates.contracts import Discount, Swaptions
from pricing.rates.frozen import Frozen
from pricing.rates.gaussian import by_quadrature
from pricing.rates.jamshidian import present_values
from pricing.rates.models.cir import CIR
from pricing.rates.models.model import NORMAL_VOLATILITY, REVERSION, RateModel, Values, along
from pricing.rates.quoted import Array
from pricing.rates.walks import SAME_DAY, Noise, Plan, Walk, merged, places, unbegun

QUARTER = 0.25
PACE = 1 / 12  # of a short rate's steps
NEGATIVE = "this volatility needs forward rates above zero; use hjm_normal"
DECAY = replace(REVERSION, high=100, default=0)
CUTOFF = Quantity("cutoff", 1e-6, 100, unusual=1.01, span=Span(0.01, 1, 0.1), default=1)

Scale = Callable[[Array, Array | float], Array]  # g, of forward rates and the cutoff
SCALES: dict[str, Scale] = {
    "hjm_normal": lambda forwards, _: np.ones_like(forwards),
    "hjm_sqrt": lambda forwards, _: np.sqrt(np.maximum(forwards, 0)),
    "hjm_lognormal": lambda forwards, cutoff: np.clip(forwards, 0, cutoff),
}


def size_of(loadings: Matrix) -> float:
    """The volatility that they give as they stand, as a root mean square over their rows."""
    return math.sqrt((loadings[:, 1:] ** 2).sum(axis=1).mean())


def _loadings(values: Values, lags: Array) -> Array:
    """At lags in quarters, with a last axis for the factors. They are scaled to a size of 1."""
    if (given := values.get("loadings")) is None:
        return np.ones((*lags.shape, 1))
    each = [np.interp(lags * QUARTER, given[:, 0], one) for one in given.T[1:]]
    return np.asarray(np.stack(each, axis=-1) / size_of(given))


def _quarter(times: Array) -> Array:
    return np.asarray(np.floor((times + SAME_DAY) / QUARTER))


def _growths(name: str, values: Values, contracts: Swaptions, discount: Discount) -> Array:
    """For each period of each contract, the loadings of its log growth on the shocks up to expiry, with g frozen."""
    sigma, kappa, cutoff = along({"cutoff": 1.0, **values}, ("sigma", "kappa", "cutoff"), contracts.times)
    cells, last = np.arange(int(_quarter(contracts.times.max())) + 1), _quarter(contracts.expiry)[:, None]
    steps, edges = cells[: int(last.max()) + 1], np.append(cells, len(cells)) * QUARTER
    overlaps = np.diff(np.clip(contracts.times[..., None] - edges[:-1], 0, QUARTER), axis=1)
    by_cell = sigma * np.exp(-kappa * QUARTER * np.maximum(cells - last, 0))
    if name != "hjm_normal":
        forwards = -np.diff(np.log(discount(np.tile(edges, (len(last), 1))))) / QUARTER
        by_cell = by_cell * np.where((forwards <= 0) & overlaps.any(axis=1), np.nan, SCALES[name](forwards, cutoff))
    by_step = np.sqrt(np.clip(contracts.expiry[:, None] - steps * QUARTER, 0, QUARTER))
    by_step = by_step * np.exp(-kappa * QUARTER * np.maximum(last - steps, 0))
    loadings = _loadings(values, cells[:, None] - steps)
    growths = (overlaps * by_cell[:, None]) @ loadings.reshape(len(cells), -1)
    return np.asarray(growths * np.repeat(by_step, loadings.shape[-1], axis=1)[:, None])


def options(name: str, values: Values, contracts: Swaptions, discount: Discount, accuracy: Accuracy) -> Vector:
    """Exact for a normal volatility. Otherwise the swap rate has its frozen variance, and about the skew of g."""
    growths = _growths(name, values, contracts, discount)
    if name == "hjm_normal":
        loadings = np.pad(np.cumsum(growths, axis=1), ((0, 0), (1, 0), (0, 0)))
        return by_quadrature(contracts.sign, present_values(contracts, discount), loadings, accuracy)
    frozen = Frozen.of(contracts, discount(contracts.times))
    variance = (np.einsum("nk,nkd->nd", frozen.weights, growths) ** 2).sum(axis=1)
    shift = frozen.forward if name == "hjm_sqrt" else np.where(frozen.forward < values["cutoff"], 0.0, 10.0)
    return frozen.options(contracts.sign, variance, shift)


def walk(name: str, values: Values, discount: Discount, plan: Plan) -> Walk:
    """The drift is that of the discrete model, so that every bond over the bank account is exactly a martingale."""
    edges = merged(np.arange(0, plan.dates[-1], QUARTER), plan.dates)
    times = plan.grid(PACE, edges)
    widths, cells = np.diff(edges)[:, None], _quarter(edges[:-1])
    today = -np.diff(np.log(discount(edges)))[:, None]  # each cell's forward rate times its width
    today = today if name == "hjm_normal" else np.where(today > 0, today, np.nan)

    def volatilities(first: int, dt: float) -> Matrix:
        """Over a step, of the cells that have not begun, but for g."""
        lags = (cells[first:] - cells[first - 1])[:, None]
        size = values["sigma"] * np.exp(-values["kappa"] * QUARTER * lags) * widths[first:] * math.sqrt(dt)
        return np.asarray(size * _loadings(values, lags[:, 0]))

    def states(noise: Noise) -> Iterator[Matrix]:
        yield (state := np.repeat(today, noise.size, axis=1))
        for first, dt, normals in zip(unbegun(edges[:-1], times[:-1]), np.diff(times), noise.normals, strict=True):
            later, own = state[first:], volatilities(first, dt)
            drift = np.tril(own @ own.T) - np.diag((own**2).sum(axis=1)) / 2
            if name == "hjm_normal":
                later += own @ normals + drift.sum(axis=1, keepdims=True)
            else:
                scale = SCALES[name](later / widths[first:], values.get("cutoff", 1.0))
                later += scale * (own @ normals + drift @ scale)
            yield state

    def bonds(_: int, maturities: Vector) -> Callable[[Matrix], Matrix]:
        """Past cells keep the rates that the bank account earned."""
        spanned = np.arange(len(widths)) < places(edges, maturities)[:, None]
        return lambda state: np.exp(-1.0 * spanned @ state)

    return Walk(times, _loadings(values, np.zeros(1)).shape[-1], states, bonds)


def guess(name: str, vol: float, rate: float, pick: Pick) -> dict[str, float]:
    sigma = vol / float(SCALES[name](np.array(max(rate, 0.005)), 1.0)) * pick(0.7, 2)
    return {"sigma": sigma, "kappa": pick(0.01, 0.3)}


def _model(name: str, sigma: Quantity, *others: Quantity) -> RateModel:
    parts = partial(guess, name), partial(options, name), "quadrature", partial(walk, name)
    model = RateModel(name, (sigma, DECAY, *others), *parts, seconds=(3e-4, 2), takes_loadings=True)
    return model if name == "hjm_normal" else replace(model, method="frozen_forwards", exact_for=(), failure=NEGATIVE)


HJM_NORMAL = _model("hjm_normal", NORMAL_VOLATILITY)
HJM_SQRT = _model("hjm_sqrt", CIR.parameters[-1])
HJM_LOGNORMAL = _model("hjm_lognormal", VOLATILITY, CUTOFF)
