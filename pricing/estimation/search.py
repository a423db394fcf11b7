"""Climb to a maximum of the likelihood, within bounds."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from pricing.estimation.em import em_step
from pricing.estimation.filters.kalman import Kalman
from pricing.estimation.gaussian import Linear
from pricing.estimation.surface import Slope, Surface, Terrain
from pricing.kernels.jit import Matrix, Vector

ROUNDS = 10  # each rescales the coordinates, and then runs SLSQP
DIFFERENCE = 0.3  # in standard errors: wide enough to step over the kinks of a particle filter's likelihood
FIRST_DIFFERENCE = 0.01  # of the reach
EM_CYCLES = 300
MOST_SCANNED = 41


class Summit(NamedTuple):
    point: Vector
    height: float  # minus infinity if the model could not run at the start
    settled: bool  # as against out of iterations


def reach(surface: Terrain) -> Vector:
    """The longest first step along each coordinate, however flat the surface seems."""
    return np.minimum(surface.space.width / 8, 2.0)


def information(surface: Terrain, slope: Slope) -> Matrix:
    return slope.spread + np.diag(reach(surface) ** -2)


def differences(surface: Terrain, slope: Slope) -> Vector:
    return np.asarray(DIFFERENCE / np.sqrt(information(surface, slope).diagonal()))


def whitening(matrix: Matrix) -> Matrix:
    """Columns along which this information is the identity."""
    scale = 1 / np.sqrt(matrix.diagonal())
    values, vectors = np.linalg.eigh(matrix * scale * scale[:, None])
    return np.asarray(scale[:, None] * vectors / np.sqrt(np.maximum(values, 1e-10)))


def climb(surface: Terrain, start: Vector, tolerance: float, rounds: int = ROUNDS) -> Summit:
    """Until a round gains less than the tolerance."""
    point, steps = start, FIRST_DIFFERENCE * reach(surface)
    if (height := surface.height(point)) == -math.inf:
        return Summit(point, height, False)
    for _ in range(rounds):
        slope = surface.slope(point, steps)
        finer = differences(surface, slope)
        if (steps > 3 * finer).any():
            slope = surface.slope(point, finer)
        steps, before = differences(surface, slope), height
        point = _round(surface, point, slope, steps, tolerance)
        if (height := surface.height(point)) - before < tolerance:
            return Summit(point, height, True)
    return Summit(point, height, False)


def _round(surface: Terrain, origin: Vector, slope: Slope, steps: Vector, tolerance: float) -> Vector:
    """The highest point that it tries. In whitened coordinates the first step is that of scoring."""
    from scipy.optimize import LinearConstraint, minimize

    axes, low, high = whitening(information(surface, slope)), surface.space.low, surface.space.high
    base, tried = surface.height(origin), [origin]

    def point_at(move: Vector) -> Vector:
        return np.asarray(np.clip(origin + axes @ move, low, high)) if np.isfinite(move).all() else origin

    def depth(move: Vector) -> float:
        tried.append(point_at(move))
        return min(base - surface.height(tried[-1]), 1e9)

    def gradient(move: Vector) -> Vector:
        return np.asarray(-axes.T @ (surface.slope(point_at(move), steps) if move.any() else slope).gradient)

    box, options = (
        LinearConstraint(axes, low - origin, high - origin),
        {"maxiter": surface.iterations, "ftol": tolerance / 2},
    )
    minimize(depth, np.zeros(len(origin)), jac=gradient, method="SLSQP", constraints=box, options=options)
    return max(tried, key=surface.height)


def sharpen(surface: Surface, point: Vector, mu_error: float, tolerance: float) -> Vector:
    """From the maximum of a blurred likelihood to the best nearby one of the exact, whose peaks in mu are narrow.

    So mu is scanned within its standard error, and the other parameters then climb. The peak at zero is left out:
    it is owed to closes that were rounded to the same tick.
    """
    space, problem = surface.space, surface.problem._replace(resolution=0.0)
    exact, place = dataclasses.replace(surface, problem=problem), space.names.index("mu")
    width = math.sqrt(problem.model.spike / problem.series.dt)
    sides = min(int(mu_error / width), MOST_SCANNED // 2)
    mus = np.clip(
        point[place] + mu_error * np.arange(-sides, sides + 1) / max(sides, 1), space.low[place], space.high[place]
    )
    others = np.delete(point, place)
    if not (mus := mus[np.abs(mus) > 5 * width]).size:
        return point
    mu = float(max(mus, key=lambda mu: exact.height(np.insert(others, place, mu))))
    if len(others):
        others = climb(dataclasses.replace(exact, space=space.holding("mu", mu)), others, tolerance).point
    return np.insert(others, place, mu)


def expect_and_maximise(surface: Surface, start: Vector, tolerance: float) -> Summit:
    """EM, with Varadhan and Roland's squared extrapolation wherever that does not lower the likelihood."""
    problem, space = surface.problem, surface.space
    assert isinstance(surface.filter, Kalman) and problem.model.linear
    linear, observations = problem.model.linear, surface.filter.observations(problem.series, space.held.get("mu", 0.0))

    def build(point: Vector) -> Linear:
        return linear(space.values(point), problem.series.dt)

    def step(point: Vector) -> Vector:
        def work() -> Vector:
            return em_step(build, point, space.low, space.high, observations)[0]

        return surface.memory.recall(b"em" + point.tobytes(), 4, work)

    point, slow = start, 0
    if surface.height(point) == -math.inf:
        return Summit(point, -math.inf, False)
    for _ in range(EM_CYCLES):
        before, twice = surface.height(point), step(once := step(point))
        first, bend = once - point, twice - 2 * once + point
        stride, best = math.sqrt((first**2).sum() / max((bend**2).sum(), 1e-300)), twice
        while stride > 1.5 and best is twice:
            leap = np.clip(point + 2 * stride * first + stride**2 * bend, space.low, space.high)
            if surface.height(leap) > -math.inf and surface.height(step(leap)) >= surface.height(twice):
                best = step(leap)
            stride = min(stride, 1e3) / 4
        point, slow = best, slow + 1 if surface.height(best) - before < tolerance / 20 else 0
        if slow == 3:
            break
    return Summit(point, surface.height(point), slow == 3)
