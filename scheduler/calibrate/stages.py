"""Underlyings, models and starts as tasks. Small pieces share a task, and a long one goes on from checkpoints."""

import datetime as dt
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import polars as pl

from pricing.batch import Accuracy
from pricing.calibration.families import FITTED
from pricing.calibration.optimisers import WAYS
from pricing.calibration.pricers import evaluation_seconds, fitting_method
from pricing.calibration.targets import FEW_EXPIRIES, FEW_STRIKES
from pricing.costs import EVALUATION_SECONDS, TASK_SECONDS
from scheduler.calibrate.request import USUAL_REGULARISATION, Calibration
from scheduler.stage import Stage
from workers.calibrate.settings import Fit, Fitting, Given, Search, SurfaceRecipe

LEG_SECONDS = 4.0


def clean(
    calibration: Calibration,
    stage: Stage,
    underlying: str,
    *,
    as_of: dt.date | None,
    accuracy: Accuracy,
    by_expiry: bool = False,
    quotes: pl.DataFrame | None = None,
    prices: pl.DataFrame | None = None,
    market: pl.DataFrame | None = None,
    curve: pl.DataFrame | None = None,
) -> None:
    """Add the task that cleans one underlying's chain of `quotes`, or its `prices` on given forwards."""
    stage.add(
        "clean",
        underlying=underlying,
        as_of=as_of,
        accuracy=accuracy,
        by_expiry=by_expiry,
        select=calibration.select,
        filters=calibration.filters,
        quotes=quotes,
        prices=prices,
        market=None if market is None else market.select("spot", "r", "q"),
        curve=curve,
    )


class Fits:
    """The fits of a job: one for each underlying, expiry if they are taken apart, and model."""

    def __init__(
        self, calibration: Calibration, accuracy: Accuracy, seed: int, stage: Stage, models: Callable[[str], list[str]]
    ) -> None:
        self.calibration, self.stage, self.models = calibration, stage, models
        self.job = Fitting(
            objective=calibration.objective,
            weights=calibration.weights,
            power=calibration.power,
            regularisation=USUAL_REGULARISATION if calibration.regularisation is None else calibration.regularisation,
            feller=calibration.feller,
            optimiser=calibration.optimiser,
            method=calibration.method,
            accuracy=accuracy,
            seed=seed,
        )

    def starts(self) -> None:
        """Add a rough search from each start of each fit."""
        starts = range(self.calibration.start_count(self.job.accuracy))
        for underlying, targets, fits in self._by_underlying():
            searches = [(fit, start) for fit in fits if not fit.error for start in starts]
            earlier = self._earlier(underlying)
            for batch in self._batches(searches, thinned=True):
                self.stage.add("starts", job=self.job, searches=batch, targets=[targets], earlier=earlier)

    def finish(self) -> None:
        """Add a close search for each fit, from the best end of its starts."""
        ends = self.stage.result("starts", "ends")
        for underlying, targets, fits in self._by_underlying():
            own = None if ends is None else ends.filter(pl.col("fit").is_in([fit.number for fit in fits]))
            earlier = self._earlier(underlying)
            for batch in self._batches([(fit, 0) for fit in fits], thinned=False):
                self.stage.add("finish", job=self.job, searches=batch, targets=[targets], ends=own, earlier=earlier)

    def rank(self) -> None:
        """Add the task that gathers the fits into the results."""
        if found := self.stage.gathered("finish", "found"):
            self.stage.add("rank", found=found, misses=self.stage.gathered("finish", "misses"))

    def _cleaned(self) -> list[tuple[str, dict[str, str]]]:
        """Each underlying, with the outputs of the task that cleaned its quotes."""
        tasks = self.stage.earlier("market")
        return [(work.settings["underlying"], outputs) for work, outputs in tasks if work.kind == "clean"]

    def _by_underlying(self) -> Iterator[tuple[str, str, list[Fit]]]:
        """Each underlying, with the hash of its targets and with its fits."""
        numbers = itertools.count(1)
        for underlying, outputs in self._cleaned():
            surfaces = self.stage.ledger.blobs.table([outputs["surfaces"]]).select("t", "expiries", "quotes", "error")
            fits = [
                Fit(next(numbers), underlying, *self._searched(model), t, expiries, quotes, error)
                for t, expiries, quotes, error in surfaces.rows()
                for model in self.models(underlying)
            ]
            yield underlying, outputs["targets"], fits

    def _searched(self, model: str) -> tuple[str, Given, SurfaceRecipe | None]:
        """For a model that the job names: the one to search, what is given of it, and any surface to build on it."""
        calibration, searched = self.calibration, self.calibration.searched(model)
        given = calibration.of_model(model if FITTED[model].parameters else searched)
        recipe = SurfaceRecipe(model, calibration.local_vol_from, calibration.mixing)
        return searched, given, recipe if FITTED[model].surface else None

    def _earlier(self, underlying: str) -> pl.DataFrame | None:
        earlier = self.stage.optional_table("earlier")
        return None if earlier is None else earlier.filter(underlying=underlying)

    def _seconds(self, fit: Fit, thinned: bool) -> float:
        """About how long one evaluation of the fit's objective takes."""
        expiries, quotes = fit.expiries, fit.quotes
        if thinned and quotes > 2 * FEW_EXPIRIES * FEW_STRIKES:
            expiries, quotes = min(expiries, FEW_EXPIRIES), FEW_EXPIRIES * FEW_STRIKES
        method = fitting_method(model := FITTED[fit.model], self.job.method, scouting=thinned)
        return EVALUATION_SECONDS + evaluation_seconds(model, method, self.job.accuracy, expiries, quotes)

    def _batches(self, starts: list[tuple[Fit, int]], thinned: bool) -> list[list[Search]]:
        """The searches from these starts of these fits, in groups that each make a task."""
        batches, filled = list[list[Search]](), TASK_SECONDS
        for fit, start in starts:
            seconds = self._seconds(fit, thinned)
            usual = min(seconds * WAYS[self.job.optimiser].usual * len(FITTED[fit.model].names), LEG_SECONDS)
            usual += LEG_SECONDS * (fit.surface is not None and not thinned)
            if (filled := filled + usual) > TASK_SECONDS:
                batches.append([])
                filled = usual
            batches[-1].append(Search(fit, int(LEG_SECONDS / seconds), start))
        return batches


def fitting_stages(fits: Callable[[Any, Stage], Fits]) -> dict[str, Callable[[Any, Stage], None]]:
    """Those that follow a stage "market" which has cleaned the quotes."""
    return {
        "starts": lambda request, stage: fits(request, stage).starts(),
        "finish": lambda request, stage: fits(request, stage).finish(),
        "rank": lambda request, stage: fits(request, stage).rank(),
    }
