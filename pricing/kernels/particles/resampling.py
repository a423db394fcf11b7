"""From weighted particles to equal ones.

Each scheme says how many of the new particles descend from the old ones up to each. That needs no search, and no
rounding of the last cumulative weight can leave a new particle without an ancestor.
"""

import math

from pricing.kernels.jit import inline, subroutine
from pricing.kernels.lanes import WIDTH, load, store
from pricing.kernels.particles.cloud import Cloud, fill
from pricing.kernels.random import Place, fill_uniform, uniform

SYSTEMATIC, STRATIFIED, RESIDUAL, SORTED, CONTINUOUS = range(5)  # the last two keep the particles in order


@inline
def _mark(cloud: Cloud, particle: int, born: int) -> None:
    """The particles up to this one have so many descendants, so the next one's begin there."""
    cloud.ancestors[min(born, len(cloud.state))] = particle + 1


@inline
def _systematic(cloud: Cloud, scale: float, offset: float) -> None:
    reached = 1.0 - offset
    for particle in range(len(cloud.state) - 1):
        reached += scale * cloud.weight[particle]
        _mark(cloud, particle, int(reached))


@inline
def _stratified(cloud: Cloud, scale: float, place: Place) -> None:
    offsets, reached = cloud.noise, 0.0
    fill_uniform(place, offsets)
    for particle in range(len(offsets) - 1):
        reached += scale * cloud.weight[particle]
        stratum = min(int(reached), len(offsets) - 1)
        _mark(cloud, particle, stratum + (offsets[stratum] < reached - stratum))


@inline
def _residual(cloud: Cloud, scale: float, place: Place) -> None:
    """Each keeps the whole part of its due; the rest are drawn independently, in order, by the fractions."""
    count, uniforms = len(cloud.state), cloud.noise
    fill_uniform(place, uniforms)
    draws = count
    for particle in range(count):
        draws -= int(scale * cloud.weight[particle])
    born, left, fractions = 0, draws, 0.0
    above = uniforms[0] ** (1.0 / max(left, 1))  # one less the smallest of `left` uniforms
    for particle in range(count - 1):
        due = scale * cloud.weight[particle]
        born, fractions = born + int(due), fractions + (due - math.floor(due))
        while left > 0 and (1.0 - above) * draws < fractions:
            born, left = born + 1, left - 1
            above *= uniforms[min(draws - left, count - 1)] ** (1.0 / max(left, 1))
        _mark(cloud, particle, born)


@inline
def _copy_ancestors(cloud: Cloud) -> None:
    ancestor = 0
    for child in range(len(cloud.state)):
        ancestor = max(ancestor, cloud.ancestors[child])
        cloud.spare[child] = cloud.state[ancestor]


@inline
def _interpolate(cloud: Cloud, scale: float, offset: float) -> None:
    """Malik and Pitt (2011): invert the distribution function that joins the middles of the sorted particles' steps."""
    state, middles, last, reached = cloud.state, cloud.noise, len(cloud.state) - 1, 0.0
    for particle in range(last + 1):
        due = scale * cloud.weight[particle]
        middles[particle] = reached + 0.5 * due
        reached += due
        _mark(cloud, particle, int(middles[particle] + 1.0 - offset))
    passed = 0
    for child in range(last + 1):
        passed = max(passed, cloud.ancestors[child])
        left, right = max(passed - 1, 0), min(passed, last)
        share = (child + offset - middles[left]) / max(middles[right] - middles[left], 1e-300)
        cloud.spare[child] = state[left] + min(max(share, 0.0), 1.0) * (state[right] - state[left])


@subroutine
def resample(cloud: Cloud, scheme: int, total: float, place: Place) -> None:
    scale = len(cloud.state) / total
    for child in range(len(cloud.ancestors)):
        cloud.ancestors[child] = 0
    if scheme == CONTINUOUS:
        _interpolate(cloud, scale, uniform(place))
    else:
        if scheme == STRATIFIED:
            _stratified(cloud, scale, place)
        elif scheme == RESIDUAL:
            _residual(cloud, scale, place)
        else:
            _systematic(cloud, scale, uniform(place))
        _copy_ancestors(cloud)
    for start in range(0, len(cloud.state), WIDTH):
        store(cloud.state, start, load(cloud.spare, start))
    fill(cloud.log_weight, 0.0)
