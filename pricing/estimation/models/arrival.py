"""Variance gamma and normal inverse Gaussian returns on a clock that runs for y dt a step.

y' = y + kappa (eta - y) dt + lambda sqrt(y dt) z, and the drift makes E[exp(x) | y] = exp(mu dt). In `vg`, y is 1.
"""

import functools
import math

import numpy as np

from pricing.estimation.mixtures import FINEST, GAMMA, INVERSE_GAUSSIAN, LARGEST_RETURN, Clock, Mixture
from pricing.estimation.models.model import MU, Setting, StateModel, check_reversion, drift_range, reversion_range
from pricing.estimation.parameters import POSITIVE, Parameter, Range, Values
from pricing.estimation.series import Moments, Series
from pricing.kernels.hidden import Dynamics
from pricing.kernels.hidden.arrival import SIZES, TIMES, Arrival, arrival_density, arrival_forecast, arrival_step
from pricing.kernels.jit import Vector

FLOOR, CEILING = 1e-3, 100.0  # of y / eta
JUMPS = (
    MU,
    Parameter("sigma", 1e-6, 100, POSITIVE, unusual=3),
    Parameter("nu", 1e-8, 100, POSITIVE),
    Parameter("theta", -100, 100),
)
RATE = (
    Parameter("kappa", 0, 1e6, POSITIVE),
    Parameter("eta", 1e-6, 1e6, POSITIVE, default=1.0),  # returns cannot tell its scale from that of sigma and nu
    Parameter("lambda", 0, 1e6, POSITIVE),
    Parameter("y0", 0, 1e6, POSITIVE, like="eta"),
)


def _mixture(clock: Clock, values: Values, resolution: float) -> Mixture:
    return Mixture(clock, values["sigma"], values["nu"], values["theta"], max(resolution, FINEST))


def _dynamics(clock: Clock, values: Values, setting: Setting) -> Dynamics:
    law, dt, eta = _mixture(clock, values, setting.resolution), setting.dt, values["eta"]
    check_reversion(values["kappa"], dt)
    log_times = np.linspace(math.log(FLOOR * eta * dt), math.log(2 * CEILING * eta * dt), TIMES)
    places = np.linspace(-1, 1, SIZES) * math.asinh(LARGEST_RETURN / law.resolution)
    head = Arrival(
        *(dt, values["mu"], values["kappa"], eta, values["lambda"], law.compensator, law.theta, law.variance_rate),
        *(log_times[0], log_times[1] - log_times[0], law.resolution, places[1] - places[0]),
    )
    g, widths = law.nodes(math.exp(log_times[-1]), LARGEST_RETURN)
    weights, sizes = law.weights(np.exp(log_times), g, widths), law.resolution * np.sinh(places)
    densities = law.log_density(weights, sizes, g)
    chances = law.below(weights, sizes, g) if setting.forecasts else np.zeros_like(densities)
    parameters = np.concatenate([head, densities.ravel(), chances.ravel(), np.zeros(TIMES)])
    kernels = arrival_step.address, arrival_density.address, arrival_forecast.address
    return Dynamics(*kernels, parameters, values["y0"], 0.0, FLOOR * eta, CEILING * eta)


def _no_state(values: Values, setting: Setting) -> Dynamics:
    return _dynamics(GAMMA, values | {"kappa": 0.0, "eta": 1.0, "lambda": 0.0, "y0": 1.0}, setting)


def _jump_ranges(series: Series, given: Values, kurtosis: float = math.inf) -> dict[str, Range]:
    moments, eta = Moments.of(series), given.get("eta", 1.0)
    sigma, time = math.sqrt(moments.variance / eta), eta * series.dt
    reach = 25 * math.sqrt(moments.variance) / eta
    return {
        "mu": drift_range(moments, moments.drift + moments.variance / 2),
        "sigma": Range.around(sigma, 10),
        "nu": Range(time * min(max(moments.kurtosis, 0.15), kurtosis) / 3, time / 100, time * 200),
        "theta": Range(0.0, -reach, reach),
    }


def _ranges(series: Series, given: Values) -> dict[str, Range]:
    moments, eta = Moments.of(series), given.get("eta", 1.0)
    return _jump_ranges(series, given, kurtosis=0.75) | {
        "kappa": reversion_range(series.dt),
        "lambda": Range.around(2.2 * math.sqrt(eta), 50),
        "y0": Range(eta * moments.first_variance / moments.variance, FLOOR * eta, CEILING * eta),
    }


def _volatility(values: Values, y: Vector) -> Vector:
    return np.asarray(np.sqrt((values["sigma"] ** 2 + values["theta"] ** 2 * values["nu"]) * y))


VGSA, NIGSA = (
    StateModel(
        name, "arrival rate", (*JUMPS, *RATE), ("particle",), functools.partial(_dynamics, clock), _ranges, _volatility
    )
    for name, clock in (("vgsa", GAMMA), ("nigsa", INVERSE_GAUSSIAN))
)
VG = StateModel(
    "vg",
    "",
    JUMPS,
    ("direct", "particle"),
    _no_state,
    functools.partial(_jump_ranges, kurtosis=4),
    _volatility,
    law=functools.partial(_mixture, GAMMA),
)
