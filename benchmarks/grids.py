"""Grids beside QuantLib's, as the time to the same error on one thread: python -m benchmarks.grids"""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import QuantLib as ql

import closebell
from benchmarks.kernels import HESTON, TODAY, Peer
from benchmarks.table import Row
from pricing.kernels.jit import Vector

Contracts = dict[str, Any]

DIVIDEND_DAYS, DIVIDEND = range(40, 740, 91), 0.6
# Steps and nodes, in the proportions that suit each engine best.
DIVIDEND_GRIDS = [(25 * 2**n, 50 * 2**n) for n in range(3, 7)]
HESTON_GRIDS = [(200, 200, 50), (400, 400, 100)]
PARAMETERS = {
    "black_scholes": {"sigma": 0.25, "dividends": "0.3:1|0.8:1"},
    "cev": {"sigma": 2.5, "beta": 0.5},
    "local_vol": {"surface": "0.5:80:0.3:120:0.2|2:80:0.28:100:0.22:130:0.2"},
    "heston": HESTON,
    "slv": HESTON | {"leverage": "0.5:80:1.2:120:0.9|2:80:1.1:120:1"},
    "merton": {"sigma": 0.15, "jump_rate": 0.5, "jump_mean": -0.1, "jump_vol": 0.15},
    "vg": {"sigma": 0.12, "nu": 0.2, "theta": -0.14},
    "nig": {"sigma": 0.2, "nu": 0.3, "theta": -0.14},
    "cgmy": {"c": 1, "g": 5, "m": 5, "y": 0.5},
}


def americans(count: int) -> Contracts:
    rng = np.random.default_rng(count)
    terms = {"right": rng.choice(["call", "put"], count), "strike": rng.uniform(85, 115, count)}
    return terms | {
        "t": rng.integers(60, 730, count) / 365,
        "instrument": "american",
        "spot": 100,
        "r": 0.04,
        "q": 0.01,
    }


def timed(prices: Callable[[], Vector], exact: Vector, repeats: int = 1) -> tuple[float, float]:
    """Seconds an option, and the root mean square error."""
    best = np.inf
    for _ in range(repeats):
        start, found = time.process_time(), prices()
        best = min(best, time.process_time() - start)
    return best / len(found), float(np.sqrt(np.mean((found[: len(exact)] - exact[: len(found)]) ** 2)))


def peer_prices(peer: Peer, contracts: Contracts, count: int, engine: Any) -> Vector:
    prices = []
    for row in range(count):
        peer.move(sigma=contracts["sigma"][row] if "sigma" in contracts else 0.2)
        option = peer.option(
            "american", 1 if contracts["right"][row] == "call" else -1, contracts["strike"][row], contracts["t"][row]
        )
        option.setPricingEngine(engine)
        prices.append(option.NPV())
    return np.array(prices)


def race(
    name: str, ours: Callable[..., Vector], theirs: dict[tuple[int, ...], Callable[[], Vector]], count: int
) -> Row:
    """Beside QuantLib's first grid that is as close to our `high`, or else its finest. Its errors fall towards that."""
    exact = ours(accuracy="high")[:count]
    seconds, error = timed(ours, exact, 3)
    for size, prices in theirs.items():
        (their_seconds, their_error), peer = timed(prices, exact), f"QuantLib, {' x '.join(map(str, size))}"
        if their_error <= error:
            break
    return Row(name, seconds, their_seconds, f"RMSE {error:.1e}, QuantLib {their_error:.1e}", peer)


def dividends(peer: Peer, count: int = 24) -> Row:
    contracts = americans(512) | {"sigma": np.random.default_rng(0).uniform(0.15, 0.5, 512)}
    vol = ql.BlackConstantVol(TODAY, ql.NullCalendar(), ql.QuoteHandle(peer.quotes["sigma"]), ql.Actual365Fixed())
    process = ql.BlackScholesMertonProcess(peer.spot, peer.q, peer.r, ql.BlackVolTermStructureHandle(vol))

    def theirs(size: tuple[int, ...]) -> Vector:
        prices = []
        for row in range(count):
            days = [day for day in DIVIDEND_DAYS if day <= round(365 * contracts["t"][row])]
            paid = ql.DividendVector([TODAY + day for day in days], [DIVIDEND] * len(days))
            one = {name: contracts[name][row:] for name in ("right", "strike", "t", "sigma")}
            prices.append(peer_prices(peer, one, 1, ql.FdBlackScholesVanillaEngine(process, paid, *size))[0])
        return np.array(prices)

    listed = [(day / 365, DIVIDEND) for day in DIVIDEND_DAYS]
    grids = {size: lambda size=size: theirs(size) for size in DIVIDEND_GRIDS}
    return race(
        "American with cash dividends",
        lambda **how: closebell.price(**contracts, dividends=listed, **how),
        grids,
        count,
    )  # type: ignore[arg-type]


def heston(peer: Peer, count: int = 4) -> Row:
    contracts = americans(count) | {"right": np.full(count, "put")}
    model = ql.HestonModel(ql.HestonProcess(peer.r, peer.q, peer.spot, *HESTON.values()))
    grids = {
        size: lambda size=size: peer_prices(peer, contracts, count, ql.FdHestonVanillaEngine(model, *size))
        for size in HESTON_GRIDS
    }
    return race(
        "American under Heston",
        lambda **how: closebell.price(**contracts, model="heston", **HESTON, **how),
        grids,
        count,
    )  # type: ignore[arg-type]


def small_lattice() -> None:
    case: Contracts = {
        "model": "heston",
        "v0": 0.04,
        "kappa": 1,
        "theta": 0.04,
        "sigma": 0.2,
        "rho": -0.75,
        "right": "call",
    }
    case |= {"spot": 100, "strike": [50, 75, 90, 100, 110, 125, 150, 200], "t": 1, "r": 0.05}
    for method in ("five_point", "hundsdorfer_verwer"):
        prices = closebell.price(**case, method=method, nodes=50, factor_nodes=10, steps=20)
        print(f"50 x 10 x 20, {method}: mean error {np.abs(prices - closebell.price(**case)).mean():.1e}")


def by_model() -> None:
    for model, parameters in PARAMETERS.items():
        contracts = (
            americans(128 if model in ("black_scholes", "cev", "local_vol") else 8) | {"model": model} | parameters
        )  # type: ignore[operator]
        seconds, error = timed(
            lambda own=contracts: closebell.price(**own), closebell.price(**contracts, accuracy="high")
        )  # type: ignore[misc]
        print(f"an American under {model}: {seconds * 1e3:.2f} ms, {error:.0e} from `high`")


def rows() -> Iterator[Row]:
    peer = Peer()
    peer.move(spot=100, r=0.04, q=0.01)
    yield dividends(peer)
    yield heston(peer)


def main() -> None:
    small_lattice()
    by_model()


if __name__ == "__main__":
    main()
