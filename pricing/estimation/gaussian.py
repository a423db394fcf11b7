"""The Kalman, extended, unscented and square-root unscented filters, and their smoother."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from pricing.kernels.gaussian import forward, moments
from pricing.kernels.gaussian.backward import smooth_days
from pricing.kernels.gaussian.matrices import factorise
from pricing.kernels.gaussian.system import Map as Map
from pricing.kernels.gaussian.system import linear_observation, linear_transition
from pricing.kernels.gaussian.update import Room
from pricing.kernels.jit import Indices, Matrix, Stack, Vector

Method = Literal["kalman", "extended", "unscented", "square_root_unscented"]

_METHODS = {
    "kalman": moments.KALMAN,
    "extended": moments.EXTENDED,
    "unscented": moments.UNSCENTED,
    "square_root_unscented": moments.SQUARE_ROOT_UNSCENTED,
}
_CAUSES = {
    forward.BAD_OBSERVATION: "the forecast of the observation is not finite",
    forward.SINGULAR: "the covariance of the observation is singular",
    forward.NO_DENSITY: "the observation is infinitely far from its forecast",
    forward.BAD_TRANSITION: "the prediction of the state is not finite",
}
_ROOT_TOLERANCE = 1e-7  # in correlation: dropping a pivot of rounding size can lose its square root


class Breakdown(ValueError):
    """The filter cannot pass this day, counted from the first row that it was given."""

    def __init__(self, day: int, cause: str) -> None:
        super().__init__(day, cause)
        self.day, self.cause = day, cause

    def __str__(self) -> str:
        return f"the filter broke down on day {self.day}: {self.cause}"


@dataclass(frozen=True)
class System:
    """The first law is of the state behind the first observation. No Map sees a state outside [lowest, highest]."""

    transition: Map
    observation: Map
    parameters: Vector
    first_mean: Vector
    first_covariance: Matrix
    lowest: Vector
    highest: Vector
    links: Indices = field(default_factory=lambda: np.empty(0, np.int64))


class Linear(NamedTuple):
    """The next state is transition x + drift + noise; the observation is loading x + offset + noise."""

    transition: Matrix
    drift: Vector
    state_noise: Matrix
    loading: Matrix
    offset: Vector
    observation_noise: Matrix
    first_mean: Vector
    first_covariance: Matrix

    def system(self) -> System:
        states, cells = len(self.first_mean), len(self.offset)
        tables = (
            _table(self.drift, self.transition, self.state_noise, (states, states), "transition"),
            _table(self.offset, self.loading, self.observation_noise, (cells, states), "observation"),
        )
        parameters, far = np.concatenate(tables, axis=None), np.full(states, np.inf)
        return System(
            linear_transition, linear_observation, parameters, self.first_mean, self.first_covariance, -far, far
        )


@dataclass(frozen=True)
class Track:
    predicted_mean: Matrix  # row k is day k's state given earlier days; there is one row more than there are days
    predicted_covariance: Stack
    filtered_mean: Matrix  # given day k too
    filtered_covariance: Stack
    cross_covariance: Stack  # of the states of days k and k + 1, given the days up to k
    forecast: Matrix  # of each cell given earlier days, missing or not
    forecast_variance: Matrix
    log_density: Vector
    lowest: Vector
    highest: Vector
    end: Vector  # from which the same method resumes: the last predicted mean, then its covariance or root


class Smoothed(NamedTuple):
    """Given all the days. The last row of the mean and covariance is the day after them."""

    mean: Matrix
    covariance: Stack
    lag_one: Stack  # row k is the covariance of the states of days k + 1 and k, in that order


def run(
    system: System | Linear,
    method: Method,
    observations: Matrix,
    inputs: Matrix | None = None,
    resume: Vector | None = None,
) -> Track:
    """Each day updates with its row of observations, where NaN is missing, and then predicts the next day's state."""
    if method not in _METHODS:
        raise ValueError(f"no filter is called {method!r}: choose from {', '.join(_METHODS)}")
    if np.ndim(observations) != 2 or not np.shape(observations)[1]:
        raise ValueError("the observations must have a row for each day and at least one column")
    (days, cells), states = np.shape(observations), len(system.first_mean)
    loading, transition = np.zeros((cells, states)), np.zeros((states, states))
    if isinstance(system, Linear):
        loading = _array(system.loading, (cells, states), "the loading")
        transition = _array(system.transition, (states, states), "the transition")
        system = system.system()
    elif method == "kalman":
        raise ValueError("the Kalman filter needs a linear model")
    inputs = np.empty((days, 0)) if inputs is None else inputs
    model = _model(system, method)
    mean, spread = _start(system, method, resume)
    record = _record(days, states, cells)
    day, outcome = forward.filter_days(
        model,
        _probe(system.observation, loading),
        _probe(system.transition, transition),
        _array(observations, (days, cells), "the observations"),
        _array(inputs, (days, np.shape(inputs)[-1]), "the inputs"),
        moments.State(mean, np.zeros((states, states))),
        spread,
        _output(cells, states),
        _output(states, states),
        _room(cells, states),
        record,
    )
    if outcome != forward.FINISHED:
        raise Breakdown(day, _CAUSES[outcome])
    return Track(*record, model.lowest, model.highest, np.concatenate((mean, spread), axis=None))


def smooth(track: Track, last: tuple[Vector, Matrix] | None = None) -> Smoothed:
    """`last` is the law of the state after the days, if more is known of it than the track predicts."""
    record = forward.Record(*(getattr(track, name) for name in forward.Record._fields))
    smoothed = Smoothed(
        track.predicted_mean.copy(), track.predicted_covariance.copy(), np.empty_like(track.cross_covariance)
    )
    if last is not None:
        smoothed.mean[-1], smoothed.covariance[-1] = last
    root, gain, revision = np.zeros((3, *track.predicted_covariance.shape[1:]))
    smooth_days(record, track.lowest, track.highest, *smoothed, root, gain, revision)
    return smoothed


def _array(values: Vector, shape: tuple[int, ...], name: str) -> Vector:
    """A copy that a kernel can take."""
    array = np.array(values, np.float64, order="C")
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}")
    return array


def _root(covariance: Matrix, size: int, name: str) -> Matrix:
    covariance, root = _array(covariance, (size, size), name), np.zeros((size, size))
    if np.isfinite(covariance).all():
        factorise(covariance, root)
        sd = np.sqrt(abs(covariance.diagonal()))
        if (abs(np.einsum("ik,jk", root, root) - covariance) <= _ROOT_TOLERANCE * sd * sd[:, None]).all():
            return root
    raise Breakdown(0, f"{name} is not finite, symmetric and positive semidefinite")


def _table(constant: Vector, weights: Matrix, noise: Matrix, shape: tuple[int, int], name: str) -> Matrix:
    constant = _array(constant, shape[:1], f"the {name}'s constant")
    weights = _array(weights, shape, f"the {name}'s matrix")
    return np.column_stack((constant, weights, _root(noise, shape[0], f"the {name}'s noise covariance")))


def _model(system: System, method: Method) -> moments.Model:
    shape = (len(system.first_mean),)
    lowest, highest = _array(system.lowest, shape, "the lower bound"), _array(system.highest, shape, "the upper bound")
    if not len(lowest) or not (lowest <= highest).all():
        raise ValueError("there must be a state within the bounds")
    parameters, links = np.array(system.parameters, np.float64), np.array(system.links, np.int64)
    return moments.Model(_METHODS[method], parameters, links, lowest, highest)


def _start(system: System, method: Method, resume: Vector | None) -> tuple[Vector, Matrix]:
    states = len(system.first_mean)
    if resume is None:
        root = _root(system.first_covariance, states, "the first covariance")
        spread = root if method == "square_root_unscented" else np.tril(system.first_covariance)
        resume = np.concatenate((system.first_mean, spread), axis=None)
    start = _array(resume, (states + states * states,), "the point to start from")
    if not np.isfinite(start).all():
        raise Breakdown(0, "the law of the first state is not finite")
    return start[:states], start[states:].reshape(states, states)


def _probe(function: Map, jacobian: Matrix) -> moments.Probe:
    cells, states = jacobian.shape
    return moments.Probe(
        address=function.address,
        jacobian=jacobian,
        point=np.zeros(states),
        images=np.zeros((2 * states + 1, cells)),
        root=np.zeros((cells, cells)),
        column=np.zeros(cells),
    )


def _output(cells: int, states: int) -> moments.Output:
    return moments.Output(
        mean=np.zeros(cells), slope=np.zeros((cells, states)), noise=np.zeros((cells, cells)), variance=np.zeros(cells)
    )


def _room(cells: int, states: int) -> Room:
    return Room(
        seen=np.zeros(cells, np.int64),
        joint=np.zeros((cells + states, cells + states)),
        column=np.zeros(cells + states),
        gain=np.zeros((states, cells)),
        remainder=np.zeros((states, states)),
    )


def _record(days: int, states: int, cells: int) -> forward.Record:
    return forward.Record(
        predicted_mean=np.empty((days + 1, states)),
        predicted_covariance=np.empty((days + 1, states, states)),
        filtered_mean=np.empty((days, states)),
        filtered_covariance=np.empty((days, states, states)),
        cross_covariance=np.empty((days, states, states)),
        forecast=np.empty((days, cells)),
        forecast_variance=np.empty((days, cells)),
        log_density=np.empty(days),
    )
