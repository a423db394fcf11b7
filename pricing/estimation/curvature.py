"""Whether a search ended at a maximum, and how sharp that is."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.estimation.search import FIRST_DIFFERENCE, Summit, differences, information, reach, whitening
from pricing.estimation.surface import Terrain
from pricing.kernels.jit import Matrix, Vector

PROBE, WIDE_PROBE = 0.7, 2.5  # in standard errors
DOUBTFUL = 0.25  # a curvature so low that a kink may have caused it
FLAT = 1e-3  # the least curvature, where 1 is what the days' gradients suggest
SADDLE = -0.15
LEAST_RISE = 0.05
MOST_GAIN = 0.25  # of log-likelihood that may be left, which is a step of 0.7 standard errors


class Peak(NamedTuple):
    covariance: Matrix  # of the coordinates; zero for those on a bound
    on_bound: NDArray[np.bool_]
    doubt: str  # why it is not known to be a maximum; empty if it is
    higher: Vector | None = None  # a clearly better point that was come across


def examine(surface: Terrain, summit: Summit) -> Peak:
    """The inverse Hessian; for a Gaussian stand-in for the likelihood, the sandwich of it and the days' gradients."""
    point, low, high = summit.point, surface.space.low, surface.space.high
    slope = surface.slope(point, differences(surface, surface.slope(point, FIRST_DIFFERENCE * reach(surface))))
    on_bound = np.minimum(point - low, high - point) < 0.01 * differences(surface, slope)
    inside = np.flatnonzero(~on_bound)
    axes = np.zeros((len(point), len(inside)))
    axes[inside] = whitening(information(surface, slope)[np.ix_(inside, inside)])
    gradient, curvature = _differences(surface, point, axes)
    if not np.isfinite(curvature).all():
        return Peak(
            np.full((len(point), len(point)), np.nan), on_bound, "the model cannot run just beside the estimate"
        )
    values, vectors = np.linalg.eigh(curvature)
    tried = [point]
    for low_one in np.flatnonzero(values < DOUBTFUL):
        ends = [point + side * WIDE_PROBE * axes @ vectors[:, low_one] for side in (1, -1)]
        if np.isfinite(drop := 2 * surface.height(point) - sum(map(surface.height, ends))):
            values[low_one] = drop / WIDE_PROBE**2
        tried += [np.clip(end, low, high) for end in ends]
    best = max(tried, key=surface.height)
    rise = surface.height(best) - surface.height(point)
    inverse = axes @ (vectors / np.maximum(values, FLAT)) @ vectors.T @ axes.T
    inwards = np.where(point - low < high - point, 1, -1) * slope.gradient * on_bound
    gain = 0.5 * ((vectors.T @ gradient) ** 2 / np.maximum(values, DOUBTFUL)).sum() + rise
    gain += 0.5 * (np.maximum(inwards, 0) ** 2 / information(surface, slope).diagonal()).sum()
    doubts = {
        "the search ran out of iterations": not summit.settled,
        f"the log-likelihood can still rise, by about {gain:.2g}": gain > MOST_GAIN,
        "the estimate is a saddle, not a maximum": (values < SADDLE).any(),
    }
    covariance = inverse if surface.exact else inverse @ information(surface, slope) @ inverse
    doubt = next((doubt for doubt, holds in doubts.items() if holds), "")
    return Peak(covariance, on_bound, doubt, best if rise > LEAST_RISE else None)


def _differences(surface: Terrain, point: Vector, axes: Matrix) -> tuple[Vector, Matrix]:
    """The gradient, and minus the Hessian, along the columns."""
    count, here = axes.shape[1], surface.height(point)

    def sides(direction: Vector, length: float = PROBE) -> tuple[float, float]:
        return surface.height(point + length * direction) - here, surface.height(point - length * direction) - here

    gradient, curvature = np.zeros(count), np.zeros((count, count))
    for axis in range(count):
        (up, down), (near_up, near_down) = sides(axes[:, axis]), sides(axes[:, axis], PROBE / 3)
        gradient[axis], curvature[axis, axis] = (near_up - near_down) / (2 * PROBE / 3), -(up + down) / PROBE**2
    for one, other in itertools.combinations(range(count), 2):
        diagonal = -sum(sides((axes[:, one] + axes[:, other]) / np.sqrt(2))) / PROBE**2
        mixed = diagonal - (float(curvature[one, one]) + float(curvature[other, other])) / 2
        curvature[one, other] = curvature[other, one] = mixed
    return gradient, curvature
