"""What the tasks of one fit know of it, whatever its model."""

import abc
import dataclasses
import datetime as dt

import numpy as np
import polars as pl

from pricing.estimation.parameters import CORRELATION, Parameter, Range, Space, Values
from pricing.estimation.search import Summit
from pricing.estimation.surface import Memory, Terrain
from workers.estimate.settings import Estimation, Fit


@dataclasses.dataclass
class Piece(abc.ABC):
    """One part of a fit, with its data and the job's settings."""

    job: Estimation
    fit: Fit
    history: pl.DataFrame  # of its series
    budget: int | None  # what the task may do before it stops at a checkpoint

    @property
    @abc.abstractmethod
    def names(self) -> list[str]:
        """Of the parameters that are reported."""

    @property
    @abc.abstractmethod
    def fault(self) -> str | None:
        """Why the data will not do."""

    @property
    @abc.abstractmethod
    def space(self) -> Space: ...

    @abc.abstractmethod
    def surface(self, memory: Memory) -> Terrain: ...

    @abc.abstractmethod
    def search(self, memory: Memory, tolerance: float) -> Summit:
        """From this part's start."""

    @abc.abstractmethod
    def reported(self, values: Values) -> Values:
        """With the parameters that follow from these."""

    @property
    def first_shown(self) -> dt.date:
        first: dt.date = self.history["date"][self.fit.shown_from]
        return first

    @property
    def given(self) -> Values:
        return self.job.params | self.job.fixed | self.fit.point

    @property
    def bounds(self) -> dict[str, list[float]]:
        return self.job.bounds

    def _range(self, parameter: Parameter, usual: Range) -> Range:
        """A start that is given widens the usual bounds, but not to where a coordinate is infinite."""
        start, low, high = self.given.get(parameter.name, usual.start), usual.low, usual.high
        if parameter.scale is not CORRELATION:
            low, high = max(min(low, start or low), parameter.low), min(max(high, start), parameter.high)
        low, high = self.bounds.get(parameter.name) or (low, high)
        return Range(float(np.clip(start, low, high)), low, high)
