"""Simulation on one thread: a Heston step beside QuantLib's, the schemes' biases, and each reduction's gain.

python -m benchmarks.paths
"""

import time
from collections.abc import Iterator
from typing import Any

import QuantLib as ql

import closebell
from benchmarks.kernels import HESTON, Peer
from benchmarks.table import Row

CALL: dict[str, Any] = {"right": "call", "spot": 100, "strike": 100, "t": 1, "r": 0.04, "q": 0.01}
UNDER_HESTON: dict[str, Any] = CALL | {"model": "heston", **HESTON}
CASES: dict[str, dict[str, Any]] = {
    "Heston call": UNDER_HESTON,
    "Heston call at 150": UNDER_HESTON | {"strike": 150, "rho": 0},
    "Black-Scholes Asian": CALL | {"sigma": 0.25, "instrument": "asian", "fixings": 12},
    "Black-Scholes call at 180": CALL | {"sigma": 0.25, "strike": 180},
}
WAYS = [{"reduction": name} for name in ("antithetic", "control", "auto", "conditioning", "importance")]
WAYS += [{"sampling": name, "reduction": "none"} for name in ("stratified", "latin_hypercube", "halton", "sobol")]


def timed(**inputs: Any) -> tuple[float, float, float]:
    start, (price, stderr) = time.process_time(), closebell.price(**inputs, method="monte_carlo", stderr=True)
    return time.process_time() - start, float(price), float(stderr)


def rows(steps: int = 100) -> Iterator[Row]:
    """Both take the quadratic-exponential step, with independent paths."""
    peer, ours_paths, their_paths = Peer(), 2**18, 20_000
    peer.move(spot=100, r=0.04, q=0.01)
    process, theirs = ql.HestonProcess(peer.r, peer.q, peer.spot, *HESTON.values()), []
    for seed in (1, 2, 3):
        option = peer.option("european", 1, 100.0, 1.0)
        option.setPricingEngine(ql.MCEuropeanHestonEngine(process, "pr", steps, requiredSamples=their_paths, seed=seed))
        start, _ = time.process_time(), option.NPV()
        theirs.append((time.process_time() - start) / their_paths / steps)
    ours = (
        min(timed(**UNDER_HESTON, paths=ours_paths, steps=steps, reduction="none")[0] for _ in range(3))
        / ours_paths
        / steps
    )
    yield Row("A step of a Heston path", ours, min(theirs), "The same scheme")


def biases() -> None:
    hard = UNDER_HESTON | {"kappa": 0.5, "theta": 0.04, "sigma": 1, "rho": -0.9, "t": 5}
    for scheme in ("auto", "full_truncation"):
        for steps in (20, 80):
            _, price, stderr = timed(**hard, scheme=scheme, steps=steps, paths=2**20, reduction="conditioning")
            print(f"{scheme}, {steps} steps: bias {price - closebell.price(**hard):.3f}, standard error {stderr:.3f}")


def gains() -> None:
    """By how much the variance falls for the same paths, and for the same time."""
    print(f"| | {' | '.join(CASES)} |\n{'|---' * (1 + len(CASES))}|")
    for case in CASES.values():
        timed(**case, paths=2**13, sampling="sobol")  # Loads the kernels, which is not the method's time.
    plain = [timed(**case, reduction="none") for case in CASES.values()]
    for way in WAYS:
        cells = []
        for case, (their_seconds, _, theirs) in zip(CASES.values(), plain, strict=True):
            if way["reduction"] == "conditioning" and "fixings" in case:
                cells.append("")
                continue
            seconds, _, stderr = timed(**case, **way)
            gain = (theirs / max(stderr, 1e-300 + theirs * 1e-5)) ** 2
            cells.append("exact" if gain > 1e9 else f"{gain:,.1f} / {gain * their_seconds / seconds:,.1f}")
        print(f"| `{way.get('sampling', way['reduction'])}` | {' | '.join(cells)} |")


if __name__ == "__main__":
    biases()
    gains()
