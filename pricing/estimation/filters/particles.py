"""The particle filter."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pricing.estimation.filters import Leg, Pass, Problem, empty_bands, forecast_columns
from pricing.estimation.models.model import Setting
from pricing.kernels.hidden import Dynamics
from pricing.kernels.jit import Vector
from pricing.kernels.particles import resampling as schemes
from pricing.kernels.particles.cloud import Cloud
from pricing.kernels.particles.loop import filter_days
from pricing.kernels.particles.moves import Scheme
from pricing.kernels.particles.records import Bands, Histograms, Records
from pricing.kernels.particles.smoothing import BINS, Backward, smooth_days

Resampling = Literal["systematic", "stratified", "residual", "sorted", "continuous", "none"]
Proposal = Literal["bootstrap", "guided"]

IN_ORDER = ("sorted", "continuous")
QUANTILE_BINS = 1024
_SCHEMES = {
    "systematic": schemes.SYSTEMATIC,
    "stratified": schemes.STRATIFIED,
    "residual": schemes.RESIDUAL,
    "sorted": schemes.SORTED,
    "continuous": schemes.CONTINUOUS,
    "none": schemes.SYSTEMATIC,
}


def _aligned(count: int) -> Vector:
    """Starting on a cache line: NumPy's arrays need not, and then every vector load and store straddles two."""
    room = np.zeros(count + 8)
    start = -room.ctypes.data % 64 // 8
    return room[start : start + count]


def new_cloud(count: int) -> Cloud:
    arrays = {name: _aligned(count) for name in Cloud._fields if name != "ancestors"}
    return Cloud(**arrays, ancestors=np.zeros(count + 1, np.int64))


def new_records(days: int, smoothing: bool = False) -> Records:
    kept = days if smoothing else 0
    own = Histograms(np.zeros(kept), np.zeros(kept), np.zeros((kept, BINS)))
    return Records(empty_bands(days + 1), *np.zeros((5, days)), bins=np.zeros(QUANTILE_BINS), own=own)  # type: ignore[misc]


@dataclass(frozen=True)
class Particles:
    count: int
    resampling: Resampling = "systematic"
    ess_threshold: float = 0.5  # as a share of the particles
    proposal: Proposal = "bootstrap"
    seed: int = 0
    stream: int = 0
    exact = True

    def _scheme(self) -> Scheme:
        if self.resampling in IN_ORDER and self.proposal == "guided":
            raise ValueError(f"{self.resampling} resampling needs the bootstrap proposal")
        least = (
            math.inf if self.resampling in IN_ORDER else self.ess_threshold * self.count * (self.resampling != "none")
        )
        return Scheme(_SCHEMES[self.resampling], float(least), self.proposal == "guided", self.seed, self.stream)

    def _filter(self, dynamics: Dynamics, problem: Problem, leg: Leg, records: Records) -> tuple[Vector, Vector, Cloud]:
        cloud, (log_density, ess) = new_cloud(self.count), np.zeros((2, leg.stop - leg.first))
        if leg.resume is not None:
            cloud.state[:], cloud.log_weight[:] = leg.resume.reshape(2, self.count)
        filter_days(dynamics, self._scheme(), problem.series.days, leg.first, cloud, log_density, ess, records)
        return log_density, ess, cloud

    def run(self, problem: Problem, leg: Leg | None = None, record: bool = False) -> Pass:
        leg = leg or Leg(0, problem.series.count)
        dynamics = problem.model.dynamics(problem.values, Setting(problem.series.dt, problem.resolution, record))
        records = new_records((leg.stop - leg.first) * record)
        log_density, ess, cloud = self._filter(dynamics, problem, leg, records)
        done = Pass(log_density, log_density, np.concatenate((cloud.state, cloud.log_weight)), ess)
        if not record:
            return done
        states = {name: column[1:] for name, column in records.ahead._asdict().items()}
        states |= {"own_mean": records.own_mean, "own_sd": records.own_sd}
        return done._replace(
            states=states | forecast_columns(records.forecast_mean, records.forecast_variance, records.below)
        )

    def smooth(self, problem: Problem) -> Bands:
        days = problem.series.count
        dynamics = problem.model.dynamics(problem.values, Setting(problem.series.dt, problem.resolution))
        records, smoothed = new_records(days, smoothing=True), empty_bands(days)
        self._filter(dynamics, problem, Leg(0, days), records)
        records.own.masses[:] /= records.own.masses.sum(axis=1, keepdims=True)
        room = Backward(np.zeros(BINS), np.zeros(BINS), np.zeros(BINS), np.zeros((BINS, BINS)))
        smooth_days(dynamics, problem.series.days, records.own, room, smoothed)
        return Bands(*(np.append(own[1:], ahead[-1]) for own, ahead in zip(smoothed, records.ahead, strict=True)))
