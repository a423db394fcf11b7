"""A history of rates as a filter sees it, and each rate in terms of bonds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pricing.kernels.jit import Indices, Matrix, Vector
from pricing.rates.conventions import Conventions

BASES = ("deposit", "swap", "ois", "par", "zero")
LONGEST_TENOR, MOST_TENORS = 100, 60
LONGEST_GAP = 2520  # steps
LEAST_DATES = 50  # for a fit
_PER_YEAR = {"D": 365, "W": 365 / 7, "M": 12, "Y": 1}
_EDGES = (0, 2, 5, 10, 18, 30, 50, 70, LONGEST_TENOR)  # years, between which one rule sums an annuity's coupons
_NODES = 4


def years(tenor: str) -> float:
    return float(tenor[:-1]) / _PER_YEAR[tenor[-1]]


def _coupons(tenor: str, basis: str, conventions: Conventions) -> tuple[Vector, Vector]:
    """Their times and accruals, on an even calendar. An odd period comes first."""
    frequency = {"swap": conventions.fixed_frequency, "ois": 1, "par": 2}.get(basis, 0)
    times = years(tenor) - np.arange(max(math.ceil(years(tenor) * frequency - 0.02), 1))[::-1] / max(frequency, 1)
    day_count = {"swap": conventions.fixed_day_count, "par": "", "zero": ""}.get(basis, conventions.money_day_count)
    return times, np.diff(times, prepend=0) * (365 / 360 if day_count == "act/360" else 1)


def _thinned(times: Vector, accruals: Vector) -> tuple[Vector, Vector]:
    """Gauss's rule for this sum. Bonds are smooth in time, so a few of them stand for many coupons."""
    if len(times) <= _NODES:
        return times, accruals
    basis, _ = np.linalg.qr(np.vander(times - times.mean(), _NODES, increasing=True) * np.sqrt(accruals)[:, None])
    nodes, vectors = np.linalg.eigh(basis.T * times @ basis)
    return nodes, accruals.sum() * vectors[0] ** 2


class Bonds(NamedTuple):
    """Those that a panel's rates depend on. See `pricing.kernels.panel.loop.Rates`."""

    times: Vector
    last: Indices
    annuities: Matrix
    years: Vector

    @classmethod
    def of(cls, tenors: Sequence[str], bases: Sequence[str], conventions: Conventions) -> "Bonds":
        legs, ends = [], np.round([years(tenor) for tenor in tenors], 10)
        for tenor, basis in zip(tenors, bases, strict=True):
            times, accruals = _coupons(tenor, basis, conventions)
            cuts = np.searchsorted(times, _EDGES, side="right")
            parts = map(_thinned, np.split(times, cuts), np.split(accruals, cuts))
            nodes, weights = map(np.concatenate, zip(*parts, strict=True))
            legs.append((nodes.round(10), weights))
        times = np.unique(np.concatenate([ends, *(nodes for nodes, _ in legs)]))
        annuities = np.array([weights @ (nodes[:, None] == times) for nodes, weights in legs])
        return cls(times, np.searchsorted(times, ends), annuities, ends * (np.array(bases) == "zero"))

    def rates(self, logs: Matrix) -> Matrix:
        """From the bonds' logarithms, a row for each day."""
        zero = -logs[:, self.last] / self.times[self.last]
        return np.where(self.years > 0, zero, -np.expm1(logs[:, self.last]) / (np.exp(logs) @ self.annuities.T))


@dataclass(frozen=True)
class Panel:
    tenors: list[str]
    bonds: Bonds
    rates: Matrix  # a row for each step, with NaN for what is missing
    dt: float  # years to a step

    @cached_property
    def first(self) -> Vector:
        """Each tenor's earliest rate."""
        return np.asarray(self.rates[np.isfinite(self.rates).argmax(axis=0), np.arange(len(self.tenors))])

    @cached_property
    def volatility(self) -> float:
        """By the year, of the middle tenor when they are ranked by it."""
        moves = (np.diff(column[np.isfinite(column)]) for column in self.rates.T)
        sizes = [size for one in moves if len(one) and (size := float(np.sqrt((one**2).mean() / self.dt))) > 0]
        return float(np.clip(np.median(sizes), 1e-4, 0.5)) if sizes else 0.01


def shortfall(dates: int, tenors: int, factors: int, fitting: bool) -> str | None:
    """Why a panel of this size will not do, if it will not."""
    if fitting and dates < LEAST_DATES:
        return f"the history is too short: a fit needs rates on at least {LEAST_DATES} dates, and it has {dates}"
    if tenors < factors:
        return f"{factors} factors need at least as many tenors, and there are {tenors}: set factors"
    return None


def steps(days: Indices, dt: float) -> Indices:
    """The step of each date. Dates are a step apart, but for gaps of over a week and over a step and a half."""
    breaks, usual = np.diff(days), 365.25 * dt
    spans = np.where(breaks > max(7, 1.5 * usual), np.minimum(np.rint(breaks / usual), LONGEST_GAP), 1)
    return np.append(0, np.cumsum(spans)).astype(np.int64)
