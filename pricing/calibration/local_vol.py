"""A local volatility surface: from a model's prices by Dupire's formula, or fitted to quotes through his equation.

Either way its prices are those of a diffusion, and so free of arbitrage whatever the quotes are.
"""

import functools
import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from pricing.batch import Batch
from pricing.calibration.targets import Targets
from pricing.catalogue import find_method
from pricing.kernels.grids.line import MULTISTEP
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.lanes import WIDTH
from pricing.methods.grids.claims import Claims, Size
from pricing.methods.grids.extent import diffusion_reach
from pricing.methods.grids.forward import fanned_nodes, whole_life
from pricing.methods.grids.line import Line
from pricing.methods.grids.stencils import positive_part
from pricing.methods.grids.timeline import Leg
from pricing.models.black_scholes import BLACK_SCHOLES
from pricing.models.model import Model
from pricing.schedules import Schedule, written

KNOTS = WIDTH - 1  # of a fitted slice, so that the surface and its bumps are solved at once
LEAST_VOL, MOST_VOL = 0.1, 25.0  # over the usual implied volatility
HIGHEST_VOL = 5.0
LEAST_VEGA = 0.02  # of that at the money
LEAST_NOISE, MOST_ROUNDS = 1e-4, 4  # the first in volatility
BUMP = 1e-5
GRID = Size(100, 6, scale=8)

SLICES, LEVELS = 20, 41  # of a surface from a model, beside its expiries
LEAST_PRICE = 1e-9  # of the forward


class Slice(NamedTuple):
    time: float
    levels: Vector
    values: Vector

    def rounded(self) -> "Slice":
        """To what is worth writing down."""
        levels, at = np.unique([float(f"{level:.6g}") for level in self.levels], return_index=True)
        return Slice(self.time, levels, np.array([float(f"{value:.5g}") for value in self.values[at]]))

    def at(self, levels: Vector) -> Vector:
        return np.asarray(np.interp(np.log(levels), np.log(self.levels), self.values))


def as_text(slices: list[Slice]) -> str:
    return written((one.time, *np.column_stack(one[1:]).ravel()) for one in slices)


class Market:
    """The rates and yields that give the quotes' forwards. Of several roots of one expiry, the first quote's counts."""

    def __init__(self, targets: Targets) -> None:
        self.targets, self.spot = targets, float(targets.spot[0])
        self.times, firsts = np.unique(targets.t, return_index=True)
        self.curves = {
            name: Schedule(self.times, targets.batch[rate][firsts]) for name, rate in (("rates", "r"), ("yields", "q"))
        }

    @property
    def texts(self) -> dict[str, str]:
        return {name: written(zip(one.times, one.values, strict=True)) for name, one in self.curves.items()}

    def forward(self, t: float) -> float:
        rates, yields = (one.total(np.array(t)) for one in self.curves.values())
        return self.spot * float(np.exp(rates - yields))

    def on_curves(self, batch: Batch, **others: object) -> Batch:
        return batch.replace(**{name: np.full(len(batch), one) for name, one in (self.curves | others).items()})

    def life(self, model: Model, stops: Vector, **inputs: object) -> Claims:
        """A claim that lasts as long as the quotes, with a leg to each stop."""
        batch = self.on_curves(self.targets.batch, **inputs)
        return whole_life(Claims(model, "european", batch, batch["spot"], batch["spot"]), stops)


class _Expiry:
    """Its quotes' errors, in about the units of volatility, when the probabilities are carried on by a trial slice."""

    def __init__(self, quotes: Targets, market: Market, line: Line, masses: Matrix, leg: Leg) -> None:
        self.line, self.masses, self.leg, self.spots = line, masses, leg, line.nodes[0]
        scale = market.forward(quotes.t[0]) / quotes.forward
        self.payoffs = positive_part(quotes.sign[:, None] * (self.spots / scale[:, None] - quotes.strike[:, None]))
        vega = np.maximum(quotes.vega, LEAST_VEGA * quotes.vega_at_the_money)
        spreads = np.maximum(np.nan_to_num(quotes.half_spread / vega), LEAST_NOISE)
        usual = float(np.median(spreads))
        self.prices, self.weights = quotes.price, usual / np.maximum(spreads, usual) / vega
        strikes = np.unique(quotes.strike * scale)
        self.levels = strikes if len(strikes) <= KNOTS else np.quantile(strikes, np.linspace(0, 1, KNOTS))
        gaps = np.diff(np.log(self.levels))
        slopes = np.diff(np.eye(len(self.levels)), axis=0) / gaps[:, None]
        self.bends = np.diff(slopes, axis=0) * np.sqrt(gaps[1:] * gaps[:-1])[:, None]
        self.bends *= np.sqrt(len(quotes) / len(self.levels))
        self.noise = usual  # the error in volatility that a bend of the log volatility by 1 is worth

    def carried(self, log_vols: Matrix) -> Matrix:
        vols = [
            Slice(0, self.levels, np.exp(one)).at(self.spots) for one in np.resize(log_vols, (WIDTH, len(self.levels)))
        ]
        return self.line.forth(np.repeat(self.masses, WIDTH, axis=0), self.leg, np.square(vols))[: len(log_vols)]

    def _errors(self, point: Vector) -> Matrix:
        """At the point, and with each of its coordinates bumped."""
        trials = np.vstack([point, point + BUMP * np.eye(len(point))])
        misses = (self.carried(trials) @ self.payoffs.T - self.prices) * self.weights
        return np.hstack([misses, self.noise * trials @ self.bends.T])

    def _search(self, start: Vector, bounds: Vector) -> tuple[Vector, float]:
        from scipy.optimize import least_squares

        errors = functools.lru_cache(1)(lambda *point: self._errors(np.array(point)))

        def slopes(point: Vector) -> Matrix:
            return np.asarray((errors(*point)[1:] - errors(*point)[0]).T / BUMP)

        found = least_squares(lambda x: errors(*x)[0], start, slopes, bounds, ftol=1e-4, gtol=1e-12, max_nfev=40)
        return found.x, float(np.sqrt(np.mean(found.fun[: len(self.prices)] ** 2)))

    def fitted(self, start: Vector, low: float, high: float) -> Vector:
        """Quotes that no slice meets are noisier than their spreads say, so the slice is smoothed by that much."""
        for _ in range(MOST_ROUNDS):
            log_vols, error = self._search(np.log(np.clip(start, 1.01 * low, high / 1.01)), np.log([low, high]))
            if error <= self.noise:
                break
            self.noise = 2 * error
        return log_vols


def from_quotes(market: Market) -> Iterator[Slice]:
    """A slice for each expiry in turn, as smooth as the spreads allow."""
    targets, usual = market.targets, market.targets.typical_vol
    life = market.life(BLACK_SCHOLES, market.times, sigma=max(usual, float(np.quantile(targets.vol, 0.9))))
    reach = diffusion_reach(life)
    nodes = fanned_nodes(life, reach._replace(deviation=usual * np.sqrt(life.batch["t"])), market.times[0], GRID)
    line = Line(lanes := life.take(np.zeros(WIDTH, int)), GRID, MULTISTEP, nodes=np.repeat(nodes, WIDTH, axis=0))
    masses, last = line.at_spot(), None
    for leg in (leg for leg in lanes.legs if leg.duration[0] > 0):
        quotes = targets.take(np.abs(targets.t - leg.end[0]) < 1e-9)
        expiry, order = _Expiry(quotes, market, line, masses, leg), np.argsort(quotes.strike)
        start = (last or Slice(0, quotes.strike[order], quotes.vol[order])).at(expiry.levels)
        start = np.sqrt(start * Slice(0, quotes.strike[order], quotes.vol[order]).at(expiry.levels))
        log_vols = expiry.fitted(start, LEAST_VOL * min(usual, HIGHEST_VOL), min(MOST_VOL * usual, HIGHEST_VOL))
        masses, last = expiry.carried(log_vols[None]), Slice(float(quotes.t[0]), expiry.levels, np.exp(log_vols))
        yield last.rounded()


def slice_times(market: Market, count: int) -> Vector:
    """The expiries, and between them times that crowd towards today, when a surface changes fastest."""
    roots = np.sqrt(np.append(0, market.times))
    pieces = np.ceil(count * np.diff(roots) / np.sqrt(roots[1:] * roots[-1])).astype(int)
    between = [np.linspace(*ends, n + 1)[1:-1] ** 2 for ends, n in zip(itertools.pairwise(roots), pieces, strict=True)]
    return np.unique(np.append(market.times, [float(f"{time:.5g}") for time in np.concatenate(between)]))


def from_model(market: Market, model: Model, parameters: Mapping[str, float]) -> Iterator[Slice]:
    """Over each slice, what a call gains divided by the mean of its convexity: no derivative in time is needed."""
    method, (points, weights), targets = find_method(model, "european"), leggauss(4), market.targets

    def prices(t: float, moneyness: Matrix, sign: Vector) -> Matrix:
        """Over the forward, and not discounted."""
        forward = market.forward(t)
        carry = np.log(forward / market.spot) / t if t else 0.0
        batch = Batch.of(sign=sign, spot=market.spot, strike=forward * moneyness, t=t, r=0, q=-carry, **parameters)
        return method.price(batch, "high").reshape(moneyness.shape) / forward

    for start, end in itertools.pairwise([0.0, *slice_times(market, SLICES)]):
        deviation = max(prices(end, np.ones((1, 1)), np.ones(1)).item() * np.sqrt(2 * np.pi), 1e-4)
        quoted = -targets.moneyness * np.minimum(end / targets.t, 1) ** 0.25
        low, high = min(-8 * deviation, quoted.min()), max(5 * deviation, quoted.max())
        first, last = np.arcsinh(np.array([low, high]) / (0.5 * deviation))
        logs = 0.5 * deviation * np.sinh(np.linspace(first, last, LEVELS))
        k, sign, step = np.exp(logs), np.where(logs < 0, -1.0, 1.0), np.minimum(np.gradient(logs) / 2, 0.1)
        roots = np.sqrt(start) + (np.sqrt(end) - np.sqrt(start)) * (1 + points) / 2
        bends = [np.diff(prices(root**2, k * (1 + np.outer([-1, 0, 1], step)), sign), 2, axis=0)[0] for root in roots]
        convexity = (weights * roots * (np.sqrt(end) - np.sqrt(start))) @ np.array(bends) / (2 * step**2)
        gain = (prices(end, k[None], sign) - prices(start, k[None], sign))[0]
        if (known := (gain > LEAST_PRICE) & (convexity > 0)).any():
            vols = np.minimum(np.sqrt(gain[known] / convexity[known]), HIGHEST_VOL)
            yield Slice(float(end), market.forward((start + end) / 2) * k[known], vols).rounded()
