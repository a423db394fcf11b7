"""Exercise regions, solved once for all options that differ only in spot and strike."""

import numpy as np

from pricing.batch import Batch
from pricing.kernels.american import boundary
from pricing.kernels.american.boundary import Boundary, Puts
from pricing.kernels.american.premium import Regions
from pricing.kernels.grouping import group_rows
from pricing.kernels.jit import Vector
from pricing.methods.american.schemes import Scheme, collocation

UPPER, LOWER = 1.0, -1.0
CLOSING_ROUNDS = 8  # each gains about a digit of the closing time, and the price's error is its square


def put_rates(batch: Batch) -> tuple[Vector, Vector]:
    """r and q of the put that each option amounts to."""
    call = batch["sign"] > 0
    return np.where(call, batch["q"], batch["r"]), np.where(call, batch["r"], batch["q"])


def exercise_regions(batch: Batch, scheme: Scheme, two_boundaries: bool) -> Regions:
    columns = (batch["t"], *put_rates(batch), batch["sigma"])
    labels, firsts = group_rows(*columns)
    shared = len(firsts) < len(batch)
    t, r, q, sigma = (column[firsts] for column in columns) if shared else columns
    regions = (_between_two if two_boundaries else _beneath_one)(t, r, q, sigma, scheme)
    return Regions(*(part.take(labels, axis=-1) for part in regions)) if shared else regions


def _solve(t: Vector, r: Vector, q: Vector, sigma: Vector, side: float, scheme: Scheme, pasting: float) -> Boundary:
    # Form A converges faster but diverges where drift outweighs diffusion, so its share fades as drift grows.
    puts = Puts(t, r, q, sigma, pasting / (1 + ((r - q) / sigma) ** 2 * t))
    out = Boundary(np.empty(len(t)), np.empty(len(t)), np.empty((scheme.nodes + 1, len(t))))
    boundary.solve(puts, side, collocation(scheme), out)
    return out


def _beneath_one(t: Vector, r: Vector, q: Vector, sigma: Vector, scheme: Scheme) -> Regions:
    upper = _solve(t, r, q, sigma, UPPER, scheme, pasting=1.0)
    return Regions(sigma, upper.horizon, t, upper.level[None], upper.coefficients[None])


def _between_two(t: Vector, r: Vector, q: Vector, sigma: Vector, scheme: Scheme) -> Regions:
    """Until they meet, neither boundary feels the other, so each is solved alone; beyond that neither exists.

    The time at which they meet is approached from below, on the rule that depths grow like the root of time.
    """
    gap = np.log(q / r)
    span = np.minimum(t, (gap / (4 * sigma + np.sqrt(gap) * sigma)) ** 2)
    for _ in range(CLOSING_ROUNDS):
        upper, lower = (_solve(span, r, q, sigma, side, scheme, pasting=0.5) for side in (UPPER, LOWER))
        depths = sum(np.sqrt(np.maximum(side.coefficients.sum(axis=0), 1e-300)) for side in (upper, lower))
        flat = upper.horizon < span
        closes = np.where(flat, t, span)
        wanted = np.where(flat, span, np.minimum(t, span * np.minimum(gap / depths, 2) ** 2))
        if np.array_equal(wanted, span):
            break
        span = wanted
    levels, coefficients = np.stack([upper.level, lower.level]), np.stack([upper.coefficients, lower.coefficients])
    return Regions(sigma, upper.horizon, closes, levels, coefficients)
