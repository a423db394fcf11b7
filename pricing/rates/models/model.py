"""What every model of rates states about itself."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pricing.batch import NOT_CONVERGED, Accuracy
from pricing.kernels.jit import Vector
from pricing.models.model import Guess, Quantity, Span
from pricing.rates.contracts import Discount, Swaptions
from pricing.rates.quoted import Array
from pricing.rates.walks import Plan, Walk

# Each parameter by name: a number, or an array with one for each contract. Those with a default may be left out.
Values = Mapping[str, Any]

RATE = Quantity("r0", -1, 10, unusual=0.25, implausible=1, span=Span(-0.05, 0.3, 0.01))
LEVEL = Quantity("theta", -100, 100, unusual=1, span=Span(-0.5, 3, 0.01))
REVERSION = Quantity("kappa", 0, 1000, span=Span(0.001, 5, 0.01))
NORMAL_VOLATILITY = Quantity("sigma", 0, 10, unusual=0.1, implausible=1.01, span=Span(1e-5, 1, 0.001))


def _no_curve(values: Values, times: Array) -> Array:
    raise ValueError("this model takes today's curve, and makes none")


@dataclass(frozen=True)
class RateModel:
    name: str
    parameters: tuple[Quantity, ...]
    guess: Guess  # from a normal volatility, such as 0.01, and a level of rates; it may leave out any with a default
    options: Callable[[Values, Swaptions, Discount, Accuracy], Vector]
    method: str  # the name of what `options` does
    walk: Callable[[Values, Discount, Plan], Walk]  # for one set of values
    curve: Callable[[Values, Array], Array] = _no_curve
    volatilities: tuple[str, ...] = ("sigma",)  # what vega moves
    exact_for: tuple[str, ...] | None = None  # the instruments, if `options` is an approximation for the others
    fault: Callable[[Values], str] | None = None  # of one set of values that are each in range, or ""
    failure: str = NOT_CONVERGED  # what a NaN means
    seconds: tuple[float, float] = (5e-6, 0.05)  # roughly, for a swaption and for its simulation
    takes_loadings: bool = False

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def takes_curve(self) -> bool:
        return self.curve is _no_curve

    def completed(self, values: Values) -> Values:
        return {one.name: one.default for one in self.parameters if one.default is not None} | dict(values)

    def discount(self, values: Values, times: Array) -> Array:
        """By the model's own curve. Parameters that are arrays run along the first axis of the times."""
        return self.curve(self.completed(values), np.asarray(times, float))

    def swaptions(
        self, values: Values, contracts: Swaptions, discount: Discount | None = None, accuracy: Accuracy = "standard"
    ) -> Vector:
        """The best price that takes no simulation, or NaN. A model that makes its own curve ignores `discount`."""
        if not self.takes_curve:
            discount = lambda times: self.discount(values, times)  # noqa: E731
        if discount is None:
            raise ValueError(f"{self.name} needs today's curve")
        with np.errstate(all="ignore"):
            return self.options(self.completed(values), contracts, discount, accuracy)


def numbered(quantities: Iterable[Quantity], count: int) -> tuple[Quantity, ...]:
    """A set for each factor, such as x1, kappa1 and so on. A factor's value today is x."""
    named = [replace(one, name="x") if one.name == RATE.name else one for one in quantities]
    return tuple(replace(one, name=f"{one.name}{factor + 1}") for factor in range(count) for one in named)


def factors_of(values: Values, count: int) -> list[Values]:
    """Under the names of a model with one factor."""
    stems = {"r0": "x", "kappa": "kappa", "theta": "theta", "sigma": "sigma"}
    return [{name: values[f"{stem}{factor + 1}"] for name, stem in stems.items()} for factor in range(count)]


def along(values: Values, names: Iterable[str], times: Array) -> list[Array]:
    """Parameters in a shape that broadcasts against the times."""
    shape = (-1, *[1] * (times.ndim - 1))
    return [np.reshape(values[name], shape) if np.ndim(values[name]) else np.asarray(values[name]) for name in names]
