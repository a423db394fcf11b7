"""What a model's step works on, and the steps of the processes that models share."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.kernels import paths as kernels
from pricing.kernels.jit import Vector
from pricing.kernels.paths import SquareRoot
from pricing.simulation.samplers import Stream

SCHEMES = ("auto", "euler", "milstein", "runge_kutta", "full_truncation", "exact")
ON_THE_SPOT = ("euler", "milstein", "runge_kutta")
ABSORBED = -300.0  # the log growth of a spot that has reached zero
WILDEST = 0.3  # deviation in a step, beyond which a local volatility can take the spot to zero

Row = Mapping[str, float]
Function = Callable[[Vector], Vector]


@dataclass
class Paths:
    """A block of them, at one time."""

    logs: Vector  # of the spot over its forward
    factors: list[Vector]
    noise: Vector | float = 0.0  # the variance that the first normal stood for in the last step
    diffusion: Vector | float = 0.0  # all the variance of that step that was no jump
    is_wild: NDArray[np.bool_] | bool = False  # whether that step was normal in the spot itself, not in its logarithm


class Move(NamedTuple):
    """One step's draws. The first normal moves the spot alone."""

    start: float
    dt: float
    normals: list[Vector]
    stream: Stream  # of any other draws
    scheme: str
    local_variance: Function  # at these logs


class Walk(NamedTuple):
    """How a model is simulated."""

    step: Callable[[Row, Paths, Move], None]
    drivers: int = 1
    start: Callable[[Row], tuple[float, ...]] = lambda _: ()  # of the factors
    exact: bool = True  # for a step of any length
    scales: bool = True  # whether paths from another spot are these times a factor
    conditions: bool = True  # whether the log spot is linear in the first normal
    has_forward: Callable[[Row], bool] = lambda _: True  # as its mean, and with a finite variance
    schemes: tuple[str, ...] = ()  # beside "auto"


def diffused(scheme: str, x: Vector, drift: Function, volatility: Function, dt: float, z: Vector) -> Vector:
    """A step of dx = drift dt + volatility dW. Runge and Kutta's is Milstein's with no derivative."""
    noise, root = volatility(x), math.sqrt(dt)
    ahead = x + drift(x) * dt
    if scheme == "euler":
        return ahead + noise * root * z
    if scheme == "milstein":
        nudge = 1e-5
        change = (volatility(x + nudge * noise) - volatility(x - nudge * noise)) / (2 * nudge)
    else:
        change = (volatility(ahead + noise * root) - noise) / root
    return ahead + noise * root * z + change * dt * (z * z - 1) / 2


def reverted(x: Vector, speed: float, sigma: float, dt: float, z: Vector) -> Vector:
    """The exact step of an Ornstein-Uhlenbeck process around zero."""
    return x * math.exp(-speed * dt) + sigma * math.sqrt(memory(2 * speed, dt)) * z


def memory(speed: float, t: float) -> float:
    return -math.expm1(-speed * t) / speed if speed * t > 1e-9 else t


def square_root(process: SquareRoot, variance: Vector, z: Vector, move: Move) -> tuple[Vector, Vector]:
    """Moves the variance on, in place. Gives its integral over the step, and that of its root against dZ."""
    kappa, theta, sigma, dt = process
    if move.scheme == "full_truncation":
        integral = np.maximum(variance, 0) * dt
        variance += kappa * (theta * dt - integral) + sigma * np.sqrt(integral) * z
        return integral, np.sqrt(integral) * z
    if move.scheme == "exact" and sigma > 1e-4:  # a noncentral chi-square; the integrals are still approximate
        held, before = memory(kappa, dt), variance.copy()
        scale, decay = sigma**2 * held / 2, 1 - kappa * held
        variance[:] = scale * move.stream.gamma(
            2 * kappa * theta / sigma**2 + move.stream.poisson(before * decay / scale)
        )
        surprise, usual = variance - theta - (before - theta) * decay, theta * dt + (before - theta) * held
        sd = np.sqrt(scale * (2 * before * decay + theta * kappa * held)) + 1e-150
        return np.maximum(usual + surprise * held / (1 + decay), 0), surprise / sd * np.sqrt(np.maximum(usual, 0))
    integral, shock = np.empty((2, len(z)))
    kernels.quadratic_exponential(process, z, variance, integral, shock)
    return integral, shock


def diffuse(paths: Paths, variance: Vector | float, z: Vector) -> None:
    paths.logs += np.sqrt(variance) * z - variance / 2
    paths.noise = paths.diffusion = variance


def _move_unless_absorbed(paths: Paths, logs: Vector, variance: Vector) -> None:
    """A path at zero has a vast local variance but cannot move, so no bridge may take it to a barrier or a new high."""
    is_alive = paths.logs > ABSORBED
    paths.logs, paths.diffusion = np.where(is_alive, logs, ABSORBED), np.where(is_alive, variance, 0.0)
    paths.is_wild = paths.diffusion > WILDEST**2


def absorbing(paths: Paths, move: Move, variance: Vector, shock: Vector) -> None:
    """A step in the logarithm, or in the spot itself where that could reach zero.

    It may then touch zero and come back within the step, as a Brownian bridge does. To miss that would raise its mean.
    """
    growth = shock - variance / 2
    if (is_wild := variance > WILDEST**2).any():
        survives = 2 * (1 + shock) > -np.log(move.stream.uniform()) * variance
        growth = np.where(is_wild, np.log(np.where(survives, 1 + shock, 1e-300)), growth)
    _move_unless_absorbed(paths, np.clip(paths.logs + growth, ABSORBED, -ABSORBED), variance)


def local_step(row: Row, paths: Paths, move: Move) -> None:
    """Of any model with just a local variance. By default it is exact where that is flat."""
    variance, z = move.local_variance(paths.logs) * move.dt, move.normals[0]
    if move.scheme in ON_THE_SPOT:

        def volatility(growth: Vector) -> Vector:
            return np.sqrt(move.local_variance(np.log(np.maximum(growth, 1e-100)))) * np.maximum(growth, 0)

        growth = diffused(move.scheme, np.exp(paths.logs), np.zeros_like, volatility, move.dt, z)
        _move_unless_absorbed(paths, np.where(growth > 0, np.log(np.maximum(growth, 1e-100)), ABSORBED), variance)
    elif variance.size == 1:
        diffuse(paths, variance.item(), z)
    else:
        absorbing(paths, move, variance, np.sqrt(variance) * z)


def subordinate(row: Row, paths: Paths, clock: Vector, z: Vector, log_mean: float) -> None:
    """theta g + sigma W(g) over some of the clock g, less the logarithm of its mean."""
    paths.noise = row["sigma"] ** 2 * clock
    paths.logs += row["theta"] * clock + np.sqrt(paths.noise) * z - log_mean
