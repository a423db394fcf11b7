"""Maximum likelihood: a climb from each start, and then the best summit made sure of."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from pricing.estimation.curvature import Peak, examine
from pricing.estimation.filters.particles import Particles
from pricing.estimation.parameters import Space
from pricing.estimation.search import Summit, climb, sharpen
from pricing.estimation.surface import Memory, Paused, Surface, Terrain
from pricing.kernels.jit import Vector
from riskengine.tables import Tables
from workers.estimate.piece import Piece
from workers.estimate.run import for_each_run
from workers.estimate.tables import ESTIMATES, SUMMITS, by_parameter, row

ROUGHLY, CLOSELY = 0.2, 0.02  # the gain in log-likelihood at which a climb ends
FURTHER_CLIMBS = 2
AGREEMENT = 1.0  # starts that end within this of the best have found the same summit
Z_975 = 1.959963984540054


def _pausing(step: Callable[..., Tables]) -> Callable[..., Tables]:
    """Gives the step a memory, which is the checkpoint."""

    @functools.wraps(step)
    def resumed(run: Piece, checkpoint: pl.DataFrame | None = None, **tables: pl.DataFrame) -> Tables:
        known = {} if checkpoint is None else {question: np.array(answer) for question, answer in checkpoint.rows()}
        try:
            return step(run, Memory(run.budget or math.inf, known), **tables)
        except Paused:
            return {
                "checkpoint": pl.DataFrame(
                    {"question": list(known), "answer": [one.tolist() for one in known.values()]}
                )
            }

    return resumed


@for_each_run
@_pausing
def search(run: Piece, memory: Memory) -> Tables:
    """Climb the likelihood roughly from one start."""
    if run.fault:
        return {}
    summit = run.search(memory, ROUGHLY)
    return {"summits": row(SUMMITS.schema, fit=run.fit.number, **summit._asdict())}


@for_each_run
@_pausing
def conclude(run: Piece, memory: Memory, summits: pl.DataFrame | None = None) -> Tables:
    """Give a fit's estimates and their errors from the best of its summits, or else the parameters as given."""
    cells: dict[str, Any]
    if run.fault:
        cells = {"error": run.fault}
    elif summits is None:
        names = run.names
        held, on_bound = dict.fromkeys(names, True), dict.fromkeys(names, False)
        cells = by_parameter(names, value=run.reported(run.given), held=held, on_bound=on_bound)
    else:
        cells = _fitted(run, run.surface(memory), summits)
    return {"estimates": row(ESTIMATES.schema, fit=run.fit.number, series=run.fit.series, method=run.job.fit, **cells)}


def _fitted(run: Piece, surface: Terrain, summits: pl.DataFrame) -> dict[str, Any]:
    _, point, height, settled = summits.row(summits["height"].arg_max() or 0)
    if height == -math.inf:
        return {"error": f"the model cannot run at any start: {surface.obstacle(np.array(point))}"}
    summit = Summit(np.array(point), height, settled)
    if run.job.fit != "em" or not isinstance(surface, Surface):  # with rates, EM only comes near the top
        summit = climb(surface, summit.point, CLOSELY)
    peak = examine(surface, summit)
    for _ in range(FURTHER_CLIMBS):
        if peak.higher is not None:
            peak = examine(surface, summit := climb(surface, peak.higher, CLOSELY))
    point, errors, names = summit.point, _errors(run.space, peak), run.space.names
    if isinstance(surface, Surface) and run.job.fit == "mle" and _is_spiky(surface, errors):
        point = sharpen(surface, point, errors[names.index("mu")], ROUGHLY / 2)
    undetermined = [
        name for name, error, bound in zip(names, errors, peak.on_bound, strict=True) if not (bound or error >= 0)
    ]
    on_bound = [name for name, bound in zip(names, peak.on_bound, strict=True) if bound]
    remarks = {
        peak.doubt: peak.doubt,
        f"on a bound: {', '.join(on_bound)}": on_bound,
        f"not determined by the data: {', '.join(undetermined)}": undetermined and not peak.doubt,
    }
    return _parameters(run, point, errors, on_bound) | {
        "converged": not peak.doubt,
        "message": "; ".join(remark for remark, holds in remarks.items() if holds) or None,
        "objective": summit.height,
        "starts_agreeing": int((summits["height"] > height - AGREEMENT).sum()),
        "mode": summit.point,
        "covariance": peak.covariance.ravel(),
    }


def _is_spiky(surface: Surface, errors: Vector) -> bool:
    names, problem = surface.space.names, surface.problem
    blurred = problem.model.spike and isinstance(surface.filter, Particles) and problem.resolution
    return bool(blurred) and "mu" in names and math.isfinite(errors[names.index("mu")])


def _errors(space: Space, peak: Peak) -> Vector:
    """Of the coordinates; NaN for one that is on a bound, or could lie anywhere between the usual ones."""
    errors = np.sqrt(peak.covariance.diagonal())
    return np.where(~peak.on_bound & (errors < space.width / 3), errors, np.nan)


def _parameters(run: Piece, point: Vector, errors: Vector, on_bound: list[str]) -> dict[str, Any]:
    """Intervals are symmetric in the coordinates, so they stay within the parameters' ranges."""
    space, names = run.space, run.names
    known = [name for name, error in zip(space.names, errors, strict=True) if error >= 0]
    low, high = (space.values(point + side * Z_975 * np.nan_to_num(errors)) for side in (-1, 1))
    return by_parameter(
        names,
        value=run.reported(space.values(point)),
        se=dict(zip(space.names, (errors * space.slopes(point)).tolist(), strict=True)),
        q025={name: low[name] for name in known},
        q975={name: high[name] for name in known},
        held={name: name not in space.names for name in names},
        on_bound={name: name in on_bound for name in names},
    )
