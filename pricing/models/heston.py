"""dS = (r - q) S dt + sqrt(v) S dW, dv = kappa (theta - v) dt + sigma sqrt(v) dZ, with dW dZ = rho dt and v(0) = v0."""

import math
from collections.abc import Mapping

import numpy as np

from pricing.batch import Batch
from pricing.kernels.complex_lanes import Complex, plus, scaled
from pricing.kernels.jit import Vector, inline, kernel
from pricing.kernels.paths import SquareRoot, lognormal
from pricing.kernels.points import Points, put, take
from pricing.kernels.square_root import LEAST_KAPPA, riccati
from pricing.models.model import Factor, Model, Pick, Quantity, Shift, Span
from pricing.simulation.steps import Move, Paths, Row, Walk, square_root

KAPPA = Quantity("kappa", 0, 1000, span=Span(0.001, 100, 0.1))
LEAST_VARIANCE = 1e-8
WANDERS = 5.0  # standard deviations of the volatility that a grid spans


@inline
def diffusion(s: Complex, t: float, v0: float, kappa: float, theta: float, sigma: float, rho: float) -> Complex:
    b = plus(scaled(s, -rho * sigma), max(kappa, LEAST_KAPPA))
    # By powers of s, because the squares cancel as rho nears 1 or -1.
    d_squared = s * plus(scaled(s, -sigma * sigma * (1 - rho) * (1 + rho)), sigma * (sigma - 2 * kappa * rho))
    return riccati(s * plus(s, -1.0), b, plus(d_squared, kappa * kappa), t, v0, kappa * theta, sigma)


@kernel
def log_moments(parameters: Vector, points: Points) -> None:
    t, v0, kappa, theta, sigma, rho = parameters
    put(points, diffusion(take(points), t, v0, kappa, theta, sigma, rho))


def shift_volatility(batch: Batch, shift: Shift) -> Batch:
    """Today's volatility and the long-run one both move, so that the whole surface does."""
    moved = {name: np.maximum(np.sqrt(batch[name]) + shift, 0) ** 2 for name in ("v0", "theta")}
    # Squaring a root would not give back the same variance.
    return batch.replace(**{name: np.where(shift == 0, batch[name], variance) for name, variance in moved.items()})


def guess(vol: float, _: float, pick: Pick) -> dict[str, float]:
    return {
        "v0": vol**2 * pick(0.4, 2),
        "kappa": pick(0.4, 10),
        "theta": vol**2 * pick(0.5, 3),
        "sigma": vol * pick(1, 10),
        "rho": pick(-0.95, 0.35),
    }


def variance_factor(row: Mapping[str, float], shares: Vector) -> Factor:
    """Nodes are nearly even in the volatility, which packs them where the variance can touch zero."""
    v0, kappa, theta, sigma, t = (row[name] for name in ("v0", "kappa", "theta", "sigma", "t"))
    memory = -math.expm1(-kappa * t) / kappa if kappa * t > 1e-9 else t
    usual = max(theta + (v0 - theta) * memory / t, LEAST_VARIANCE)
    wander, top = sigma * math.sqrt(memory) / 2, math.sqrt(max(v0, theta + (v0 - theta) * math.exp(-kappa * t), usual))
    width = math.sqrt(usual)
    nodes = (width * np.sinh(shares * math.asinh((1.3 * top + WANDERS * wander) / width))) ** 2
    high = (math.sqrt(usual) + 1.5 * wander) ** 2
    return Factor(nodes, v0, nodes, kappa * (theta - nodes), sigma * np.sqrt(nodes), row["rho"], usual, high)


def step(row: Row, paths: Paths, move: Move, leverage: Vector | None = None) -> None:
    process = SquareRoot(row["kappa"], row["theta"], row["sigma"], move.dt)
    integral, shock = square_root(process, paths.factors[0], move.normals[1], move)
    if leverage is not None:
        integral, shock = integral * leverage**2, shock * leverage
    paths.diffusion, paths.noise = integral.copy(), integral
    lognormal(row["rho"], move.normals[0], integral, shock, paths.logs)


def has_a_second_moment(row: Row) -> bool:
    """At every time. It is enough that the variance's Riccati equation has a real root."""
    pull = row["kappa"] - 2 * row["rho"] * row["sigma"]
    return (pull > 0 and pull**2 >= 2 * row["sigma"] ** 2) or row["sigma"] * row["t"] < 0.5


WALK = Walk(
    step,
    2,
    lambda row: (row["v0"],),
    exact=False,
    has_forward=has_a_second_moment,
    schemes=("full_truncation", "exact"),
)

HESTON = Model(
    "heston",
    (
        Quantity("v0", 0, 100, unusual=1, implausible=9, span=Span(1e-6, 25, 1e-3)),
        KAPPA,
        Quantity("theta", 0, 100, unusual=1, implausible=9, span=Span(1e-6, 25, 1e-3)),
        Quantity("sigma", 0, 100, unusual=5, implausible=15, span=Span(0.001, 25, 0.1)),
        Quantity("rho", -1, 1, span=Span(-0.999, 0.999, 1)),
    ),
    shift_volatility,
    guess,
    log_moments,
    feller=("kappa", "theta", "sigma"),
    second_factor=variance_factor,
    walk=WALK,
)
