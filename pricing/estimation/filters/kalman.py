"""The Kalman-type filters on a model with one hidden state."""

import functools
from dataclasses import dataclass

import numpy as np

from pricing.estimation import gaussian
from pricing.estimation.filters import Leg, Pass, Problem, forecast_columns
from pricing.estimation.filters.particles import new_cloud, new_records
from pricing.estimation.models.model import Setting
from pricing.estimation.parameters import Impossible
from pricing.estimation.series import Series
from pricing.kernels.gaussian import hidden as maps
from pricing.kernels.hidden import Dynamics
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.particles.records import Bands

Z_95 = 1.6448536269514722
_MAPS = {"return": maps.plain, "level": maps.plain, "squared": maps.squared, "log_squared": maps.log_squared}


@functools.cache
def _rule() -> tuple[Vector, Vector]:
    """Gauss-Hermite nodes, and the logs of their weights."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(16)
    return nodes, np.log(weights)


@dataclass(frozen=True)
class Kalman:
    method: gaussian.Method
    observation: str

    @property
    def exact(self) -> bool:
        return self.observation == "level"

    def observations(self, series: Series, mu: float) -> Matrix:
        observed, span = series.days
        if self.observation == "log_squared":  # a price that stood still says nothing of the size of its move
            squared = (observed - mu * series.dt * span) ** 2
            known = (span > 0) & (observed != 0) & (squared > 0)
            seen = np.log(np.where(known, squared, np.nan) / np.maximum(span, 1))
        else:
            seen = np.where(span > 0, observed**2 if self.observation == "squared" else observed, np.nan)
        return np.asarray(seen[:, None])

    def _track(self, problem: Problem, dynamics: Dynamics, series: Series, resume: Vector | None) -> gaussian.Track:
        model, values = problem.model, problem.values
        system: gaussian.Linear | gaussian.System
        if self.method == "kalman" and model.linear:
            system = model.linear(values, series.dt)
        else:
            first = np.array([dynamics.first_mean]), np.array([[dynamics.first_sd**2]])
            limits = np.array([dynamics.lowest]), np.array([dynamics.highest])
            links = np.array([dynamics.step, dynamics.forecast])
            system = gaussian.System(
                maps.next_state, _MAPS[self.observation], dynamics.parameters, *first, *limits, links
            )
        inputs = np.column_stack((*series.days, np.zeros(series.count)))
        try:
            return gaussian.run(system, self.method, self.observations(series, values.get("mu", 0.0)), inputs, resume)
        except gaussian.Breakdown as error:
            raise Impossible(f"the filter broke down: {error.cause}") from None

    def _dynamics(self, problem: Problem) -> Dynamics:
        model, values, dt = problem.model, problem.values, problem.series.dt
        dynamics = model.dynamics(values, Setting(dt))
        return dynamics._replace(lowest=max(dynamics.lowest, model.least_mean(values, dt)))

    def run(self, problem: Problem, leg: Leg | None = None, record: bool = False) -> Pass:
        leg, dynamics = leg or Leg(0, problem.series.count), self._dynamics(problem)
        series = problem.series.part(leg.first, leg.stop)
        track = self._track(problem, dynamics, series, leg.resume)
        ahead = _bands(track.predicted_mean[:, 0], track.predicted_covariance[:, 0, 0], dynamics)
        if _MAPS[self.observation] is maps.plain:
            log_density, forecast = track.log_density, _own_forecast(track, series) if record else {}
        else:
            log_density, forecast = _scored(dynamics, series, ahead, record)
        # A square is far from normal, so the filter's own density of it is a poor guide; that of its log will do.
        done = Pass(log_density, log_density if self.observation == "squared" else track.log_density, track.end)
        if not record:
            return done
        own = {"own_mean": track.filtered_mean[:, 0], "own_sd": np.sqrt(track.filtered_covariance[:, 0, 0])}
        return done._replace(states={name: column[1:] for name, column in ahead._asdict().items()} | own | forecast)

    def smooth(self, problem: Problem) -> Bands:
        dynamics = self._dynamics(problem)
        smoothed = gaussian.smooth(self._track(problem, dynamics, problem.series, None))
        return _bands(smoothed.mean[1:, 0], smoothed.covariance[1:, 0, 0], dynamics)


def _bands(mean: Vector, variance: Vector, dynamics: Dynamics) -> Bands:
    mean, sd = mean.copy(), np.sqrt(np.maximum(variance, 0))
    return Bands(mean, sd, np.maximum(mean - Z_95 * sd, dynamics.lowest), mean, mean + Z_95 * sd)


def _own_forecast(track: gaussian.Track, series: Series) -> dict[str, Vector]:
    mean, sd = track.forecast[:, 0], np.sqrt(track.forecast_variance[:, 0])
    return {"predicted_mean": mean, "predicted_sd": sd, "residual": (series.days.observed - mean) / sd}


def _scored(dynamics: Dynamics, series: Series, ahead: Bands, record: bool) -> tuple[Vector, dict[str, Vector]]:
    """The density and forecast of the returns themselves, so that likelihoods compare across filters."""
    (nodes, log_weights), records, log_density = _rule(), new_records(series.count * record), np.zeros(series.count)
    cloud = new_cloud(len(nodes))
    maps.score_days(dynamics, series.days, ahead.mean, ahead.sd, nodes, log_weights, cloud, log_density, records)
    return log_density, forecast_columns(
        records.forecast_mean, records.forecast_variance, records.below
    ) if record else {}
