"""The ways of taking a model through a history, behind one interface."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from pricing.estimation.models.model import StateModel
from pricing.estimation.parameters import Values
from pricing.estimation.series import Series
from pricing.kernels.jit import Vector
from pricing.kernels.particles.records import Bands

SUREST = 1e-15  # a chance nearer to 0 or 1 is lost in rounding


class Problem(NamedTuple):
    model: StateModel
    values: Values
    series: Series
    resolution: float = 0.0


class Leg(NamedTuple):
    """Some of the days. Legs that follow each other give the very numbers of one that covers them all."""

    first: int
    stop: int
    resume: Vector | None = None  # the end of the leg before


class Pass(NamedTuple):
    log_density: Vector  # of each day's observation given those before it; 0 on a missing day
    objective: Vector  # what a fit maximises, where that is not the same
    end: Vector
    ess: Vector | None = None
    states: Mapping[str, Vector] = {}  # if they are recorded


class Filter(Protocol):
    @property
    def exact(self) -> bool:
        """Whether its objective is the model's likelihood, as against a Gaussian stand-in."""

    def run(self, problem: Problem, leg: Leg | None = None, record: bool = False) -> Pass: ...

    def smooth(self, problem: Problem) -> Bands:
        """For each day, the next day's state given all the days."""


def empty_bands(days: int) -> Bands:
    return Bands(*np.zeros((len(Bands._fields), days)))


def forecast_columns(mean: Vector, variance: Vector, below: Vector) -> dict[str, Vector]:
    """A residual is the normal score of the observation's rank in its forecast: standard normal in a true model."""
    from scipy.special import ndtri

    residual = ndtri(np.clip(below, SUREST, 1 - SUREST))
    return {"predicted_mean": mean, "predicted_sd": np.sqrt(variance), "residual": residual}
