"""One fit of a model of rates, as each of its tasks sees it."""

import functools
from typing import TypeVar

import numpy as np
import polars as pl

from pricing.estimation.parameters import Impossible, Space, Values
from pricing.estimation.rates import likelihood
from pricing.estimation.rates.filters import Filter, System
from pricing.estimation.rates.likelihood import PanelSurface
from pricing.estimation.rates.model import PanelModel
from pricing.estimation.rates.panel import Bonds, Panel, shortfall, steps
from pricing.estimation.search import Summit
from pricing.estimation.surface import Memory
from pricing.kernels.jit import Indices
from pricing.rates.conventions import MARKETS
from workers.estimate.piece import Piece
from workers.estimate.settings import PanelEstimation

T = TypeVar("T")


def quoted(history: pl.DataFrame) -> dict[str, str]:
    """Each tenor's basis, from the headings of a wide history."""
    return dict(heading.split() for heading in history.columns[2:])


class PanelRun(Piece):
    """One part of a fit to a panel of rates."""

    job: PanelEstimation

    @functools.cached_property
    def model(self) -> PanelModel:
        return self.job.panel_model(list(quoted(self.history)))

    @property
    def names(self) -> list[str]:
        return self.model.names

    @functools.cached_property
    def days(self) -> pl.DataFrame:
        """Without the tenors that have no rate on them."""
        days = self.history[self.fit.start : self.fit.stop]
        return days.select(column.name for column in days if column.count())

    @functools.cached_property
    def rows(self) -> Indices:
        """Of the panel, for each of the days."""
        return steps(self.days["date"].to_physical().to_numpy(), self.model.dt)

    @functools.cached_property
    def panel(self) -> Panel:
        bases = quoted(self.days)
        rates = np.full((self.rows[-1] + 1, len(bases)), np.nan)
        rates[self.rows] = self.days.drop("series", "date").to_numpy()
        bonds = Bonds.of(list(bases), list(bases.values()), MARKETS[self.job.conventions])
        return Panel(list(bases), bonds, rates, self.model.dt)

    @property
    def fault(self) -> str | None:
        if (rolling := self.job.rolling) and self.fit.stop - self.fit.start <= rolling.window:
            return f"the history has {self.fit.stop - 1:,} steps, fewer than the window of {rolling.window:,}"
        return shortfall(self.days.height, len(quoted(self.days)), self.model.factors, self.job.fit != "none")

    def _by_tenor(self, section: dict[str, T]) -> dict[str, T]:
        """`noise` stands for each tenor's that is not named."""
        tenors = self.model.tenors if "noise" in section else ()
        return {f"noise_{tenor}": section["noise"] for tenor in tenors} | section

    @property
    def given(self) -> Values:
        return self._by_tenor(self.job.params) | self._by_tenor(self.job.fixed) | self.fit.point

    @property
    def bounds(self) -> dict[str, list[float]]:
        return self._by_tenor(self.job.bounds)

    @functools.cached_property
    def space(self) -> Space:
        model = self.job.panel_model(self.panel.tenors)
        held, ranges = self._by_tenor(self.job.fixed) | self.fit.point, model.ranges(self.panel)
        free = (model.parameter(name) for name in ranges if name not in held)
        return Space({one: self._range(one, ranges[one.name]) for one in free}, held, ranges)

    @property
    def filter(self) -> Filter:
        job = self.job
        return Filter(job.filter, job.particles, job.ess_threshold, job.seed, self.fit.part)

    def surface(self, memory: Memory) -> PanelSurface:
        """For a search, the nodes of the unscented filter stand in for particles: they make the likelihood smooth."""
        name = self.job.filter.replace("particle", "unscented")
        return PanelSurface(self.model, self.panel, self.space, Filter(name), memory)

    def search(self, memory: Memory, tolerance: float) -> Summit:
        way = likelihood.expect_and_maximise if self.job.fit == "em" else likelihood.maximise
        return way(self.surface(memory), self.space.start(self.fit.part, self.job.seed), tolerance)

    def reported(self, values: Values) -> Values:
        """With the last day's state, so that they price on that day."""
        unset = (name for name in self.names if name != "kappa" and not name.startswith("noise"))
        whole = dict.fromkeys(unset, 0.0) | self.model.completed(values)
        try:
            system = System.of(self.model.name, self.model.completed(values), self.panel)
            state = Filter().run(system, self.panel).filtered_mean[0].tolist()
        except Impossible:  # which the stage of the likelihood reports
            return whole
        return whole | dict(zip(("v0", "x1", "x2", "x3"), state, strict=True))
