"""h' = level + phi (h - level) + sigma z, from its stationary law.

In `log_variance` the return is mu dt + sqrt(exp(h) dt) w. In `linear` the log of the close is h + noise w.
"""

import math

import numpy as np

from pricing.estimation.gaussian import Linear
from pricing.estimation.models.model import MU, Setting, StateModel, drift_range
from pricing.estimation.parameters import CORRELATION, POSITIVE, Impossible, Parameter, Range, Values
from pricing.estimation.series import Moments, Series, levels
from pricing.kernels.gaussian.hidden import LOG_SQUARE_MEAN, LOG_SQUARE_SD
from pricing.kernels.hidden import Dynamics
from pricing.kernels.hidden import autoregression as kernels

GAUSSIAN_FILTERS = ("kalman", "extended", "unscented", "square_root_unscented")
PHI, SIGMA = Parameter("phi", -1, 1, CORRELATION), Parameter("sigma", 0, 100, POSITIVE)


def _stationary_sd(values: Values) -> float:
    if abs(values["phi"]) >= 1:
        raise Impossible("phi must lie strictly between -1 and 1")
    return values["sigma"] / math.sqrt(1 - values["phi"] ** 2)


def _dynamics(values: Values, density: int, forecast: int, reach: float, *more: float) -> Dynamics:
    parameters = np.array([values["level"], values["phi"], values["sigma"], *more])
    first = values["level"], _stationary_sd(values)
    return Dynamics(kernels.autoregression_step.address, density, forecast, parameters, *first, -reach, reach)


def _system(values: Values, offset: float, noise: float) -> Linear:
    level, phi = values["level"], values["phi"]
    matrices = phi, values["sigma"] ** 2, 1.0, noise**2, _stationary_sd(values) ** 2
    transition, state_noise, loading, observation_noise, first_covariance = (np.array([[one]]) for one in matrices)
    drift, shift, first_mean = (np.array([one]) for one in ((1 - phi) * level, offset, level))
    return Linear(transition, drift, state_noise, loading, shift, observation_noise, first_mean, first_covariance)


def _log_variance(values: Values, setting: Setting) -> Dynamics:
    seen = kernels.log_variance_density.address, kernels.log_variance_forecast.address
    return _dynamics(values, *seen, 40.0, setting.dt, values["mu"], setting.resolution)


def _log_variance_ranges(series: Series, _: Values) -> dict[str, Range]:
    moments = Moments.of(series)
    level = math.log(moments.variance) - 0.4
    return {
        "mu": drift_range(moments, moments.drift),
        "level": Range(level, level - 8, level + 4),
        "phi": Range(math.exp(-min(6 * series.dt, 0.5)), -0.99, 0.99999),
        "sigma": Range(min(3 * math.sqrt(series.dt), 0.7), 0.001, 5),
    }


def _linear(values: Values, _: Setting) -> Dynamics:
    return _dynamics(values, kernels.linear_density.address, kernels.linear_forecast.address, 1e6, values["noise"])


def _linear_ranges(series: Series, _: Values) -> dict[str, Range]:
    level, spread, change = float(series.seen.mean()), float(series.seen.std()), float(np.diff(series.seen).std())
    return {
        "level": Range(level, level - 10 * spread, level + 10 * spread),
        "phi": Range(min(max(1 - 0.25 * (change / spread) ** 2, 0), 0.9999), -0.99, 1 - 1e-7),
        "sigma": Range.around(0.7 * change, 1000),
        "noise": Range.around(0.5 * change, 1000),
    }


LOG_VARIANCE = StateModel(
    "log_variance",
    "log variance",
    (MU, Parameter("level", -30, 10), PHI, SIGMA),
    ("particle", *GAUSSIAN_FILTERS),
    _log_variance,
    _log_variance_ranges,
    lambda _, h: np.exp(h / 2),
    observations=("log_squared",),
    linear=lambda values, dt: _system(values, math.log(dt) + LOG_SQUARE_MEAN, LOG_SQUARE_SD),
)
LINEAR = StateModel(
    "linear",
    "log close without its noise",
    (Parameter("level", -1000, 1000), PHI, SIGMA, Parameter("noise", 1e-12, 100, POSITIVE)),
    (*GAUSSIAN_FILTERS, "particle"),
    _linear,
    _linear_ranges,
    None,
    observe=levels,
    observations=("level",),
    linear=lambda values, _: _system(values, 0.0, values["noise"]),
)
