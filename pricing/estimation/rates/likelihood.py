"""The likelihood of a panel, and EM."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from pricing.estimation.parameters import Space, Values
from pricing.estimation.rates.filters import Filter, System, smooth
from pricing.estimation.rates.model import PanelModel
from pricing.estimation.rates.panel import Panel
from pricing.estimation.search import Summit, climb
from pricing.estimation.surface import Memory, Terrain
from pricing.kernels.jit import Matrix, Stack, Vector

EM_STEPS, EM_CYCLES = 8, 40
_BY_EM = ("noise", "p_")  # begin the names of the parameters whose M step has a closed form


@dataclass(frozen=True)
class PanelSurface(Terrain):
    model: PanelModel
    panel: Panel
    space: Space
    filter: Filter
    memory: Memory = dataclasses.field(default_factory=Memory)
    iterations = 20

    @property
    def count(self) -> int:
        return len(self.panel.rates)

    def system(self, values: Values) -> System:
        return System.of(self.model.name, self.model.completed(values), self.panel)

    def terms(self, point: Vector) -> Vector:
        return self.filter.run(self.system(self.space.values(point)), self.panel).log_density

    def point(self, values: Values) -> Vector:
        space = self.space
        return np.asarray(np.clip([one.scale.forth(values[one.name]) for one in space.free], space.low, space.high))


def _noises(surface: PanelSurface, system: System, mean: Matrix, covariance: Stack) -> Values:
    """The root of each rate's expected squared error."""
    panel, nudge = surface.panel, 1e-6
    fitted = system.fitted(panel, mean)
    slopes = np.stack([(system.fitted(panel, mean + move) - fitted) / nudge for move in nudge * np.eye(4)], axis=2)
    squares = (panel.rates - fitted) ** 2 + ((slopes @ covariance) * slopes).sum(axis=2)
    own = zip(panel.tenors, np.sqrt(np.nanmean(squares, axis=0)).tolist(), strict=True)
    return {f"noise_{tenor}": size for tenor, size in own} | {"noise": math.sqrt(np.nanmean(squares))}


def _dynamics(surface: PanelSurface, values: Values) -> tuple[Values, Values]:
    """The M step of the noises and the real-world drift; and the sigmas that would suit that drift.

    The drift is a regression of each day's move, to first order in the step, weighted by its expected precision.
    """
    system, size, dt = surface.system(values), surface.model.factors, surface.panel.dt
    mean, covariance, lag_one = smooth(system, surface.filter.run(system, surface.panel, recording=True))
    step, own = system.step, slice(1, 1 + size)
    # The errors of today's equation, and the regressors (1, x), are linear in (1, yesterday's x, today's x).
    means = np.column_stack([np.ones(len(lag_one)), mean[:-1, own], mean[1:, own]])
    moments = means[:, :, None] * means[:, None]
    lag = lag_one[:, own, own]
    moments[:, 1:, 1:] += np.block([[covariance[:-1, own, own], lag.mT], [lag, covariance[1:, own, own]]])
    total = (moments / np.maximum(mean[1:, 0], 0.05)[:, None, None]).sum(axis=0)
    errors = np.column_stack([-step.drift[:size], -step.transition[:size, :size], np.eye(size)])
    noise = step.noise[:size, :size] @ step.noise[:size, :size].T + np.outer(step.leverage, step.leverage)[:size, :size]
    names = [f"p_kappa{row}{at}" if at else f"p_gamma{row}" for row in range(1, size + 1) for at in range(size + 1)]
    free, precision = np.isin(names, surface.space.names), np.linalg.inv(noise)
    normal, pull = (
        np.kron(precision, total[: size + 1, : size + 1]),
        (precision @ errors @ total[:, : size + 1]).ravel(),
    )
    now, change = np.array([values.get(name, 0.0) for name in names]), np.zeros(len(names))
    bounds = {one.name: range_ for one, range_ in surface.space.free.items()}
    low, high = np.array([bounds[name][1:] if name in bounds else (-np.inf, np.inf) for name in names]).T
    while free.any():  # one that leaves its bounds is put on them, and the others are solved again
        change[free] = 0
        change[free] = np.linalg.lstsq(normal[np.ix_(free, free)], (-pull / dt - normal @ change)[free])[0]
        if not (outside := free & ((now + change < low) | (now + change > high))).any():
            break
        change, free = np.where(outside, np.clip(now + change, low, high) - now, change), free & ~outside
    errors[:, : size + 1] += dt * change.reshape(size, -1)
    squares = errors @ total @ errors.T / (len(lag_one) * dt)
    root = np.linalg.cholesky(squares + 1e-12 * np.eye(size))
    sigmas = {f"sigma{row + 1}{at + 1}": float(root[row, at]) for row in range(size) for at in range(row + 1)}
    return _noises(surface, system, mean, covariance) | dict(zip(names, (now + change).tolist(), strict=True)), sigmas


def em_steps(surface: PanelSurface, point: Vector) -> Vector:
    """A few, none of which lowers the likelihood. The sigmas also move the bonds, so their step is only tried."""

    def step() -> Vector:
        values = surface.space.values(point)
        moved, sigmas = _dynamics(surface, values)
        noises = {name: size for name, size in moved.items() if name.startswith("noise")}
        trials = [point, *(surface.point(values | changes) for changes in (moved | sigmas, moved, noises))]
        return max(trials, key=lambda trial: surface.daily(trial).sum())

    for _ in range(EM_STEPS if surface.height(point) > -math.inf else 0):
        point = surface.memory.recall(b"em" + point.tobytes(), 10, step)
    return point


def maximise(surface: PanelSurface, start: Vector, tolerance: float) -> Summit:
    """EM takes long strides from a poor start, and the climb is quicker near the top."""
    return climb(surface, em_steps(surface, start), tolerance)


def expect_and_maximise(surface: PanelSurface, start: Vector, tolerance: float) -> Summit:
    """Liu and Rubin's ECME: EM steps, and then a climb of the likelihood itself in the parameters that price bonds.

    Given the factors, precise rates all but fix those parameters, so that plain EM would hardly move them.
    """
    point, priced = start, np.array([not name.startswith(_BY_EM) for name in surface.space.names])
    for _ in range(EM_CYCLES):
        if (before := surface.height(point)) == -math.inf:
            return Summit(point, before, False)
        point = em_steps(surface, point).copy()
        space = surface.space
        for name in (name for name in surface.space.names if name.startswith(_BY_EM)):
            space = space.holding(name, surface.space.values(point)[name])
        if priced.any():
            point[priced] = climb(dataclasses.replace(surface, space=space), point[priced], tolerance, rounds=1).point
        if surface.height(point) - before < tolerance:
            return Summit(point, surface.height(point), True)
    return Summit(point, surface.height(point), False)
