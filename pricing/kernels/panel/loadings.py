"""Bond prices of the affine models, as in pricing/rates/affine.py but quick enough for the inside of a search."""

import math
from typing import NamedTuple

from pricing.kernels.jit import Matrix, Vector, kernel, subroutine

A, C, B = range(3)  # the log of a bond is a + c v + b'x, and a row holds them in this order


class Flow(NamedTuple):
    """Risk-neutral dynamics. The factors' part of a row's slope is constant + linear row."""

    constant: Vector
    linear: Matrix
    sigma: Matrix
    leverage: Vector  # lambda rho
    variance: Vector  # kappa, theta and lambda; or, for the double gamma, lambda, delta, gamma and eta
    step: float


@subroutine
def _slopes(flow: Flow, row: Vector, out: Vector) -> None:
    for i in range(len(row)):
        out[i] = flow.constant[i]
        for j in range(B, len(row)):
            out[i] += flow.linear[i, j] * row[j]
    for j in range(len(row) - B):
        shock = 0.0
        for i in range(j, len(row) - B):
            shock += row[B + i] * flow.sigma[i, j]
        out[C] += shock * (shock / 2 + flow.leverage[j] * row[C])


@subroutine
def _advance(flow: Flow, row: Vector, length: float, work: Matrix) -> None:
    """One step: of the double gamma's recursion, or of Runge and Kutta's rule."""
    slope, trial, total = work[0], work[1], work[2]
    if len(flow.variance) == 4:
        lambda_, delta, gamma, eta = flow.variance[0], flow.variance[1], flow.variance[2], flow.variance[3]
        _slopes(flow, row, slope)
        log = math.log1p(-(row[C] + slope[C] * length) / delta)
        for i in range(len(row)):
            row[i] += slope[i] * length
        row[A], row[C] = row[A] - gamma * math.log1p(log / eta), -lambda_ * log
        return
    kappa, theta, lambda_ = flow.variance[0], flow.variance[1], flow.variance[2]
    for i in range(len(row)):
        trial[i] = total[i] = row[i]
    for weight, reach in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
        _slopes(flow, trial, slope)
        slope[A] += kappa * theta * trial[C]
        slope[C] += trial[C] * (lambda_ * lambda_ * trial[C] / 2 - kappa)
        for i in range(len(row)):
            total[i] += weight * length * slope[i]
            trial[i] = row[i] + reach * length * slope[i]
    for i in range(len(row)):
        row[i] = total[i]


@kernel
def bond_loadings(flow: Flow, times: Vector, work: Matrix, out: Matrix) -> None:
    """A row for each of the rising times. `work` has four rows of zeros."""
    row, taken = work[3], 0
    for place in range(len(times)):
        while (taken + 1) * flow.step <= times[place]:
            _advance(flow, row, flow.step, work)
            taken += 1
        rest, is_discrete = times[place] - taken * flow.step, len(flow.variance) == 4
        for i in range(len(row)):
            out[place, i] = row[i]
        _advance(flow, out[place], flow.step if is_discrete else rest, work)
        for i in range(len(row) if is_discrete else 0):
            out[place, i] = row[i] + (out[place, i] - row[i]) * rest / flow.step
