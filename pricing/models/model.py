"""What every model states about itself."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from pricing.batch import Batch
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.points import LogMoments
from pricing.simulation.steps import Walk


class Span(NamedTuple):
    """A parameter's usual bounds in a calibration, which moves asinh(value / unit): a logarithm, beyond the unit."""

    low: float
    high: float
    unit: float
    linear: bool = False  # it moves value / unit itself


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
    default: float | None = None  # if it may be left out
    whole: bool = False
    words: tuple[str, ...] = ()  # if it is one of these, of which a batch holds the place


Shift = float | Vector  # of volatility: for all rows, or for each


class Pick(Protocol):
    def __call__(self, low: float, high: float, name: str = "") -> float:
        """Some value between these. Naming a parameter that others depend on gives the user's value of it, if any."""


# guess(vol, spot, pick): plausible parameters for options of about this volatility. It picks once for each.
Guess = Callable[[float, float, Pick], dict[str, float]]

# local_variance(batch, start, end, spots): of the log spot between two times, for each row or each of its spots.
LocalVariance = Callable[[Batch, Vector, Vector, Matrix], Matrix]
# jump_density(row, sizes, blur): the rate of jumps in the log spot by size. Features under `blur` may be smoothed.
JumpDensity = Callable[[Mapping[str, float], Matrix, float], Matrix]


class Factor(NamedTuple):
    """A second source of risk y, at some nodes: dy = drift dt + noise dZ, and the spot's variance times `level`."""

    nodes: Vector
    start: float
    level: Vector
    drift: Vector
    noise: Vector
    correlation: float
    usual_level: float
    high_level: float  # one that the spot's range must allow for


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
    surface: str = ""  # the name of the column that holds one, if the model has it
    local_variance: LocalVariance | None = None
    second_factor: Callable[[Mapping[str, float], Vector], Factor] | None = None  # from shares of its range
    jump_density: JumpDensity | None = None
    is_martingale: Callable[[Batch], NDArray[np.bool_]] = lambda batch: np.ones(len(batch), bool)  # but for its carry
    walk: Walk | None = None
    of_forward: bool = False  # whether these describe the forward to expiry, and not the spot

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def inputs(self) -> list[str]:
        return [*self.names, self.surface] if self.surface else self.names


VOLATILITY = Quantity("sigma", 0, 100, unusual=2, implausible=5.5, span=Span(0.001, 5, 0.01))


def shift_sigma(batch: Batch, shift: Shift) -> Batch:
    return batch.replace(sigma=np.maximum(batch["sigma"] + shift, 0))


def variance_factor(variance: Vector, shift: Shift) -> Vector:
    """By which a variance grows as its root is shifted. It stays just above zero, and zero itself stays."""
    return np.asarray(np.maximum(1 + shift / np.sqrt(np.where(variance > 0, variance, np.inf)), 1e-8) ** 2)
