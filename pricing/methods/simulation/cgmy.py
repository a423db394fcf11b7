"""Paths of the CGMY model, drawn from a table of its returns' distribution that prices of digitals give."""

import functools
import math

import numpy as np

from pricing.batch import Batch
from pricing.kernels.jit import Vector
from pricing.methods.lewis import lewis
from pricing.models.cgmy import CGMY, variance_rate
from pricing.simulation.steps import Move, Paths, Row, Walk


@functools.lru_cache(32)
def _quantiles(c: float, g: float, m: float, y: float, dt: float) -> tuple[Vector, Vector, float]:
    """Normal scores and the log returns that have them, from digitals; and the log mean of that law as it is tabled."""
    from scipy.special import ndtr, ndtri

    digital, sd = lewis(CGMY, "digital"), math.sqrt(dt * float(variance_rate(*np.array([c, g, m, y]))))
    scores, ends = np.linspace(-6, 6, 4801), np.array([-(25 / g + 8 * sd + sd * sd), 25 / m + 8 * sd]).clip(-25, 20)
    logs = np.linspace(ends[0], ends[1], 401)
    for _ in range(4):  # each round puts nodes where the last one found the probability
        batch = Batch.of(sign=-1, spot=1, strike=np.exp(logs), t=dt, r=0, q=0, c=c, g=g, m=m, y=y)
        known = ndtri(np.maximum.accumulate(digital.price(batch, "standard")).clip(1e-10, 1 - 1e-10))
        found, logs = np.interp(scores, known, logs), np.union1d(logs, np.interp(scores[::8], known, logs))
    return scores, found, math.log(np.diff(ndtr(scores)) @ np.exp((found[1:] + found[:-1]) / 2))


def _step(row: Row, paths: Paths, move: Move) -> None:
    """By the inverse of the return's distribution, as the jumps have no exact sampler."""
    scores, returns, log_mean = _quantiles(row["c"], row["g"], row["m"], row["y"], float(f"{move.dt:.10g}"))
    paths.logs += np.interp(move.normals[0], scores, returns) - log_mean


CGMY_WALK = Walk(_step, conditions=False, has_forward=lambda row: row["m"] > 2)
