"""SciPy's optimisers, each taken a leg at a time so that a long search can stop at a checkpoint and go on."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from pricing.calibration.box import Flags, Values
from pricing.calibration.objective import Misfit
from pricing.kernels.jit import Matrix, Vector

Optimiser = Literal["least_squares", "nelder_mead", "powell", "quasi_newton", "evolution", "grid"]

EXACT = 1e-18  # a cost that is all rounding: volatilities within 1e-9
FIRST_STEP = 0.3  # of a simplex, in the coordinates
REACH = (-0.25, 1.25)  # of the global searches, in shares of the plausible ranges
MEMBERS = 10  # of an evolving population, for each parameter
FINEST_GRID = 0.02  # in those shares


class Leg(NamedTuple):
    """What a leg is to do."""

    objective: Misfit
    tolerance: float  # the relative gain at which the search ends
    budget: int  # of evaluations, roughly
    random: np.random.Generator


class Progress(NamedTuple):
    point: Vector  # the best so far
    memory: Matrix  # whatever else the next leg needs; it has no rows at the start
    settled: bool = False


class _Exact(Exception):
    """At the point that it carries."""


def movable(objective: Misfit, point: Vector) -> Flags:
    """All coordinates but those that press against a bound."""
    box = objective.box
    if not box.on_bound(point).any():
        return np.ones(len(point), bool)
    gradient = objective.slopes(point) @ objective.residuals(point)
    return np.asarray(~((point <= box.low) & (gradient > 0) | (point >= box.high) & (gradient < 0)))


def _clear_of_the_kink(objective: Misfit, point: Vector) -> Vector:
    """At Feller's limit: well beyond it if the fit presses against it, so that it slides along; else inside."""
    inside = objective.box.retracted(point)
    outwards = np.sign(point - inside) * (np.abs(point - inside) > 1e-9)
    presses = outwards.any() and outwards @ objective.slopes(inside) @ objective.residuals(inside) < 0
    return objective.box.clip(inside + outwards) if presses else inside


def _marquardt(leg: Leg, origin: Vector, free: Flags) -> tuple[Vector, bool]:
    """MINPACK's trust region. It knows no bounds, so beyond one a coordinate has no effect."""
    from scipy.optimize import leastsq

    objective, axes = leg.objective, np.eye(len(origin))[free]

    def residuals(move: Vector) -> Vector:
        if objective.cost(point := objective.box.clip(origin + move @ axes)) < EXACT:
            raise _Exact(point)
        return objective.residuals(point)

    def slopes(move: Vector) -> Matrix:
        point = objective.box.clip(wanted := origin + move @ axes)
        return np.asarray((objective.slopes(point) * (point == wanted)[:, None])[free])

    limits = {"ftol": leg.tolerance, "xtol": 1e-9, "maxfev": max(leg.budget // len(origin), 5), "factor": 1.0}
    try:
        move, *_, outcome = leastsq(
            residuals, np.zeros(len(axes)), (), slopes, True, True, diag=np.ones(len(axes)), **limits
        )
    except _Exact as exact:
        return exact.args[0], True
    return objective.box.clip(origin + move @ axes), outcome != 5


def least_squares(leg: Leg, progress: Progress) -> Progress:
    """Parameters that press against a bound are held there, until the others have moved so that they no longer do."""
    objective, best = leg.objective, progress.point
    for _ in range(2 * len(best)):
        before, point = objective.cost(best), _clear_of_the_kink(objective, best)
        free = movable(objective, point)
        point, settled = _marquardt(leg, point, free) if free.any() else (point, True)
        unbound, cost = free.all() and not objective.box.on_bound(point).any(), objective.cost(point)
        best = point if cost <= before else best
        if not settled or unbound or not EXACT < cost < before * (1 - leg.tolerance):
            return Progress(best, progress.memory, settled)
        if objective.is_slow:
            break
    return Progress(best, progress.memory)


def _minimise(leg: Leg, progress: Progress, method: str, **options: object) -> dict[str, Matrix]:
    """In the logarithm of the cost, so that absolute tolerances are relative ones."""
    from scipy.optimize import Bounds, minimize

    objective, box = leg.objective, leg.objective.box

    def height(point: Vector) -> float:
        return float(np.log(objective.cost(box.clip(point)) + EXACT))

    def gradient(point: Vector) -> Vector:
        return np.asarray(2 * objective.slopes(point) @ objective.residuals(point) / (objective.cost(point) + EXACT))

    # Given bounds, Powell's line searches would begin by probing the far ends of the box.
    bounds, slope = (
        None if method == "Powell" else Bounds(box.low, box.high),
        gradient if method == "L-BFGS-B" else None,
    )
    return dict(minimize(height, progress.point, method=method, jac=slope, bounds=bounds, options=options))


def _confirmed(leg: Leg, progress: Progress, found: dict[str, Matrix], memory: Matrix) -> Progress:
    """These methods can stall, so one is settled only when a fresh run of it gains nothing."""
    objective = leg.objective
    point = min(progress.point, objective.box.clip(found["x"]), key=objective.cost)
    if found["status"] == 1:  # out of evaluations
        return Progress(point, memory)
    gained = objective.cost(point) + EXACT < (objective.cost(progress.point) + EXACT) * (1 - 30 * leg.tolerance)
    return Progress(point, memory[:0], not gained and not len(progress.memory))


def nelder_mead(leg: Leg, progress: Progress) -> Progress:
    point, box = progress.point, leg.objective.box
    fresh = point + np.vstack(
        [np.zeros(len(point)), np.diag(np.where(point < box.high - FIRST_STEP, 1, -1) * FIRST_STEP)]
    )
    simplex = progress.memory if len(progress.memory) else box.clip(fresh)
    limits = {"fatol": leg.tolerance, "xatol": leg.tolerance**0.5, "maxfev": leg.budget, "adaptive": len(point) > 2}
    found = _minimise(leg, progress, "Nelder-Mead", initial_simplex=simplex, **limits)
    return _confirmed(leg, progress, found, found["final_simplex"][0])


def powell(leg: Leg, progress: Progress) -> Progress:
    directions = progress.memory if len(progress.memory) else FIRST_STEP * np.eye(len(progress.point))
    limits = {"ftol": leg.tolerance / 10, "maxfev": max(leg.budget, 60 * len(progress.point))}
    found = _minimise(leg, progress, "Powell", direc=directions.copy(), **limits)
    return _confirmed(leg, progress, found, found["direc"])


def quasi_newton(leg: Leg, progress: Progress) -> Progress:
    limits = {
        "ftol": leg.tolerance / 100,
        "gtol": 0,
        "maxfun": max(leg.budget // len(progress.point), 30),
        "maxcor": 30,
    }
    return _confirmed(leg, progress, _minimise(leg, progress, "L-BFGS-B", **limits), progress.memory)


def _placed(objective: Misfit, given: Values | None = None) -> Callable[[Vector], Vector]:
    vol, spot = objective.typical
    return lambda shares: objective.box.guess(np.atleast_1d(shares), vol, spot, given or {})


def evolution(leg: Leg, progress: Progress) -> Progress:
    """Differential evolution. Its memory is the population."""
    from scipy.optimize import differential_evolution

    objective, place, count = leg.objective, _placed(leg.objective), len(progress.point)
    members = progress.memory if len(progress.memory) else leg.random.uniform(*REACH, (MEMBERS * count, count))
    limits = {"maxiter": max(leg.budget // len(members), 5), "tol": 0.01, "atol": 1e-8, "polish": False}
    found = differential_evolution(
        lambda shares: objective.cost(place(shares)), [REACH] * count, init=members, rng=leg.random, **limits
    )
    return Progress(min(progress.point, place(found.x), key=objective.cost), found.population, found.success)


def grid(leg: Leg, progress: Progress) -> Progress:
    """Three nodes to an axis, and then half the spacing around the best. Its memory is the centre and the spacing."""
    from scipy.optimize import brute

    objective, place = leg.objective, _placed(leg.objective)
    centre, spacing = progress.memory if len(progress.memory) else np.outer((0.5, 0.375), np.ones(len(progress.point)))
    ranges = list(zip(centre - spacing, centre + spacing, strict=True))
    best = np.atleast_1d(brute(lambda shares: objective.cost(place(shares)), ranges, Ns=3, finish=None))
    point = min(progress.point, place(best), key=objective.cost)
    return Progress(point, np.array([best, spacing / 2]), bool(spacing[0] / 2 < FINEST_GRID))


class Way(NamedTuple):
    advance: Callable[[Leg, Progress], Progress]
    usual: int  # evaluations of a search, for each parameter
    most: int
    is_global: bool = False  # it needs no start, and least squares finishes its work


WAYS: dict[Optimiser, Way] = {
    "least_squares": Way(least_squares, 30, 400),
    "nelder_mead": Way(nelder_mead, 300, 3000),
    "powell": Way(powell, 400, 3000),
    "quasi_newton": Way(quasi_newton, 100, 1500),
    "evolution": Way(evolution, 600, 3000, is_global=True),
    "grid": Way(grid, 600, 5000, is_global=True),
}
CANDIDATES = 5  # guesses, of which a start is the best


def start(objective: Misfit, number: int, first: dict[str, float], random: np.random.Generator) -> Progress:
    """The first is in the middle of what is plausible, but for the parameters that are given."""
    box = objective.box
    if number:
        point = min(map(_placed(objective), random.uniform(size=(CANDIDATES, len(box)))), key=objective.cost)
    else:
        point = _placed(objective, {name: first[name] for name in box.names if name in first})(np.full(len(box), 0.5))
    if (free := ~np.isin(box.names, list(objective.held_at_first))).any() and not free.all():
        point = _marquardt(Leg(objective, 0.01, 10 * len(box), random), point, free)[0]
    return Progress(box.retracted(point), np.zeros((0, len(box))))
