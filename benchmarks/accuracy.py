"""Measure the errors that docs/american.md states: python -m benchmarks.accuracy

No outside pricer is both precise and quick enough for large samples. So each accuracy is held against a far denser
scheme of the same method, and that scheme against a finite-difference grid and QuantLib on a part of the sample.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple, get_args

import numpy as np

from benchmarks.kernels import Peer, book
from pricing.batch import POINT, Accuracy, Batch, Greeks, spot_moves
from pricing.kernels.jit import Vector
from pricing.methods import american, closed_form
from pricing.methods.american.integral import Integral
from pricing.methods.american.schemes import Scheme
from tests.pricing.obstacle_grid import american_put

ACCURACIES: tuple[Accuracy, ...] = get_args(Accuracy)
DENSE = Scheme(nodes=48, lags=96, sweeps=48, start_steps=8, points=2048)
MARKET = ("t", "r", "q", "sigma")
SPOTS = 48  # for each market
MARKETS, CROSS_CHECKED = 1000, 10


class Family(NamedTuple):
    """Ranges of puts. Days and volatility are drawn evenly in their logarithms."""

    days: tuple[float, float]
    r: tuple[float, float]
    q: tuple[float, float]
    sigma: tuple[float, float]
    two_boundaries: bool = False  # q is then added to r


FAMILIES = {
    "listed": Family((1, 730), (0, 0.08), (0, 0.08), (0.1, 0.8)),
    "wide": Family((30, 1825), (0, 0.12), (0, 0.12), (0.05, 1)),
    "long": Family((1825, 18250), (0, 0.2), (0, 0.2), (0.05, 1)),
    "low volatility": Family((4, 3650), (0, 0.15), (0, 0.15), (0.001, 0.05)),
    "high volatility": Family((4, 3650), (0, 0.15), (0, 0.15), (1, 10)),
    "high rates": Family((1, 1095), (0.1, 1), (0, 1), (0.05, 2)),
    "zero rate": Family((4, 3650), (0, 0), (-0.1, 0), (0.05, 1)),
    "negative yield": Family((4, 3650), (0, 0.1), (-0.3, 0), (0.03, 1)),
    "two boundaries": Family((7, 3650), (-0.05, 0), (-0.08, 0), (0.02, 0.6), two_boundaries=True),
}


def draw(family: Family, markets: int, rng: np.random.Generator) -> Batch:
    """Puts struck at 1. Each market's SPOTS spots run from within the exercise region to far out of the money."""
    days, sigma = (low * (high / low) ** rng.random((markets, 1)) for low, high in (family.days, family.sigma))
    t, r, q = np.round(days) / 365, rng.uniform(*family.r, (markets, 1)), rng.uniform(*family.q, (markets, 1))
    deviations = np.linspace(-3, 1.5, SPOTS) + rng.uniform(0, 0.1, (markets, 1))
    carry = np.clip((q - r) * t, 0, 0.5) * rng.uniform(-1, 1, (markets, SPOTS))
    spot = np.exp(deviations * np.minimum(sigma * np.sqrt(t), 1.5) + carry)
    return Batch.of(sign=-1, spot=spot, strike=1, t=t, r=r, q=q + r * family.two_boundaries, sigma=sigma)


def dense_prices(puts: Batch, family: Family) -> Vector:
    return Integral("high", DENSE, family.two_boundaries, drift=512).price(puts, closed_form.price(puts))


def grid_prices(puts: Batch) -> Vector:
    """For a batch from `draw`."""
    markets = (puts.take(slice(first, first + SPOTS)) for first in range(0, len(puts), SPOTS))
    return np.concatenate([american_put(one["spot"], *(one[name][0] for name in MARKET)) for one in markets])


def bumped_greeks(price: Callable[[Batch], Vector], batch: Batch, spot_step: float = 1e-3) -> Greeks:
    """Central differences of any pricer."""

    def moved(name: str, step: Vector | float) -> tuple[Vector, Vector]:
        down, up = (price(batch.replace(**{name: batch[name] + side * step})) for side in (-1, 1))
        return (up - down) / (2 * step), up + down

    today, step = price(batch), spot_step * batch["spot"]
    (delta, both), (by_sigma, _), (by_r, _) = moved("spot", step), moved("sigma", 1e-3), moved("r", 1e-4)
    theta = price(batch.a_day_later()) - today
    return Greeks(today, delta, (both - 2 * today) / step**2, by_sigma * POINT, theta, by_r * POINT)


def quantlib_prices(batch: Batch) -> Vector:
    return Peer().pricer(batch)()


def print_row(name: str, cells: Iterable[float | str]) -> None:
    print("|", " | ".join(cell if isinstance(cell, str) else f"{cell:.1e}" for cell in (name, *cells)), "|", flush=True)


def print_head(*names: str) -> None:
    print("\n|", " | ".join(names), "|\n" + "|---" * len(names) + "|")


def prices_table() -> None:
    print_head("Family", *ACCURACIES, "dense against the grid", "dense against QuantLib")
    for name, family in FAMILIES.items():
        puts = draw(family, MARKETS, np.random.default_rng(1))
        dense, some, few = dense_prices(puts, family), slice(CROSS_CHECKED * SPOTS), slice(0, CROSS_CHECKED * SPOTS, 7)
        errors = [np.abs(american.price(puts, accuracy) - dense).max() for accuracy in ACCURACIES]
        grid = np.abs(grid_prices(puts.take(some)) - dense[some]).max()
        peer = "no value" if family.two_boundaries else np.abs(quantlib_prices(puts.take(few)) - dense[few]).max()
        print_row(name, [*errors, grid, peer])


def greeks_table() -> None:
    options = book(np.random.default_rng(1), 200)
    expected = np.array(bumped_greeks(quantlib_prices, options, spot_step=2e-4))
    print_head("Accuracy", *Greeks._fields)
    for accuracy in ACCURACIES:
        print_row(accuracy, np.abs(np.array(american.greeks(options, accuracy)) - expected).max(axis=1))


def scenarios_table() -> None:
    rng = np.random.default_rng(1)
    options = book(rng, 1000)
    moves = spot_moves(np.exp(0.02 * rng.standard_t(4, 500)), np.zeros(len(options)))
    columns = {name: column[:, None] for name, column in options.columns.items()}
    moved = Batch.of(**columns | {"spot": columns["spot"] * moves.factors})
    print_head("Accuracy", "revalue against price")
    for accuracy in ACCURACIES:
        differences = american.revalue(options, moves, accuracy).ravel() - american.price(moved, accuracy)
        print_row(accuracy, [np.abs(differences / moved["strike"]).max()])


if __name__ == "__main__":
    prices_table()
    greeks_table()
    scenarios_table()
