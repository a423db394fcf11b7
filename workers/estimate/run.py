"""One fit of a job, as each of its tasks sees it."""

import functools
from collections.abc import Callable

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
from pricing.estimation.search import Summit, climb, expect_and_maximise
from pricing.estimation.series import Series, shortfall
from pricing.estimation.surface import Memory, Surface
from riskengine.rows import floats
from riskengine.tables import Tables, stacked
from workers.estimate.panels import PanelRun
from workers.estimate.piece import Piece
from workers.estimate.settings import Fit, PanelEstimation, PriceEstimation

RESOLUTION = 0.04  # of the returns' sd: enough to smooth spikes away, and it adds 0.16% to their variance
SEARCH_STREAM = 2**31  # apart from those of the replicates, so that no estimate is scored by the noise that chose it


class Run(Piece):
    """One part of a fit to a series of closes."""

    job: PriceEstimation

    @property
    def model(self) -> StateModel:
        return STATE_MODELS[self.job.model]

    @functools.cached_property
    def _closes(self) -> pl.DataFrame:
        closes = self.history[self.fit.start : self.fit.stop]
        return closes[closes["close"].is_not_null().arg_max() or 0 :]

    @functools.cached_property
    def observed(self) -> Series:
        return self.model.observe(floats(self._closes, "close"), 1 / self.job.periods_per_year)

    @property
    def dates(self) -> pl.Series:
        return self._closes["date"].tail(self.observed.count)

    @property
    def names(self) -> list[str]:
        return self.model.names

    @property
    def fault(self) -> str | None:
        if (rolling := self.job.rolling) and self.fit.stop - self.fit.start <= rolling.window:
            return f"the series has {self.fit.stop - 1:,} returns, fewer than the window of {rolling.window:,}"
        return shortfall(floats(self._closes, "close"), self.job.fit != "none")

    @functools.cached_property
    def space(self) -> Space:
        given, ranges = self.given, self.model.ranges(self.observed, self.given)
        held = {one.name: given.get(one.name, one.default) for one in self.model.parameters if one.default is not None}
        if self.job.observation == "log_squared":
            held["mu"] = given.get("mu", ranges["mu"].start)  # it centres the observations, which cannot then judge it
        held |= self.job.fixed | self.fit.point
        free = (one for one in self.model.parameters if one.name not in held)
        return Space({one: self._range(one, ranges[one.name]) for one in free}, held, ranges)

    def _filter(self, particles: Particles) -> Filter:
        if self.job.filter == "particle":
            return particles
        if self.job.filter == "direct":
            return Direct()
        assert self.job.observation  # every Kalman-type filter has one
        return Kalman(self.job.filter, self.job.observation)

    @property
    def filter(self) -> Filter:
        job = self.job
        particles = Particles(job.particles, job.resampling, job.ess_threshold, job.proposal, job.seed, self.fit.part)
        return self._filter(particles)

    def surface(self, memory: Memory, resampling: Resampling = "continuous") -> Surface:
        job, resolution = self.job, self.job.resolution
        if resolution is None:
            resolution = RESOLUTION * float(self.observed.seen.std())
        particles = Particles(job.search_particles, resampling, seed=job.seed, stream=SEARCH_STREAM)
        laws = {name: Prior(belief.law, belief.mean, belief.sd) for name, belief in job.priors.items()}
        priors = Priors(laws) if job.fit == "pmcmc" else None
        problem = Problem(self.model, {}, self.observed, resolution)
        return Surface(problem, self.space, self._filter(particles), memory, priors)

    def search(self, memory: Memory, tolerance: float) -> Summit:
        way = expect_and_maximise if self.job.fit == "em" else climb
        return way(self.surface(memory), self.space.start(self.fit.part, self.job.seed), tolerance)

    def reported(self, values: Values) -> Values:
        return self.model.completed(values)


def for_each_run(step: Callable[..., Tables]) -> Callable[..., Tables]:
    """A task of several runs from a function of one, which gets the rows of its own fit, if any, of each table."""

    @one_blas_thread()
    def task(
        job: PriceEstimation | PanelEstimation,
        fits: list[Fit],
        budget: int | None,
        history: pl.DataFrame,
        **tables: pl.DataFrame,
    ) -> Tables:
        kind = PanelRun if isinstance(job, PanelEstimation) else Run
        series, made = history.partition_by("series", as_dict=True), []
        for fit in fits:
            run = kind(job, fit, series[fit.series,], budget)
            own = {name: rows if name == "checkpoint" else rows.filter(fit=fit.number) for name, rows in tables.items()}
            made.append(step(run, **{name: rows for name, rows in own.items() if rows.height}))
        return stacked(made)

    return task
