"""The one loop of all four filters."""

import math
from typing import NamedTuple

from pricing.kernels.gaussian.matrices import cholesky, clipped, copy, row_product, widen
from pricing.kernels.gaussian.moments import SQUARE_ROOT_UNSCENTED, Model, Output, Probe, State, transform
from pricing.kernels.gaussian.update import Room, update
from pricing.kernels.jit import Matrix, Stack, Vector, inline, kernel

FINISHED, BAD_OBSERVATION, SINGULAR, NO_DENSITY, BAD_TRANSITION = range(5)


class Record(NamedTuple):
    predicted_mean: Matrix
    predicted_covariance: Stack
    filtered_mean: Matrix
    filtered_covariance: Stack
    cross_covariance: Stack
    forecast: Matrix
    forecast_variance: Matrix
    log_density: Vector


@inline
def _settle(model: Model, state: State, spread: Matrix, mean: Vector, covariance: Matrix) -> None:
    """Brings the state's mean within bounds and its root up to date with the spread, and records its law."""
    factored = model.method == SQUARE_ROOT_UNSCENTED
    for i in range(len(mean)):
        mean[i] = state.mean[i] = clipped(state.mean[i], model.lowest[i], model.highest[i])
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = row_product(spread, i, spread, j, j + 1) if factored else spread[i, j]
            state.root[i, j] = spread[i, j]
    if not factored:
        cholesky(spread, state.root, len(mean))


@inline
def _predict(following: Output, state: State, spread: Matrix, factored: bool, column: Vector, cross: Matrix) -> None:
    copy(following.noise, spread)
    for j in range(len(spread)):
        state.mean[j] = following.mean[j]
        for i in range(len(spread)):
            cross[i, j] = row_product(state.root, i, following.slope, j, i + 1)
            column[i] = following.slope[i, j]
        widen(spread, column, factored)


@kernel
def filter_days(
    model: Model,
    observation: Probe,
    transition: Probe,
    observations: Matrix,
    inputs: Matrix,
    state: State,
    spread: Matrix,
    forecast: Output,
    following: Output,
    room: Room,
    record: Record,
) -> tuple[int, int]:
    """Returns the day on which it stopped, and why.

    Only the state's mean and the spread pass from day to day. The spread is the lower triangle of the state's
    covariance, or its root for the square-root method.
    """
    factored = model.method == SQUARE_ROOT_UNSCENTED
    for day in range(len(observations) + 1):  # a resumed day runs the very code of any other, so it rounds alike
        _settle(model, state, spread, record.predicted_mean[day], record.predicted_covariance[day])
        if day == len(observations):
            break
        if not transform(model, observation, inputs[day], state, forecast):
            return day, BAD_OBSERVATION
        for cell in range(len(forecast.mean)):
            record.forecast[day, cell] = forecast.mean[cell]
            record.forecast_variance[day, cell] = forecast.variance[cell]
        record.log_density[day] = log_density = update(observations[day], forecast, state, spread, factored, room)
        if not math.isfinite(log_density):
            return day, SINGULAR if math.isnan(log_density) else NO_DENSITY
        _settle(model, state, spread, record.filtered_mean[day], record.filtered_covariance[day])
        if not transform(model, transition, inputs[day], state, following):
            return day, BAD_TRANSITION
        _predict(following, state, spread, factored, transition.column, record.cross_covariance[day])
    return len(observations), FINISHED
