"""One start or one fit of a calibration, and the legs in which its task takes it."""

import dataclasses
import functools
from collections.abc import Callable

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
from riskengine.tables import Tables, stacked
from workers.calibrate.cleaning import as_targets
from workers.calibrate.rate_market import RateMarket
from workers.calibrate.settings import Fit, Fitting, Search

_NUMBERS = pl.List(pl.Float64)
_CHECKPOINT = pl.Schema({"piece": pl.Int64(), "point": _NUMBERS, "memory": _NUMBERS, "spent": pl.Int64()})


@dataclasses.dataclass
class Piece:
    """A search under way, with its quotes and with how far it has come."""

    job: Fitting
    search: Search
    quotes: pl.DataFrame  # of its underlying
    earlier: pl.DataFrame | None  # the previous job's fits of that underlying
    progress: Progress | None = None
    spent: int = 0  # evaluations so far

    def __post_init__(self) -> None:
        self.quotes = self.quotes if self.fit.t is None else self.quotes.filter(t=self.fit.t)

    @property
    def fit(self) -> Fit:
        """The fit whose parameters are searched for."""
        return self.search.fit

    @functools.cached_property
    def targets(self) -> Targets:
        return as_targets(self.quotes)

    @functools.cached_property
    def rates(self) -> RateMarket | None:
        """In place of `targets`, for a model of rates."""
        return RateMarket(self.quotes, self.job.rates) if self.job.rates else None

    @functools.cached_property
    def previous(self) -> dict[str, float]:
        """The earlier job's fit of this model; of several by expiry, that of the nearest."""
        if self.earlier is None or (own := self.earlier.filter(model=self._as_fitted_before)).is_empty():
            return {}
        if not self.rates:
            own = own.sort((pl.col("t") - (self.fit.t or np.median(self.targets.t))).abs(), maintain_order=True)
        fit = own.row(0, named=True)
        return {name: fit[name] for name in FITTED[self.fit.model].names if fit.get(name) is not None}

    @property
    def _as_fitted_before(self) -> str:
        surface = self.fit.surface
        return surface.model if surface and FITTED[surface.model].parameters else self.fit.model

    @property
    def first(self) -> dict[str, float]:
        return self.previous | self.fit.given.prior | self.fit.given.params

    @property
    def box(self) -> Box:
        return box_of(self.fit.model, self.fit.given.fixed, self.fit.given.bounds, self.first, self.job.feller)

    @functools.cached_property
    def refusal(self) -> str:
        return self.rates.targets.refusal(self.box, self.first | self.fit.given.fixed) if self.rates else ""

    def objective(self, scouting: bool = False) -> Misfit:
        job, box = self.job, self.box
        aim = Aim(job.objective, job.weights, job.power, self.previous | self.fit.given.prior, job.regularisation)
        if rates := self.rates:
            return RateObjective(box, rates.targets, aim, job.accuracy, rates.settings.option_weight, scouting)
        targets = self.targets.thinned() if scouting else self.targets
        return Objective(box, targets, aim, job.accuracy, fitting_method(box.model, job.method, scouting))

    @property
    def random(self) -> np.random.Generator:
        return generator(self.job.seed, self.search.start, self.spent)

    def advance(
        self, objective: Misfit, optimiser: Optimiser, tolerance: float, begin: Callable[[], Progress]
    ) -> Progress | None:
        """One leg. Gives where the search ended, or None if it is to go on."""
        way, count, progress = WAYS[optimiser], len(objective.box), self.progress or begin()
        if not count:
            return progress._replace(settled=True)
        most = round(way.most * count * objective.patience)
        budget = min(self.search.budget, most - self.spent)
        leg = Leg(objective, max(tolerance, objective.least_gain), budget, self.random)
        while not (progress := way.advance(leg, progress)).settled and objective.evaluations < budget:
            leg = leg._replace(budget=budget - objective.evaluations)
        self.progress, self.spent = progress, self.spent + objective.evaluations
        return progress if progress.settled or self.spent >= most else None


def for_each_piece(step: Callable[..., Tables | None]) -> Callable[..., Tables]:
    """A task of several pieces from a function of one, which gives None if that is not finished."""

    @one_blas_thread()
    def task(
        job: Fitting,
        searches: list[Search],
        targets: pl.DataFrame,
        earlier: pl.DataFrame | None = None,
        checkpoint: pl.DataFrame | None = None,
        **tables: pl.DataFrame,
    ) -> Tables:
        made: list[Tables] = []
        left = [(place, None, None, 0) for place in range(len(searches))] if checkpoint is None else checkpoint.rows()
        for place, point, memory, spent in left:
            progress = Progress(np.array(point), np.reshape(memory, (-1, len(point)))) if point else None
            piece = Piece(job, searches[place], targets, earlier, progress, spent)
            if (outputs := step(piece, **tables)) is None and piece.progress:
                row = place, piece.progress.point.tolist(), piece.progress.memory.ravel().tolist(), piece.spent
                outputs = {"checkpoint": pl.DataFrame([row], _CHECKPOINT, orient="row")}
            made.append(outputs or {})
        return stacked(made)

    return task
