"""Prices under the three models of pricing/rates/affine.py. A parameter that is NaN is not given."""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pricing.batch import Accuracy
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.paths import SquareRoot, quadratic_exponential
from pricing.models.model import Pick, Quantity, Span
from pricing.rates.affine import PARAMETERS, Affine, DoubleGamma, StochasticVolatility, Unusable, dynamics
from pricing.rates.contracts import Discount, Swaptions
from pricing.rates.gaussian import by_quadrature
from pricing.rates.jamshidian import payments
from pricing.rates.models.model import RATE, REVERSION, RateModel, Values
from pricing.rates.quoted import Array
from pricing.rates.transforms import by_transform, on_a_line
from pricing.rates.walks import SAME_DAY, Noise, Plan, Walk, merged, root_of

MOST_POINTS = 4096  # of a transform that are solved together, each up to the latest of their expiries
INFINITE = "the variance is so volatile that the price is infinite, or its transform cannot be inverted"
_NEEDED = ("kappa11", "sigma11", "kappa", "lambda", "v_delta", "v_gamma", "eta")
_SPANS = {
    **dict.fromkeys(("a_r", "x", "b_gamma"), Span(-0.3, RATE.span.high, 0.01)),
    **{"b_r": Span(-5, 5, 1), "kappa": REVERSION.span, "sigma": Span(-1, 1, 0.001), "rho": Span(-0.999, 0.999, 1)},
    **dict.fromkeys(("v", "theta"), Span(0.01, 25, 0.1)),
    **dict.fromkeys(("lambda", "v_delta", "v_gamma", "eta"), Span(0.001, 1e4, 0.1)),
}


def _alike(name: str, values: Values, count: int) -> Iterator[tuple[Affine, Array]]:
    """The dynamics of each distinct set of values that has any, and its rows."""
    names = [one.name for one in PARAMETERS[name]]
    table = np.column_stack([np.broadcast_to(values[one], count) for one in names]).astype(float)
    rows: dict[bytes, list[int]] = {}
    for row, own in enumerate(table):
        rows.setdefault(own.tobytes(), []).append(row)
    for chosen in rows.values():
        try:
            yield dynamics(name, dict(zip(names, table[chosen[0]].tolist(), strict=True))), np.array(chosen)
        except Unusable:
            continue


def curve(name: str, values: Values, times: Array) -> Array:
    each = np.atleast_1d(times)
    out = np.full(each.shape, np.nan)
    for model, rows in _alike(name, values, len(each)):
        with contextlib.suppress(Unusable):
            out[rows] = model.transform(each[rows])
    return out.reshape(times.shape)


def _covariance(model: Affine, t: Array) -> Array:
    """Of the factors at each time, with a variance of 1."""
    from scipy.linalg import expm

    size = len(model.x0)
    whole = np.zeros((size**2 + 1, size**2 + 1))
    whole[:-1, :-1] = -np.kron(model.reversion, np.eye(size)) - np.kron(np.eye(size), model.reversion)
    whole[:-1, -1] = (model.sigma @ model.sigma.T).ravel()
    distinct, places = np.unique(t, return_inverse=True)
    return np.asarray(expm(distinct[:, None, None] * whole)[places, :-1, -1].reshape(-1, size, size))


def _options(model: Affine, contracts: Swaptions, accuracy: Accuracy) -> Vector:
    amounts, bonds = payments(contracts), model.exponents(contracts.times - contracts.expiry[:, None])
    worth = amounts * model.transform(contracts.times)
    if type(model) is Affine:
        return by_quadrature(contracts.sign, worth, bonds.b @ root_of(_covariance(model, contracts.expiry)), accuracy)

    def cumulants(rows: Array, u: Array) -> Array:
        out, order = np.empty(u.shape[:-1], complex), np.argsort(contracts.expiry[rows], kind="stable")
        for own in np.array_split(order, min(math.ceil(out.size / MOST_POINTS), len(rows))):
            distinct, places = np.unique(contracts.expiry[rows[own]], return_inverse=True)
            found = model.exponents(distinct, u[own, ..., :-1], u[own, ..., -1])
            a, b, c = (part[places, np.arange(len(own))] for part in found)
            out[own] = a + b @ model.x0 + c * model.v0
        return out

    loads = np.concatenate([bonds.b, bonds.c[..., None]], axis=-1)
    return by_transform(contracts.sign, worth, amounts * np.exp(bonds.a), loads, cumulants, on_a_line, accuracy)


def options(name: str, values: Values, contracts: Swaptions, _: Discount, accuracy: Accuracy) -> Vector:
    out = np.full(len(contracts.sign), np.nan)
    periods = (np.diff(contracts.times) > 0).sum(axis=1) * (name != "affine")  # a transform would pay for padding
    for model, rows in _alike(name, values, len(out)):
        for own in (rows[periods[rows] == count] for count in np.unique(periods[rows])):
            with contextlib.suppress(Unusable):
                out[own] = _options(model, contracts.take(own), accuracy)
    return out


def _slopes(model: Affine) -> Matrix:
    """The drift of the state, which is x, the integral of the rate, and 1."""
    size = len(model.x0)
    slopes = np.zeros((size + 2, size + 2))
    slopes[:size, :size], slopes[:size, -1] = -model.reversion, -model.b_gamma
    slopes[size, :size], slopes[size, -1] = model.b_r, model.a_r
    return slopes


def _start(model: Affine, size: int) -> tuple[Matrix, Vector]:
    return np.repeat(np.append(model.x0, [0.0, 1.0])[:, None], size, axis=1), np.full(size, model.v0)


def _diffused(model: Affine, times: Vector, noise: Noise) -> Iterator[tuple[Matrix, Vector]]:
    """The drift is exact, and a step's shock comes at its middle. The variance takes Andersen's step."""
    from scipy.linalg import expm

    (state, variance), size, slopes = _start(model, noise.size), len(model.x0), _slopes(model)
    half_flow = functools.cache(lambda dt: expm(slopes * dt / 2))
    integral, shock = np.empty((2, noise.size))
    yield state, variance
    for dt, normals in zip(np.diff(times).round(12).tolist(), noise.normals, strict=True):
        half = half_flow(dt)
        loads = half[:, :size] @ model.sigma
        if isinstance(model, StochasticVolatility):
            process = SquareRoot(model.kappa, model.theta, model.lambda_, dt)
            quadratic_exponential(process, normals[-1], variance, integral, shock)
            rho = model.rho[:, None]
            apart = np.eye(size) - rho * rho.T / (1 + math.sqrt(max(1 - (rho**2).sum(), 0)))
            moves = np.column_stack([loads @ apart, loads @ rho]) @ np.vstack([normals[:-1] * np.sqrt(integral), shock])
        else:
            moves = loads * math.sqrt(dt) @ normals
        yield (state := half @ half @ state + moves), variance


def _stepped(model: DoubleGamma, times: Vector, noise: Noise) -> Iterator[tuple[Matrix, Vector]]:
    """The model's own steps. At a time within one, the state has gone that share of the way."""
    (state, later), size, slopes, taken = _start(model, noise.size), len(model.x0), _slopes(model), 0
    yield state, later
    for (start, end), normals in zip(itertools.pairwise(times), noise.normals, strict=True):
        if start > taken * model.step - SAME_DAY:
            stream, before, drift = noise.stream(taken := taken + 1), later, slopes @ state
            later = stream.gamma(model.lambda_ * before + stream.gamma(model.gamma) / model.eta) / model.delta
        state = state + drift * (end - start)
        state[:size] += model.sigma @ normals * np.sqrt(later * (end - start))
        yield state, later + (taken - end / model.step) * (before - later)


def walk(name: str, values: Values, _: Discount, plan: Plan) -> Walk:
    model = dynamics(name, values)
    if isinstance(model, DoubleGamma):
        times = merged(plan.stops, np.arange(0, plan.stops[-1], model.step))
        states = functools.partial(_stepped, model, times)
    else:
        states = functools.partial(_diffused, model, times := plan.grid(0.5))

    def bonds(place: int, maturities: Vector) -> Callable[[tuple[Matrix, Vector]], Matrix]:
        a, b, c = model.exponents(np.maximum(maturities - times[place], 0))
        loads = np.column_stack([b, -np.ones(len(a)), a])
        return lambda state: np.exp(loads @ state[0] + c[:, None] * state[1])

    return Walk(times, len(model.x0) + isinstance(model, StochasticVolatility), states, bonds)


def fault(name: str, values: Values) -> str:
    try:
        dynamics(name, values)
    except Unusable as error:
        return str(error)
    return ""


def guess(name: str, vol: float, rate: float, pick: Pick) -> dict[str, float]:
    """Of one factor, and a variance near 1."""
    found = {"a_r": rate + pick(0.002, 0.04), "x1": pick(-0.04, 0), "kappa11": pick(0.02, 0.6)}
    found["sigma11"] = vol * pick(0.5, 2)
    if name == "affine_sv":
        found |= {"v0": pick(0.5, 1.5), "kappa": pick(0.2, 2), "lambda": pick(0.2, 1.2), "rho1": pick(-0.5, 0.5)}
    if name == "affine_double_gamma":
        delta, eta, speed = pick(200, 1000), pick(1, 4), pick(0.002, 0.01)
        found |= {"lambda": delta * (1 - speed), "v_delta": delta, "v_gamma": delta * speed * eta, "eta": eta}
    return found


def _input(one: Quantity) -> Quantity:
    span = _SPANS.get(one.name.rstrip("0123"), Span(one.low, one.high, 0.01))
    return replace(one, span=span, default=None if one.name in _NEEDED else math.nan)


def _model(name: str, method: str, seconds: tuple[float, float]) -> RateModel:
    return RateModel(
        name,
        tuple(map(_input, PARAMETERS[name])),
        functools.partial(guess, name),
        functools.partial(options, name),
        method,
        functools.partial(walk, name),
        functools.partial(curve, name),
        volatilities=("sigma11", "sigma22", "sigma33"),
        fault=functools.partial(fault, name),
        failure=INFINITE,
        seconds=seconds,
    )


AFFINE = _model("affine", "quadrature", (2e-3, 0.5))
AFFINE_SV = _model("affine_sv", "transform", (0.1, 1))
AFFINE_DOUBLE_GAMMA = _model("affine_double_gamma", "transform", (0.3, 20))
