"""The normal draws that drive a block of paths, step by step."""

import functools
from collections.abc import Iterator

import numpy as np

from pricing.kernels.jit import Matrix, Stack, Vector
from pricing.kernels.paths import to_normal
from pricing.simulation.samplers import DRIVING, Stream

_NORMALS = {
    "pseudo": Stream.normal,
    "inverse": Stream.inverse_normal,
    "polar": Stream.polar_normal,
    "rejection": Stream.rejected_normal,
}
EVEN = ("sobol", "halton", "latin_hypercube", "stratified")  # whose paths are not independent within a block
SAMPLINGS = (*_NORMALS, *EVEN)
EVEN_DIMENSIONS = 64  # the coarsest moves of the bridge; finer ones matter little, and are pseudo-random


@functools.lru_cache(16)
def _bisections(count: int) -> list[tuple[int, int, int]]:
    """Each inner point of 0 to count with the two that it lies between, coarsest first."""
    found, spans = [], [(0, count)]
    for left, right in spans:
        if right - left > 1:
            found.append((left, middle := (left + right) // 2, right))
            spans += [(left, middle), (middle, right)]
    return found


def bridged(normals: Stack, durations: Vector) -> Stack:
    """Normals by step, from normals by importance: the first sets where the Brownian motion ends, and so on."""
    times = np.append(0, np.cumsum(durations))
    motion = np.zeros((len(times), *normals.shape[1:]))
    motion[-1] = np.sqrt(times[-1]) * normals[0]
    for z, (left, middle, right) in zip(normals[1:], _bisections(len(durations)), strict=True):
        share = (times[middle] - times[left]) / (times[right] - times[left])
        sd = np.sqrt(share * (times[right] - times[middle]))
        motion[middle] = (1 - share) * motion[left] + share * motion[right] + sd * z
    return np.diff(motion, axis=0) / np.sqrt(durations)[:, None, None]


def _even_points(sampling: str, dimensions: int, size: int, seed: int, block: int) -> Matrix:
    from scipy.stats import qmc

    engine = {"sobol": qmc.Sobol, "halton": qmc.Halton}.get(sampling, qmc.LatinHypercube)
    points = engine(dimensions, rng=np.random.Generator(np.random.Philox([seed, block]))).random(size)
    return np.ascontiguousarray(points.T).clip(2.0**-33, 1 - 2.0**-33)


def draws(
    sampling: str, drivers: int, durations: Vector, size: int, seed: int, block: int, mirrored: bool
) -> Iterator[list[Vector]]:
    """Steps are numbered back from expiry, so that a path keeps its numbers when its first day has passed."""
    normal, streams = _NORMALS.get(sampling, Stream.normal), range(len(durations), 0, -1)
    if sampling not in EVEN:
        for step in streams:
            stream = Stream(size // 2 if mirrored else size, seed, block, step, DRIVING)
            halves = [normal(stream) for _ in range(drivers)]
            yield [np.concatenate((z, -z)) for z in halves] if mirrored else halves
        return
    if not len(durations):
        return
    stream = Stream(size * drivers * len(durations), seed, block, 0, DRIVING)
    normals = stream.normal().reshape(-1, size)
    even = _even_points(
        sampling, 1 if sampling == "stratified" else min(len(normals), EVEN_DIMENSIONS), size, seed, block
    )
    to_normal(even.reshape(-1))
    normals[: len(even)] = even
    yield from map(list, bridged(normals.reshape(len(durations), drivers, size), durations))
