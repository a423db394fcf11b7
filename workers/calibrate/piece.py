"""One start or one fit of a calibration, and the legs in which its task takes it."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from pricing.blas import one_blas_thread
from pricing.calibration.box import Box
from pricing.calibration.families import FITTED, box_of
from pricing.calibration.objective import Aim, Misfit, Objective
from pricing.calibration.optimisers import WAYS, Leg, Optimiser, Progress
from pricing.calibration.pricers import fitting_method
from pricing.calibration.rate_objective import RateObjective
from pricing.calibration.targets import Targets
from pricing.estimation.parameters import generator
from riskengine.tables import Tables
from workers.calibrate.cleaning import as_targets
from workers.calibrate.rate_market import RateMarket
from workers.calibrate.tables import Schema

_NUMBERS = pl.List(pl.Float64)
_CHECKPOINT: Schema = {"piece": pl.Int64, "point": _NUMBERS, "memory": _NUMBERS, "spent": pl.Int64}


@dataclasses.dataclass
class Piece:
    job: dict[str, Any]
    quotes: pl.DataFrame  # of its underlying
    earlier: pl.DataFrame | None
    fit: int
    model: str
    t: float | None
    error: str | None
    params: dict[str, float]
    fixed: dict[str, float]
    bounds: dict[str, list[float]]
    prior: dict[str, float]
    budget: int  # of evaluations between checkpoints
    start: int = 0
    progress: Progress | None = None
    spent: int = 0
    surface: dict[str, Any] | None = None  # the model, source and mixing of one that is built on this fit

    def __post_init__(self) -> None:
        self.quotes = self.quotes if self.t is None else self.quotes.filter(t=self.t)

    @functools.cached_property
    def targets(self) -> Targets:
        return as_targets(self.quotes)

    @functools.cached_property
    def rates(self) -> RateMarket | None:
        """In place of `targets`, for a model of rates."""
        return RateMarket(self.quotes, **self.job["rates"]) if "rates" in self.job else None

    @functools.cached_property
    def previous(self) -> dict[str, float]:
        """The earlier job's fit of this model; of several by expiry, that of the nearest."""
        if self.earlier is None or (own := self.earlier.filter(model=self._as_fitted_before)).is_empty():
            return {}
        if not self.rates:
            own = own.sort((pl.col("t") - (self.t or np.median(self.targets.t))).abs(), maintain_order=True)
        fit = own.row(0, named=True)
        return {name: fit[name] for name in FITTED[self.model].names if fit.get(name) is not None}

    @property
    def _as_fitted_before(self) -> str:
        return self.surface["model"] if self.surface and FITTED[self.surface["model"]].parameters else self.model

    @property
    def first(self) -> dict[str, float]:
        return self.previous | self.prior | self.params

    @property
    def box(self) -> Box:
        return box_of(self.model, self.fixed, self.bounds, self.first, self.job["feller"])

    @functools.cached_property
    def refusal(self) -> str:
        return self.rates.targets.refusal(self.box, self.first | self.fixed) if self.rates else ""

    def objective(self, scouting: bool = False) -> Misfit:
        job, box = self.job, self.box
        aim = Aim(job["objective"], job["weights"], job["power"], self.previous | self.prior, job["regularisation"])
        if self.rates:
            return RateObjective(box, self.rates.targets, aim, job["accuracy"], self.rates.option_weight, scouting)
        targets = self.targets.thinned() if scouting else self.targets
        return Objective(box, targets, aim, job["accuracy"], fitting_method(box.model, job["method"], scouting))

    @property
    def random(self) -> np.random.Generator:
        return generator(self.job["seed"], self.start, self.spent)

    def advance(
        self, objective: Misfit, optimiser: Optimiser, tolerance: float, begin: Callable[[], Progress]
    ) -> Progress | None:
        """One leg. Gives where the search ended, or None if it is to go on."""
        way, count, progress = WAYS[optimiser], len(objective.box), self.progress or begin()
        if not count:
            return progress._replace(settled=True)
        most = round(way.most * count * objective.patience)
        budget = min(self.budget, most - self.spent)
        leg = Leg(objective, max(tolerance, objective.least_gain), budget, self.random)
        while not (progress := way.advance(leg, progress)).settled and objective.evaluations < budget:
            leg = leg._replace(budget=budget - objective.evaluations)
        self.progress, self.spent = progress, self.spent + objective.evaluations
        return progress if progress.settled or self.spent >= most else None


def for_each_piece(step: Callable[..., Tables | None]) -> Callable[..., Tables]:
    """A task of several pieces from a function of one, which gives None if that is not finished."""

    @one_blas_thread()
    def task(
        job: dict[str, Any],
        pieces: list[dict[str, Any]],
        targets: pl.DataFrame,
        earlier: pl.DataFrame | None = None,
        checkpoint: pl.DataFrame | None = None,
        **tables: pl.DataFrame,
    ) -> Tables:
        made: list[Tables] = []
        left = [(place, None, None, 0) for place in range(len(pieces))] if checkpoint is None else checkpoint.rows()
        for place, point, memory, spent in left:
            progress = Progress(np.array(point), np.reshape(memory, (-1, len(point)))) if point else None
            piece = Piece(job, targets, earlier, **pieces[place], progress=progress, spent=spent)
            if (outputs := step(piece, **tables)) is None and piece.progress:
                row = place, piece.progress.point.tolist(), piece.progress.memory.ravel().tolist(), piece.spent
                outputs = {"checkpoint": pl.DataFrame([row], _CHECKPOINT, orient="row")}
            made.append(outputs or {})
        names = dict.fromkeys(name for outputs in made for name in outputs)
        return {name: pl.concat(outputs[name] for outputs in made if name in outputs) for name in names}

    return task
