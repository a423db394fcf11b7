"""The laws of the log spot that a batch's options are written on."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.batch import Batch
from pricing.kernels.fourier import Slices
from pricing.kernels.grouping import group_rows
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.points import evaluate, new_points
from pricing.kernels.transform import NUDGE
from pricing.models.model import Model

Numbers = NDArray[Any]

MOST_LOG_GROWTH = 600


def slices_of(model: Model, batch: Batch, stretch: Vector, origin: float = 0.0, nudge: bool = False) -> Slices:
    """Options share a slice if they have the same expiry, parameters and stretch."""
    assert model.log_moments
    labels, firsts = group_rows(stretch, *(batch[name] for name in ("t", *model.names)))
    distinct = batch.take(firsts)

    def table(source: Batch) -> Matrix:
        return np.array([source[name] for name in ("t", *model.names)]).T.copy()

    today = table(distinct)
    once, twice = (table(model.shift_volatility(distinct, n * NUDGE)) if nudge else today for n in (1, 2))
    return Slices(model.log_moments.address, origin, stretch[firsts], today, once, twice, labels)


def raw_moments(address: int, parameters: Matrix, s: Numbers) -> Numbers:
    """A model's `LogMoments` at each row of s, with that row of parameters."""
    real, imag = (np.array(part, dtype=np.float64, order="C") for part in (s.real, s.imag))
    evaluate(address, parameters, new_points(), real, imag)
    found = real.astype(complex)
    found.imag = imag
    return found


def log_growth(address: int, parameters: Matrix, power: Vector) -> Vector:
    """log E[(S / F)^power] for each row of parameters; not finite where the moment or the mean is not."""
    at_power, at_one = raw_moments(address, parameters, np.column_stack((power, np.ones(len(power))))).real.T
    with np.errstate(invalid="ignore"):
        return np.asarray(at_power - power * at_one)


def lacks_moment(model: Model, batch: Batch, power: Vector) -> NDArray[np.bool_]:
    """Whether E[S^power] is infinite, or too large to work with."""
    if model.lacks_moment:
        return model.lacks_moment(batch, power)
    slices = slices_of(model, batch, power)
    return ~(log_growth(slices.address, slices.parameters, slices.stretch) < MOST_LOG_GROWTH)[slices.labels]


class Law(NamedTuple):
    """One slice's law of X = log(S / F), in which E[exp(X)] = 1."""

    address: int
    parameters: Vector  # t, and then the model's
    origin: float
    stretch: float
    level: float
    slope: float

    @classmethod
    def of(cls, slices: Slices, label: int) -> "Law":
        plain = cls(slices.address, slices.parameters[label], slices.origin, float(slices.stretch[label]), 0.0, 0.0)
        start, end = plain(np.array([0.0, 1.0])).real
        return plain._replace(level=start, slope=end - start)

    def __call__(self, s: Numbers) -> Numbers:
        """log E[exp(s X)] for an array of any shape, continuous in s. At a real s it is +inf if the moment is."""
        asked = np.reshape(self.origin + self.stretch * s, (1, -1))
        raw = raw_moments(self.address, self.parameters[None], asked).reshape(np.shape(s))
        return np.asarray(raw - (self.level + self.slope * s))

    @property
    def variance(self) -> float:
        """Of the normal law that has the same moment at s = 1/2."""
        return float(-8 * self(np.array([0.5])).real[0])
