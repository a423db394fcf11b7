"""One fit of a job, as each of its tasks sees it."""

import functools
from collections.abc import Callable
from typing import Any

import polars as pl

from pricing.blas import one_blas_thread
from pricing.estimation.filters import Filter, Problem
from pricing.estimation.filters.direct import Direct
from pricing.estimation.filters.kalman import Kalman
from pricing.estimation.filters.particles import Particles, Resampling
from pricing.estimation.models import STATE_MODELS
from pricing.estimation.models.model import StateModel
from pricing.estimation.parameters import Space, Values
from pricing.estimation.priors import Prior, Priors
from pricing.estimation.rates.model import PANEL_MODELS
from pricing.estimation.search import Summit, climb, expect_and_maximise
from pricing.estimation.series import Series, shortfall
from pricing.estimation.surface import Memory, Surface
from riskengine.rows import floats
from riskengine.tables import Tables
from workers.estimate.panels import PanelRun
from workers.estimate.piece import Piece

RESOLUTION = 0.04  # of the returns' sd: enough to smooth spikes away, and it adds 0.16% to their variance
SEARCH_STREAM = 2**31  # apart from those of the replicates, so that no estimate is scored by the noise that chose it


class Run(Piece):
    @property
    def model(self) -> StateModel:
        return STATE_MODELS[self.job["model"]]

    @functools.cached_property
    def _closes(self) -> pl.DataFrame:
        closes = self.history[self.start : self.stop]
        return closes[closes["close"].is_not_null().arg_max() or 0 :]

    @functools.cached_property
    def observed(self) -> Series:
        return self.model.observe(floats(self._closes, "close"), 1 / self.job["periods_per_year"])

    @property
    def dates(self) -> pl.Series:
        return self._closes["date"].tail(self.observed.count)

    @property
    def names(self) -> list[str]:
        return self.model.names

    @property
    def fault(self) -> str | None:
        if (rolling := self.job["rolling"]) and self.stop - self.start <= rolling["window"]:
            return f"the series has {self.stop - 1:,} returns, fewer than the window of {rolling['window']:,}"
        return shortfall(floats(self._closes, "close"), self.job["fit"] != "none")

    @functools.cached_property
    def space(self) -> Space:
        given, ranges = self.given, self.model.ranges(self.observed, self.given)
        held = {one.name: given.get(one.name, one.default) for one in self.model.parameters if one.default is not None}
        if self.job["observation"] == "log_squared":
            held["mu"] = given.get("mu", ranges["mu"].start)  # it centres the observations, which cannot then judge it
        held |= self.job["fixed"] | self.point
        free = (one for one in self.model.parameters if one.name not in held)
        return Space({one: self._range(one, ranges[one.name]) for one in free}, held, ranges)

    def _filter(self, particles: Particles) -> Filter:
        if self.job["filter"] == "particle":
            return particles
        return Direct() if self.job["filter"] == "direct" else Kalman(self.job["filter"], self.job["observation"])

    @property
    def filter(self) -> Filter:
        settings = (self.job[key] for key in ("particles", "resampling", "ess_threshold", "proposal", "seed"))
        return self._filter(Particles(*settings, stream=self.part))  # type: ignore[misc]

    def surface(self, memory: Memory, resampling: Resampling = "continuous") -> Surface:
        job, resolution = self.job, self.job["resolution"]
        if resolution is None:
            resolution = RESOLUTION * float(self.observed.seen.std())
        particles = Particles(job["search_particles"], resampling, seed=job["seed"], stream=SEARCH_STREAM)
        priors = Priors({name: Prior(**law) for name, law in job["priors"].items()}) if job["fit"] == "pmcmc" else None
        problem = Problem(self.model, {}, self.observed, resolution)
        return Surface(problem, self.space, self._filter(particles), memory, priors)

    def search(self, memory: Memory, tolerance: float) -> Summit:
        way = expect_and_maximise if self.job["fit"] == "em" else climb
        return way(self.surface(memory), self.space.start(self.part, self.job["seed"]), tolerance)

    def reported(self, values: Values) -> Values:
        return self.model.completed(values)


def for_each_run(step: Callable[..., Tables]) -> Callable[..., Tables]:
    """A task of several runs from a function of one, which gets the rows of its own fit, if any, of each table."""

    @one_blas_thread()
    def task(
        job: dict[str, Any],
        items: list[dict[str, Any]],
        budget: int | None,
        history: pl.DataFrame,
        **tables: pl.DataFrame,
    ) -> Tables:
        series, made = history.partition_by("series", as_dict=True), []
        for item in items:
            run = (PanelRun if job["model"] in PANEL_MODELS else Run)(job, series[item["series"],], budget, **item)
            own = {name: table if name == "checkpoint" else table.filter(fit=run.fit) for name, table in tables.items()}
            made.append(step(run, **{name: rows for name, rows in own.items() if rows.height}))
        names = dict.fromkeys(name for outputs in made for name in outputs)
        return {name: pl.concat(outputs[name] for outputs in made if name in outputs) for name in names}

    return task
