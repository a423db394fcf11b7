"""The three affine term-structure models, under the risk-neutral measure.

The short rate is a_r + b_r'x, and dx = (-b_gamma - K x) dt + Sigma sqrt(v) dW. K and Sigma are lower triangular,
with the entries `kappa21`, `sigma21` and so on. The models differ in the variance v.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pricing.models.model import Quantity

Array = NDArray[Any]
MOST_FACTORS = 3
_EACH = range(1, MOST_FACTORS + 1)
_LOWER = [f"{row}{column}" for row in _EACH for column in range(1, row + 1)]
_FACTORS = (
    Quantity("a_r", -10, 10),
    *(Quantity(f"{stem}{factor}", -1e4, 1e4) for stem in ("b_r", "b_gamma", "x") for factor in _EACH),
    *(Quantity(f"kappa{entry}", 0 if entry[0] == entry[1] else -100, 100) for entry in _LOWER),
    *(Quantity(f"sigma{entry}", -100, 100) for entry in _LOWER),
)
_V0 = Quantity("v0", 0, 1e4)
PARAMETERS: dict[str, tuple[Quantity, ...]] = {
    "affine": _FACTORS,
    "affine_sv": (
        *_FACTORS,
        *(_V0, Quantity("kappa", 0, 100), Quantity("theta", 0, 1e4), Quantity("lambda", 0, 100)),
        *(Quantity(f"rho{factor}", -1, 1) for factor in _EACH),
    ),
    "affine_double_gamma": (
        *_FACTORS,
        *(_V0, Quantity("lambda", 0, 1e12), Quantity("v_delta", 1e-12, 1e12)),
        *(Quantity("v_gamma", 0, 1e12), Quantity("eta", 1e-12, 1e12), Quantity("step", 1e-3, 1)),
    ),
}
_NEEDED = {
    "affine": (),
    "affine_sv": ("kappa", "lambda"),
    "affine_double_gamma": ("lambda", "v_delta", "v_gamma", "eta"),
}
DAILY = 1 / 252


class Unusable(ValueError):
    """Parameters that are missing or do not go together, or at which an expectation is infinite."""


class Exponents(NamedTuple):
    """Of exp(a + b'x + c v). Each has the axes of the times, then those of u and w; `b` ends in the factors'."""

    a: Array
    b: Array
    c: Array

    def at(self, x: Array, v: float) -> Array:
        return np.asarray(np.exp(self.a + self.b @ x + self.c * v))


@dataclass(frozen=True, eq=False)
class Affine:
    """With constant volatility: v is 1."""

    a_r: float
    b_r: Array
    b_gamma: Array
    reversion: Array  # K
    sigma: Array
    x0: Array
    v0: float

    def exponents(self, times: ArrayLike, u: ArrayLike = 0.0, w: ArrayLike = 0.0) -> Exponents:
        """E[exp(-integral of r) exp(u'x + w v)] at each of the times, as a function of the state at time 0.

        u ends in an axis for the factors, and its others broadcast with those of w. Both may be complex.
        """
        loads, weights = np.asarray(u) + np.zeros(len(self.b_r)), np.asarray(w)
        shape = np.broadcast_shapes(loads.shape[:-1], weights.shape)
        zeros = np.zeros(shape, np.result_type(loads, weights))
        distinct, places = np.unique(np.asarray(times, float), return_inverse=True)
        parts = self._solve(distinct, (loads + zeros[..., None]).reshape(zeros.size, -1), (weights + zeros).ravel())
        return Exponents(*(part.reshape(len(distinct), *shape, *part.shape[2:])[places] for part in parts))

    def transform(self, times: ArrayLike, u: ArrayLike = 0.0, w: ArrayLike = 0.0) -> Array:
        """From today's state. With neither u nor w, these are the prices of bonds."""
        return self.exponents(times, u, w).at(self.x0, self.v0)

    def _solve(self, times: Array, u: Array, w: Array) -> Exponents:
        """z = (b, 1) and z z' solve linear equations, and the slope of a is linear in z z'. So nothing is divided."""
        from scipy.linalg import expm

        size = len(self.b_r) + 1
        flow, slope, unit = np.zeros((size, size)), np.zeros((size, size)), np.eye(size)
        flow[:-1] = -np.column_stack([self.reversion.T, self.b_r])
        slope[:-1, :-1], slope[-1] = self.sigma @ self.sigma.T / 2, -np.append(self.b_gamma, self.a_r)
        whole = np.zeros((size**2 + 1, size**2 + 1))
        whole[:-1, :-1], whole[-1, :-1] = np.kron(flow, unit) + np.kron(unit, flow), slope.ravel()
        forms = expm(times[:, None, None] * whole)[:, -1, :-1].reshape(-1, size, size)
        z = np.column_stack([u, np.ones(len(u))])
        b = z @ expm(times[:, None, None] * flow)[:, :-1].transpose(0, 2, 1)
        return Exponents(((z @ forms) * z).sum(axis=2), b, np.tile(w, (len(times), 1)))


@dataclass(frozen=True, eq=False)
class StochasticVolatility(Affine):
    """dv = kappa (theta - v) dt + lambda sqrt(v) dZ, where Z has the correlations rho with W."""

    kappa: float
    theta: float
    lambda_: float
    rho: Array

    def _solve(self, times: Array, u: Array, w: Array) -> Exponents:
        from scipy.integrate import solve_ivp

        def slopes(_: float, flat: Array) -> Array:
            state = flat.reshape(len(w), -1)
            b, c = state[:, 1:-1], state[:, -1]
            shocks = b @ self.sigma
            of_a = self.kappa * self.theta * c - self.a_r - b @ self.b_gamma
            of_c = (shocks**2).sum(axis=1) / 2 + c * (
                self.lambda_ * (shocks @ self.rho + self.lambda_ * c / 2) - self.kappa
            )
            return np.column_stack([of_a, -self.b_r - b @ self.reversion, of_c]).ravel()

        states = np.column_stack([np.zeros(len(w)), u, w])[None]
        if times[-1] > 0:
            with np.errstate(all="ignore"):
                path = solve_ivp(slopes, (0, times[-1]), states.ravel(), "DOP853", times, rtol=1e-11, atol=1e-13)
            if not path.success:
                raise Unusable(_INFINITE.format(times[-1]))
            states = path.y.T.reshape(len(times), len(w), -1)
        return Exponents(states[..., 0], states[..., 1:-1], states[..., -1])


@dataclass(frozen=True, eq=False)
class DoubleGamma(Affine):
    """In steps: y ~ Gamma(gamma, rate eta) and v' ~ Gamma(lambda v + y, rate delta). Then x takes an Euler step with
    the variance v'. The rate at a step's start holds throughout it. Between steps the exponents are linear in time."""

    lambda_: float
    delta: float
    gamma: float
    eta: float
    step: float

    def _solve(self, times: Array, u: Array, w: Array) -> Exponents:
        from scipy.special import log1p  # NumPy's loses the digits of small complex numbers

        now = after = Exponents(np.zeros_like(w), u, w)
        found, taken = [], 0
        for steps in np.round(times / self.step, 9).tolist():
            while taken < steps:
                now, (a, b, c) = after, after
                share = (c + ((b @ self.sigma) ** 2).sum(axis=1) * (self.step / 2)) / self.delta
                if share.real.max() >= -math.expm1(-self.eta):
                    raise Unusable(_INFINITE.format(times[-1]))
                log = log1p(-share)
                a = a - (self.a_r + b @ self.b_gamma) * self.step - self.gamma * log1p(log / self.eta)
                after = Exponents(a, b - (self.b_r + b @ self.reversion) * self.step, -self.lambda_ * log)
                taken += 1
            found.append([end + (taken - steps) * (start - end) for start, end in zip(now, after, strict=True)])
        return Exponents(*map(np.array, zip(*found, strict=True)))


_INFINITE = "the variance is so volatile that a price is infinite within {:.3g} years"


def dynamics(model: str, values: Mapping[str, float]) -> Affine:
    """From flat parameters, each in its range; one that is NaN is not given.

    There is a factor for each of `kappa11`, `kappa22` and `kappa33` that is given, and it needs its diagonal sigma.
    Unless given, b_r and theta are 1, v0 is the variance's long-run mean, a step is 1/252 years, and the rest is 0.
    """
    given = {
        one.name: float(values[one.name]) for one in PARAMETERS[model] if not math.isnan(values.get(one.name, math.nan))
    }
    each = range(1, max((factor for factor in _EACH if f"kappa{factor}{factor}" in given), default=1) + 1)
    diagonals = [f"{stem}{factor}{factor}" for factor in each for stem in ("kappa", "sigma")]
    if lacking := [name for name in (*diagonals, *_NEEDED[model]) if name not in given]:
        raise Unusable(f"{model} needs {', '.join(lacking)}")
    for name, value in given.items():
        if value and (factor := int(name.lstrip("abcdefghijklmnopqrstuvwxyz_")[:1] or 0)) > len(each):
            raise Unusable(f"{name} is of factor {factor}, which needs kappa{factor}{factor}")

    def vector(stem: str, default: float = 0.0) -> Array:
        return np.array([given.get(f"{stem}{factor}", default) for factor in each])

    reversion, sigma = (np.array([vector(f"{stem}{row}") for row in each]) for stem in ("kappa", "sigma"))
    factors = (given.get("a_r", 0.0), vector("b_r", 1.0), vector("b_gamma"), reversion, sigma, vector("x"))
    if model == "affine":
        return Affine(*factors, 1.0)
    if model == "affine_sv":
        theta, rho = given.get("theta", 1.0), vector("rho")
        if rho @ rho > 1 + 1e-12:
            raise Unusable(f"the squares of rho1 to rho{len(each)} must sum to at most 1, not {rho @ rho:g}")
        return StochasticVolatility(*factors, given.get("v0", theta), given["kappa"], theta, given["lambda"], rho)
    lambda_, delta, gamma, eta = (given[name] for name in _NEEDED[model])
    if "v0" not in given and lambda_ >= delta:
        raise Unusable("the variance has no long-run mean unless lambda is below v_delta, so v0 is needed")
    v0 = given["v0"] if "v0" in given else gamma / eta / (delta - lambda_)
    return DoubleGamma(*factors, v0, lambda_, delta, gamma, eta, given.get("step", DAILY))
