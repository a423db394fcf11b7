"""An underlying's forwards and volatilities at any strike and expiry, from its smiles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pricing.kernels.jit import Vector
from pricing.market.curve import Curve

WING_KNOTS = 4  # a wing's slope is taken over this many knots
STEEPEST_WING = 2.0  # Lee's bound on the slope of total variance


class Smile(NamedTuple):
    """One expiry of one root."""

    root: str
    t: float
    carry: float  # r - q, so that the forward is spot * exp(carry * t)
    moneyness: Vector  # ln(strike / forward) at the knots, increasing
    call_sigma: Vector
    put_sigma: Vector

    def variance(self, sign: float, moneyness: Vector) -> Vector:
        """Total variance: shape-preserving between the knots; beyond them linear, and never falling."""
        from scipy.interpolate import PchipInterpolator  # slow to import, and only chains need it

        knots, variances = self.moneyness, (self.call_sigma if sign > 0 else self.put_sigma) ** 2 * self.t
        if len(knots) == 1:
            return np.full(len(moneyness), variances[0])
        inside, inner = np.clip(moneyness, knots[0], knots[-1]), min(WING_KNOTS, len(knots)) - 1
        left = (variances[0] - variances[inner]) / (knots[inner] - knots[0])
        right = (variances[-1] - variances[-1 - inner]) / (knots[-1] - knots[-1 - inner])
        slope = np.clip(np.where(moneyness < inside, left, right), 0, STEEPEST_WING)
        return np.asarray(PchipInterpolator(knots, variances)(inside) + slope * np.abs(moneyness - inside))

    def covers(self, moneyness: Vector) -> Vector:
        return np.asarray((self.moneyness[0] - 1e-12 <= moneyness) & (moneyness <= self.moneyness[-1] + 1e-12))


class Marks(NamedTuple):
    r: float
    q: float
    sigma: Vector
    covered: Vector  # whether quotes surround the point, as against its being extrapolated


class Surface:
    def __init__(self, spot: float, smiles: Sequence[Smile], curve: Curve, later_q: float) -> None:
        """Where roots share an expiry, the one listed first serves options that name neither."""
        self.spot, self.smiles, self.curve, self.later_q = spot, smiles, curve, later_q

    def marks(self, root: str, t: float, sign: float, strikes: Vector) -> Marks:
        """Between expiries, total variance at equal moneyness and the log of the forward are linear in time.

        Before the first and after the last, volatility is that of the nearest.
        """
        by_time = {smile.t: smile for smile in reversed(self.smiles)}
        by_time |= {smile.t: smile for smile in self.smiles if smile.root == root}
        before = max((time for time in by_time if time <= t), default=min(by_time))
        after = min((time for time in by_time if time >= t), default=max(by_time))
        if before == after:
            weights = {before: 1.0}
        else:
            weights = {before: (after - t) / (after - before) * before / t}
            weights[after] = 1 - weights[before]
        smiles = [(by_time[time], weight) for time, weight in weights.items()]
        carry = sum(weight * smile.carry for smile, weight in smiles)
        r, last_r = self.curve.zero_rate(np.array([t, after]))
        if t > after:
            carry = r - ((last_r - carry) * after + self.later_q * (t - after)) / t
        moneyness = np.log(strikes / self.spot) - carry * t
        variance = sum(weight * smile.variance(sign, moneyness) / smile.t for smile, weight in smiles)
        covered = np.all([smile.covers(moneyness) for smile, _ in smiles], axis=0) & (before <= t <= after)
        return Marks(r, r - carry, np.sqrt(variance), covered)
