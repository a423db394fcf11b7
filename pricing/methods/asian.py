"""Asians under Black-Scholes and the Levy models, with no simulation.

A geometric mean has a transform. For an arithmetic one, the strike less the mean so far, in units of the spot, moves
like a share that pays each fixing's weight as a dividend; so the put is a call on the grids that know dividends.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pricing.batch import Accuracy, Batch, Method
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.options import SpotMoves
from pricing.methods import closed_form
from pricing.methods.across_solves import AcrossSolves
from pricing.methods.bumps import Bumped
from pricing.methods.grids import mirrored_grid
from pricing.methods.grids.levy import Levy
from pricing.methods.grids.timeline import dates_passed, legs_of
from pricing.models.model import Model
from pricing.schedules import SAME_TIME, Schedule

TOLERANCES: dict[Accuracy, float] = {"fast": 1e-6, "standard": 1e-8, "high": 1e-10}  # of the strike, for a transform
FEWEST_TERMS, MOST_TERMS, RARITY = 256, 2**17, 26.0
LEEWAY = 100


class _Average(NamedTuple):
    """Of one row. The mean, or its logarithm, is `known` plus `weight` times that of each coming fixing."""

    times: Vector
    weight: float
    known: float
    growth: Vector  # of the forward, to those times

    @classmethod
    def of(cls, batch: Batch) -> "_Average":
        times = np.array(
            [leg.end[0] for leg in legs_of("asian", batch.without("rates", "yields", "vols")) if leg.is_date[0]]
        )
        times = times if len(times) else np.zeros(1)
        past, passed = batch["past_fixings"][0], dates_passed("asian", batch)
        mean, spot = batch["past_average"][0] or 1.0, batch["spot"][0]
        known = past * np.log(mean) + passed * np.log(spot) if batch["average"][0] else past * mean + passed * spot
        weight = 1 / (past + passed + len(times))
        return cls(times, weight, weight * known, (batch["r"] - batch["q"]) * times)

    @property
    def shares(self) -> Vector:
        """Of the mean's logarithm that each period's return makes."""
        return self.weight * np.arange(len(self.times), 0.0, -1)

    @property
    def periods(self) -> Vector:
        return np.diff(self.times, prepend=0)


def _rows(batch: Batch) -> Iterator[tuple[int, Batch, _Average]]:
    for row in range(len(batch)):
        yield row, (own := batch.take(slice(row, row + 1))), _Average.of(own)


@dataclass(frozen=True)
class Asian:
    model: Model

    def method(self) -> Method:
        bumped = Bumped(self.model, self.revalue, spot_step=0.005)
        interpolate = AcrossSolves(self.model, "asian", self.revalue)
        return Method("averaging", bumped.price, bumped.greeks, self.revalue, interpolate=interpolate)

    def revalue(self, batch: Batch, moves: SpotMoves, accuracy: Accuracy) -> Matrix:
        spots, geometric = batch["spot"][:, None] * moves.factors[moves.series], batch["average"] > 0
        out = np.empty(spots.shape)
        for row, own, average in _rows(batch.take(geometric)):
            at = np.flatnonzero(geometric)[row]
            out[at] = self._geometric(own, average, spots[at], accuracy)
        if not geometric.all():
            out[~geometric] = self._arithmetic(batch.take(~geometric), spots[~geometric], accuracy)
        return np.asarray(np.maximum(out, 0) * np.exp(-batch["r"] * batch["t"])[:, None])

    def _geometric(self, batch: Batch, average: _Average, spots: Vector, accuracy: Accuracy) -> Vector:
        """Not discounted."""
        (sign, _, strike, t, _, _), shares, periods = batch.options, average.shares, average.periods
        logs = average.known + average.weight * (len(shares) * np.log(spots) + average.growth.sum())
        if self.model.local_variance or t[0] <= SAME_TIME:
            variance = batch.optional("sigma") ** 2 * periods
            forwards = np.exp(logs + variance @ (shares * (shares - 1)) / 2)
            sigma = np.sqrt(variance @ shares**2)
            return closed_form.price(Batch.of(sign=sign, spot=forwards, strike=strike, t=1, r=0, q=0, sigma=sigma))
        levy = Levy(self.model, batch)
        puts = strike * _cosine_puts(levy, shares, periods, np.log(strike) - logs, TOLERANCES[accuracy])
        return np.asarray(puts + (sign > 0) * (np.exp(logs + periods @ levy.law(shares + 0j).real / levy.t) - strike))

    def _arithmetic(self, batch: Batch, spots: Matrix, accuracy: Accuracy) -> Matrix:
        averages = [average for _, _, average in _rows(batch)]
        weight, known = (np.array([getattr(one, name) for one in averages]) for name in ("weight", "known"))
        means = weight * np.array([np.exp(one.growth).sum() for one in averages])
        paid = np.array([Schedule(one.times[:-1], np.full(len(one.times) - 1, one.weight)) for one in averages])
        left, certain = (batch["strike"] - known)[:, None], (batch["strike"] <= known) | (batch["t"] <= SAME_TIME)
        puts, live = np.maximum(left - spots * means[:, None], 0), ~certain
        dual = batch.without("elapsed", "rates", "yields", "vols", "dates").replace(
            sign=np.ones(len(batch)), spot=left[:, 0] / batch["spot"], strike=weight, r=batch["q"], q=batch["r"]
        )
        dual = dual.replace(dividends=paid, scale=batch["strike"] / batch["spot"] / 4).take(live)
        values = mirrored_grid(self.model).values(dual, (left / spots)[live], accuracy)[0][0]
        puts[live] = np.maximum(values * spots[live] * np.exp(batch["r"] * batch["t"])[live, None], puts[live])
        return np.asarray(puts + (batch["sign"] > 0)[:, None] * (spots * means[:, None] - left))


def _cosine_puts(levy: Levy, shares: Vector, periods: Vector, strikes: Vector, tolerance: float) -> Vector:
    """E[(1 - exp(X - k))+] for each log strike k, where X sums the shares of each period's return."""
    _, (down,), (up,) = levy.reach(RARITY, and_back=False, farthest=np.inf)
    ends, sums, count = np.clip(strikes, -down, up)[:, None], np.zeros(len(strikes)), 0
    while count < MOST_TERMS:
        terms = np.arange(count, count := max(2 * count, FEWEST_TERMS))
        u = np.pi / (down + up) * terms
        exponent = (
            sum(period * levy.law(1j * share * u) for share, period in zip(shares, periods, strict=True)) / levy.t
        )
        angle, density = u * (ends + down), np.exp(exponent + 1j * u * down).real * np.where(terms, 2, 1) / (down + up)
        falling = np.exp(ends - strikes[:, None]) * (np.cos(angle) + u * np.sin(angle)) - np.exp(
            -down - strikes[:, None]
        )
        payoff = (ends + down) * np.sinc(angle / np.pi) - falling / (1 + u * u)
        sums += (added := np.einsum("ku,u->k", payoff, density))
        if count > FEWEST_TERMS and np.abs(added).max() < tolerance:
            break
    return np.where((np.abs(added) < LEEWAY * tolerance), sums * (strikes > -down), np.nan)
