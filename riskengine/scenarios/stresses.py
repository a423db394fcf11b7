"""Scenarios that are stated rather than taken from history: stresses, the bumps of DV01 and the steps of explain."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from pricing.batch import BASIS_POINT
from riskengine.market.curves import NODES
from riskengine.market.snapshot import Market
from riskengine.rows import Floats
from riskengine.scenarios.factors import Factor, Kind, factors_of
from riskengine.scenarios.matrix import CASES, SPOTS_ALONE, LaterClose, Scenarios
from riskengine.scenarios.settings import Stress, StressTest
from riskengine.sections import ANY

GRID, TESTS = "stress", "test"  # sets of scenarios
STEPS = (Kind.TIME, Kind.VOL, Kind.RATE)


def stress_grid(stress: Stress) -> Scenarios:
    """A scenario for each shift of every spot with each shift of every volatility."""
    spot, vol = np.repeat(stress.spot, len(stress.vol)), np.tile(stress.vol, len(stress.spot))
    ladders = np.where(vol == 0, SPOTS_ALONE, 1 + np.tile(np.arange(len(stress.vol)), len(stress.spot)))
    cases = pl.DataFrame({"set": GRID, "column": np.arange(len(spot)), "spot_shift": spot, "vol_shift": vol})
    factors = [Factor(Kind.SPOT), Factor(Kind.VOL)]
    return Scenarios.of(factors, np.array([1 + spot, vol]), cases, "the stress grid", "stress", ladders=ladders)


def stress_test(name: str, test: StressTest) -> Scenarios:
    """The one scenario of a stress test that states its moves."""
    moves: dict[Factor, float] = {}
    for kind in (Kind.SPOT, Kind.VOL, Kind.FX, Kind.RATE_VOL):
        shifts: Mapping[str, float] = getattr(test, kind)
        moves |= {Factor(kind, None if key == ANY else key): kind.no_move + shift for key, shift in shifts.items()}
    for key in dict.fromkeys([*test.rate, *test.curve]):
        parallel, twist = test.rate.get(key, test.rate.get(ANY, 0.0)), test.curve.get(key, test.curve.get(ANY, {}))
        moves |= zip(factors_of(Kind.RATE, None if key == ANY else key), parallel + _at_nodes(twist), strict=True)
    return one_test(name, list(moves), np.array(list(moves.values()))[:, None], "stress")


def one_test(name: str, factors: list[Factor], moves: Floats, source: str, vol_decay: float = 0.0) -> Scenarios:
    """A stress test of this name, from a single column of moves."""
    cases = pl.DataFrame({"set": TESTS, "column": 0, "scenario": name})
    return Scenarios.of(factors, moves, cases, f"the stress test {name!r}", source, vol_decay)


def _at_nodes(twist: Mapping[str, float]) -> Floats:
    """Linear between the tenors that are given, and flat beyond them."""
    times, shifts = zip(*sorted((NODES[tenor], shift) for tenor, shift in (twist or {"1Y": 0.0}).items()), strict=True)
    return np.asarray(np.interp(list(NODES.values()), times, shifts))


def up_and_down(count: int, size: float) -> Floats:
    """A row for each of so many factors. In a column each, they rise by half the size, and then they fall."""
    return np.hstack([np.eye(count), -np.eye(count)]) * size / 2


def up_less_down(prices: Floats) -> Floats:
    """The central differences of prices whose columns are those of `up_and_down`."""
    return np.asarray(np.subtract(*np.hsplit(prices, 2)))


def quote_factors(market: Market, currency: str) -> list[Factor]:
    """The quotes of a currency's curve, in the order of their ends."""
    return [Factor(Kind.QUOTE, currency, t) for t in market.bootstraps[currency].nodes.t.tolist()]


def quote_bumps(market: Market, currency: str) -> Scenarios:
    """The scenarios of DV01: each quote of a currency's curve up by half a basis point, and then each down."""
    factors = quote_factors(market, currency)
    return Scenarios.of(factors, up_and_down(len(factors), BASIS_POINT), CASES.empty(), "DV01", "bump")


def steps_to(later: LaterClose) -> Scenarios:
    """The scenarios of explain. In each, just one of `STEPS` becomes that of the later close."""
    steps = Scenarios.of([Factor(kind) for kind in STEPS], np.eye(len(STEPS)), CASES.empty(), "explain", "later close")
    return replace(steps, later=later)
