"""x = (mu - v/2) dt + sqrt(v dt) w, and then v' = v + kappa (theta - v) dt + sigma sqrt(v dt) z, with E[w z] = rho."""

import math

import numpy as np

from pricing.estimation.models.model import MU, Setting, StateModel, check_reversion, drift_range, reversion_range
from pricing.estimation.parameters import CORRELATION, POSITIVE, Parameter, Range, Values
from pricing.estimation.series import Moments, Series
from pricing.kernels.hidden import Dynamics
from pricing.kernels.hidden.heston import heston_density, heston_forecast, heston_step

FLOOR, CEILING = 1e-8, 1e4


def _dynamics(values: Values, setting: Setting) -> Dynamics:
    check_reversion(values["kappa"], setting.dt)
    parameters = [setting.dt, setting.resolution, *(values[name] for name in ("mu", "kappa", "theta", "sigma", "rho"))]
    kernels = heston_step.address, heston_density.address, heston_forecast.address
    return Dynamics(*kernels, np.array(parameters), values["v0"], 0.0, FLOOR, CEILING)


def _ranges(series: Series, _: Values) -> dict[str, Range]:
    moments = Moments.of(series)
    return {
        "mu": drift_range(moments, moments.drift + moments.variance / 2),
        "kappa": reversion_range(series.dt),
        "theta": Range.around(moments.variance, 100),
        "sigma": Range.around(2.5 * math.sqrt(moments.variance), 50),
        "rho": Range(0.7 * math.tanh(12 * moments.leverage), -0.999, 0.999),
        "v0": Range.around(moments.first_variance, 1000, moments.variance),
    }


HESTON = StateModel(
    "heston",
    "variance",
    (
        MU,
        Parameter("kappa", 0, 1e6, POSITIVE),
        Parameter("theta", 0, 100, POSITIVE, unusual=1),
        Parameter("sigma", 0, 100, POSITIVE, unusual=10),
        Parameter("rho", -1, 1, CORRELATION),
        Parameter("v0", 0, 100, POSITIVE, like="theta", unusual=1),
    ),
    ("particle", "extended", "unscented", "square_root_unscented"),
    _dynamics,
    _ranges,
    lambda _, v: np.sqrt(v),
    observations=("squared", "log_squared", "return"),
    spike=FLOOR,
    # A normal law at the floor would be sure that the next return is nil. This is one step up from there.
    least_mean=lambda values, dt: values["kappa"] * values["theta"] * dt,
)
