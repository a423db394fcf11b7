"""What every model states about itself."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from pricing.batch import Batch
from pricing.kernels.jit import Vector
from pricing.kernels.points import LogMoments


class Span(NamedTuple):
    """A parameter's usual bounds in a calibration, which moves asinh(value / unit): a logarithm, beyond the unit."""

    low: float
    high: float
    unit: float


_ANYWHERE = Span(-math.inf, math.inf, 1.0)


@dataclass(frozen=True)
class Quantity:
    """A named input and its valid range, ends included."""

    name: str
    low: float = -math.inf
    high: float = math.inf
    # Sizes beyond which the value is perhaps, and almost surely, a percentage written where a decimal belongs.
    unusual: float = math.inf
    implausible: float = math.inf
    span: Span = _ANYWHERE


Shift = float | Vector  # of volatility: for all rows, or for each


class Pick(Protocol):
    def __call__(self, low: float, high: float, name: str = "") -> float:
        """Some value between these. Naming a parameter that others depend on gives the user's value of it, if any."""


# guess(vol, spot, pick): plausible parameters for options of about this volatility. It picks once for each.
Guess = Callable[[float, float, Pick], dict[str, float]]


@dataclass(frozen=True)
class Model:
    name: str
    parameters: tuple[Quantity, ...]
    shift_volatility: Callable[[Batch, Shift], Batch]  # what a stress scenario and vega move
    guess: Guess = lambda *_: {}
    log_moments: LogMoments | None = None
    finite_mean: str = ""  # what the spot needs to have one, beyond the parameters' ranges
    feller: tuple[str, ...] = ()  # a square-root process's speed, level and volatility
    lacks_moment: Callable[[Batch, Vector], NDArray[np.bool_]] | None = None  # of a power, if there is no transform

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]


VOLATILITY = Quantity("sigma", 0, 100, unusual=2, implausible=5.5, span=Span(0.001, 5, 0.01))


def shift_sigma(batch: Batch, shift: Shift) -> Batch:
    return batch.replace(sigma=np.maximum(batch["sigma"] + shift, 0))


def variance_factor(variance: Vector, shift: Shift) -> Vector:
    """By which a variance grows as its root is shifted. It stays just above zero, and zero itself stays."""
    return np.asarray(np.maximum(1 + shift / np.sqrt(np.where(variance > 0, variance, np.inf)), 1e-8) ** 2)
