"""Expectation-maximisation for linear models.

The complete data are the states and the cells that are not missing. Their log-likelihood is that of three regressions:
the first state on a constant, each state on the one before, and each observation on its state.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.estimation.gaussian import Linear, Smoothed, run, smooth
from pricing.kernels.jit import Matrix, Stack, Vector

_STEP = 1e-5  # of a difference, in units that give the cost a curvature of one
_Cost = Callable[[Matrix], Vector]  # at each row; NaN where there is none


class _Equation(NamedTuple):
    """target = coefficients (regressors, 1) + noise, for each of several models along the first axis."""

    coefficients: Stack
    noise: Stack


class _Group(NamedTuple):
    """Days on which the same cells of the target are seen."""

    seen: NDArray[np.bool_]
    target: Matrix  # smoothed means, a row for each day
    regressors: Matrix
    covariance: Matrix  # of (target, regressors), summed over the days


class _Regression:
    """Sufficient statistics, taken about the current equation so that large means do not cancel."""

    def __init__(self, current: _Equation, groups: Sequence[_Group]) -> None:
        self.current = current
        self.exact = current.noise[0].diagonal() == 0
        self.days = np.array([len(group.target) for group in groups])
        self.moments = np.array([self._moments(group) for group in groups])
        counted = np.array([group.seen & ~self.exact for group in groups])
        self.counted = counted[:, :, None] & counted[:, None, :]
        self.identity = np.eye(len(self.exact))

    def _moments(self, group: _Group) -> Matrix:
        """The expected sum of squares and products of (residual, regressors, 1)."""
        cells, size = len(group.seen), len(group.covariance)
        to_residual = np.eye(size + 1)
        to_residual[:cells, cells:] = -self.current.coefficients[0]
        means = np.vstack((group.target.T, group.regressors.T, np.ones(len(group.target))))
        means, mixing = np.einsum("ij,jt->it", to_residual, means), to_residual[:, :size]
        return np.asarray(np.einsum("it,jt->ij", means, means) + mixing @ group.covariance @ mixing.T)

    def cost(self, trial: _Equation) -> Vector:
        """Minus the expected log-likelihood, but for a constant. Uncounted cells get unit noise and no error."""
        shift = self.current.coefficients - trial.coefficients
        if self.exact.any() and (shift[:, self.exact].any() or trial.noise[:, self.exact].any()):
            raise ValueError("EM cannot move a parameter of an equation that has no noise")
        to_residual = np.concatenate((np.broadcast_to(self.identity, trial.noise.shape), shift), axis=2)[:, None]
        squares = self.counted * (to_residual @ self.moments @ to_residual.mT)
        noise = np.where(self.counted, trial.noise[:, None], self.identity)
        log_sds = np.log(np.linalg.cholesky(noise).diagonal(axis1=2, axis2=3)).sum(axis=2)
        return np.asarray((self.days * log_sds + 0.5 * np.linalg.solve(noise, squares).trace(0, 2, 3)).sum(axis=1))


def em_step(
    build: Callable[[Vector], Linear], point: Vector, low: Vector, high: Vector, observations: Matrix
) -> tuple[Vector, float]:
    """The next point, within [low, high] and no less likely, and the log-likelihood at the given one."""
    point, low, high, observations = (np.array(each, np.float64) for each in (point, low, high, observations))
    if not ((low <= point) & (point <= high)).all():
        raise ValueError("EM must start within its bounds")
    if not len(observations):
        raise ValueError("EM needs at least one day")
    model, free = build(point), low < high
    track = run(model, "kalman", observations)
    regressions = list(map(_Regression, _equations([model]), _groups(smooth(track), observations)))

    def cost(trials: Matrix) -> Vector:
        points = np.tile(point, (len(trials), 1))
        points[:, free] = trials
        try:
            equations = _equations([build(each) for each in points])
            return np.asarray(np.sum(list(map(_Regression.cost, regressions, equations)), axis=0) / len(observations))
        except np.linalg.LinAlgError:
            return np.full(len(trials), np.nan)

    if free.any():
        with np.errstate(
            all="ignore"
        ):  # a corner of the box may have no model, such as a stationary law at a unit root
            point[free] = _minimise(cost, point[free], low[free], high[free])
    return point, float(track.log_density.sum())


def _equations(models: Sequence[Linear]) -> tuple[_Equation, _Equation, _Equation]:
    stacked = Linear(*(np.array(values, np.float64) for values in zip(*models, strict=True)))
    return (
        _Equation(stacked.first_mean[:, :, None], stacked.first_covariance),
        _Equation(np.concatenate((stacked.transition, stacked.drift[:, :, None]), axis=2), stacked.state_noise),
        _Equation(np.concatenate((stacked.loading, stacked.offset[:, :, None]), axis=2), stacked.observation_noise),
    )


def _groups(smoothed: Smoothed, observations: Matrix) -> tuple[list[_Group], list[_Group], list[_Group]]:
    """In the order of the equations."""
    mean, covariance, lag_one = smoothed.mean[:-1], smoothed.covariance[:-1], smoothed.lag_one[:-1].sum(axis=0)
    every = np.ones(mean.shape[1], bool)
    pairs = np.block([[covariance[1:].sum(axis=0), lag_one], [lag_one.T, covariance[:-1].sum(axis=0)]])
    seen = ~np.isnan(observations)
    values, cells = np.where(seen, observations, 0.0), seen.shape[1]
    observed = [
        _Group(seen[days[0]], values[days], mean[days], np.pad(covariance[days].sum(axis=0), (cells, 0)))
        for days in _equal_rows(seen)
    ]
    return [_Group(every, mean[:1], mean[:1, :0], covariance[0])], [_Group(every, mean[1:], mean[:-1], pairs)], observed


def _equal_rows(seen: NDArray[np.bool_]) -> list[NDArray[np.intp]]:
    order = np.lexsort(seen.T)
    return np.split(order, 1 + np.flatnonzero(np.diff(seen[order], axis=0).any(axis=1)))


def _parabolas(cost: _Cost, point: Vector, steps: Vector, low: Vector, high: Vector) -> tuple[float, Vector, Vector]:
    """The cost, and its slope and curvature along each axis, from points within the box."""
    near = np.where(point + steps > high, -steps, steps)
    far = np.where((point - near < low) | (point - near > high), 2 * near, -near)
    costs = cost(np.vstack((point, point + np.diag(near), point + np.diag(far))))
    near_slope, far_slope = (costs[1:].reshape(2, -1) - costs[0]) / (near, far)
    bend = (far_slope - near_slope) / (far - near)
    return float(costs[0]), near_slope - bend * near, 2 * bend


def _steps(cost: _Cost, point: Vector, low: Vector, high: Vector) -> tuple[float, Vector]:
    """The cost, and steps that suit its curvature: a parameter's size is no guide when it is near zero."""
    longest = np.minimum(1e-3 * np.maximum(abs(point), 1.0), (high - low) / 4)
    steps = np.minimum(_STEP * np.where(point == 0, 1.0, abs(point)), longest)
    for _ in range(6):
        value, _, curvature = _parabolas(cost, point, steps, low, high)
        suited = np.where(np.isnan(curvature), 0.0, _STEP / np.sqrt(abs(curvature)))
        before, steps = steps, np.minimum(np.clip(suited, steps / 1e3, steps * 1e3), longest)
        if np.isfinite(value) and (abs(np.log10(steps / before)) < 2).all():
            break
    return value, steps


def _minimise(cost: _Cost, start: Vector, low: Vector, high: Vector) -> Vector:
    from scipy.optimize import Bounds, minimize

    ceiling, steps = _steps(cost, start, low, high)
    if not np.isfinite(ceiling):
        raise ValueError("EM needs covariances that are positive definite, apart from variances that stay at zero")
    units = steps / _STEP

    def point_at(move: Vector) -> Vector:
        return np.asarray(np.clip(start + units * move, low, high))

    def objective(move: Vector) -> tuple[float, Vector]:
        value, slope, _ = _parabolas(cost, point_at(move), steps, low, high)
        if np.isfinite(slope).all():
            return value - ceiling, slope * units
        return 1.0, np.zeros_like(move)  # the line search backs away from this, but would stop at an infinity

    box = Bounds((low - start) / units, (high - start) / units)
    options = {"ftol": 1e-14, "gtol": 1e-8, "maxiter": 200}
    best = minimize(objective, np.zeros_like(start), jac=True, method="L-BFGS-B", bounds=box, options=options)
    return point_at(best.x) if best.fun < 0 else start
