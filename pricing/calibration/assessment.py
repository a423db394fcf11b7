"""Whether a search ended at a minimum, and how well the quotes determine each parameter there."""

from typing import NamedTuple

import numpy as np

from pricing.calibration.box import Flags
from pricing.calibration.objective import Misfit
from pricing.calibration.optimisers import movable
from pricing.kernels.jit import Vector

MOST_GAIN = 1e-3  # of the cost, that moving one parameter may still promise
FLAT = 1e-6  # of the cost, for the largest square of a slope
NEGLIGIBLE = 1e-6  # an error in volatility
WORSE, LEAST_WORSE = 0.01, 1e-4  # within the leeway the fit's error may grow by this share, or reach this volatility
MOST_LEEWAY = 0.7  # in the coordinate of a parameter that is determined: about a factor of two
NEAR = 1e-4  # to a bound


class Assessment(NamedTuple):
    doubt: str  # why it is not known to be a minimum; empty if it is
    on_bound: Flags
    se: Vector  # as if the errors were independent; NaN on a bound, or with no quote to spare
    leeway: Vector  # how far a parameter can move, the others making up for it, before the fit is noticeably worse
    determined: Flags


def onto_bounds(objective: Misfit, point: Vector) -> Vector:
    box = objective.box
    snapped = np.where(point - box.low < NEAR, box.low, np.where(box.high - point < NEAR, box.high, point))
    return snapped if objective.cost(snapped) <= objective.cost(point) * (1 + 1e-6) else point


def assess(objective: Misfit, point: Vector, settled: bool) -> Assessment:
    box, count = objective.box, objective.count
    if not len(box):
        return Assessment("", *np.zeros((4, 0)))
    residuals, slopes, on_bound = objective.residuals(point), objective.slopes(point), box.on_bound(point)
    squares = np.square(residuals[:count]).sum()
    worse = max(squares * ((1 + WORSE) ** objective.aim.power - 1), LEAST_WORSE**2)
    variance = np.full(len(box), np.nan)
    if not on_bound.all():
        values, vectors = np.linalg.eigh(slopes[~on_bound, :count] @ slopes[~on_bound, :count].T)
        variance[~on_bound] = vectors**2 @ (1 / np.maximum(values, 1e-14 * values.max() + 1e-200))
    spare = count - (~on_bound).sum()
    se, leeway = np.sqrt(variance * (squares / spare if spare > 0 else np.nan)), np.sqrt(variance * worse)
    by_coordinate = box.slopes(point)
    return Assessment(
        _doubt(objective, point, settled), on_bound, se * by_coordinate, leeway * by_coordinate, leeway < MOST_LEEWAY
    )


def _doubt(objective: Misfit, point: Vector, settled: bool) -> str:
    box, residuals, cost = objective.box, objective.residuals(point), objective.cost(point)
    if objective.size(residuals) < NEGLIGIBLE:
        return ""
    if not settled:
        return "the search ran out of evaluations"
    # By the linear model, over a step of at most 1 within the box.
    slopes = objective.slopes(point)
    pull, stiffness = slopes @ residuals, np.square(slopes).sum(axis=1)
    if stiffness.max() < FLAT * cost and not box.on_bound(point).all():
        return "the prices do not respond to the parameters there: give others under [params]"
    step = (box.clip(point - np.clip(pull / (stiffness + 1e-200), -1, 1)) - point) * movable(objective, point)
    trials = (
        objective.cost(point + move) for move in np.diag(step)[-step * (2 * pull + step * stiffness) > MOST_GAIN * cost]
    )
    gain = 1 - min(trials, default=cost) / cost
    return f"the objective can still fall, by {gain:.1%} or more" if gain > MOST_GAIN else ""
