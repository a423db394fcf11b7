"""What every model of a history states about itself."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from pricing.estimation.gaussian import Linear
from pricing.estimation.mixtures import Mixture
from pricing.estimation.parameters import Impossible, Parameter, Range, Values
from pricing.estimation.series import Moments, Series, returns
from pricing.kernels.hidden import Dynamics
from pricing.kernels.jit import Vector

MU = Parameter("mu", -100, 100, unusual=1)


class Setting(NamedTuple):
    """What the dynamics depend on beyond the parameters."""

    dt: float
    resolution: float = 0.0  # the sd of a rounding error in each return, for a density that has spikes without one
    forecasts: bool = False  # whether they will be asked for


@dataclass(frozen=True)
class StateModel:
    name: str
    state: str  # what is hidden, in words; empty if nothing is
    parameters: tuple[Parameter, ...]
    filters: tuple[str, ...]  # the first is the default
    dynamics: Callable[[Values, Setting], Dynamics]
    ranges: Callable[[Series, Values], Mapping[str, Range]]  # from the data and the values that are given
    volatility: Callable[[Values, Vector], Vector] | None  # by the year, in each state; it rises with the state
    observe: Callable[[Vector, float], Series] = returns
    observations: tuple[str, ...] = ()  # what Kalman-type filters may see; the first is the default
    linear: Callable[[Values, float], Linear] | None = None  # with its default observation, from the values and dt
    law: Callable[[Values, float], Mixture] | None = None  # of a return, by the resolution, if nothing is hidden
    spike: float = 0.0  # the least variance, if states gather there and so put narrow peaks in the likelihood of mu
    least_mean: Callable[[Values, float], float] = lambda *_: -math.inf  # of the state, in a Kalman-type filter

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    def completed(self, given: Values) -> Values:
        """In the model's order, with the defaults of those that are not given."""
        values = {one.name: one.default for one in self.parameters if one.default is not None} | given
        return {one.name: values[one.name if one.name in values else one.like or one.name] for one in self.parameters}


def drift_range(moments: Moments, start: float) -> Range:
    reach = 20 * math.sqrt(moments.variance)
    return Range(start, start - reach, start + reach)


def reversion_range(dt: float) -> Range:
    return Range(min(4.0, 0.2 / dt), 0.01, 1 / dt)


def check_reversion(kappa: float, dt: float) -> None:
    if kappa * dt >= 2:
        raise Impossible(f"kappa must be below {2 / dt:g}, or steps of this length overshoot ever further")
