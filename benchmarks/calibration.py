"""A Heston fit beside QuantLib's Levenberg-Marquardt, on one thread; and a chain from file to report, on all cores.

Run it from the project's folder: python -m benchmarks.calibration [CHAIN.csv]
"""

import math
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import QuantLib as ql

import closebell
from benchmarks.job import timed_run
from benchmarks.kernels import HESTON, TODAY
from benchmarks.table import Row
from pricing.blas import one_blas_thread
from pricing.calibration.box import Box
from pricing.calibration.objective import Aim, Objective
from pricing.calibration.optimisers import Leg, least_squares, start
from pricing.calibration.targets import Targets
from pricing.catalogue import MODELS
from pricing.kernels.jit import load_all
from tests.books import as_toml
from workers.calibrate.fitting import CLOSELY

SPOT, R, Q = 100.0, 0.03, 0.01
DAYS = (7, 14, 30, 61, 91, 182, 365, 730, 1095, 1825)
FIRST = {"v0": 0.02, "kappa": 1.0, "theta": 0.04, "sigma": 0.4, "rho": -0.4}

Fit = Callable[[], list[float]]


def surface() -> Targets:
    """50 strikes an expiry, from -3 to 2 standard deviations at 20%."""
    t = np.repeat(DAYS, 50) / 365
    forward, strike = SPOT * np.exp((R - Q) * t), SPOT * np.exp(0.2 * np.sqrt(t) * np.tile(np.linspace(-3, 2, 50), 10))
    right = np.where(strike >= forward, "call", "put")
    price = closebell.price(
        model="heston", right=right, spot=SPOT, strike=strike, t=t, r=R, q=Q, accuracy="high", **HESTON
    )
    return Targets(
        np.where(right == "call", 1.0, -1.0), strike, t, np.full(500, SPOT), forward, np.exp(-R * t), price, t * np.nan
    )


def ours(targets: Targets) -> Fit:
    def fit() -> list[float]:
        objective, random = (
            Objective(Box(MODELS["heston"], {}, {}, FIRST), targets, Aim(), "standard"),
            np.random.default_rng(0),
        )
        end = least_squares(Leg(objective, CLOSELY, 2000, random), start(objective, 0, FIRST, random))
        return list(objective.box.values(end.point[None])[0])

    return fit


def theirs(targets: Targets, engine: Callable[[object], object]) -> Fit:
    """Its options and engine are built ahead of the timing."""
    ql.Settings.instance().evaluationDate = TODAY
    r, q = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed())) for rate in (R, Q))
    model = ql.HestonModel(ql.HestonProcess(r, q, ql.QuoteHandle(ql.SimpleQuote(SPOT)), *FIRST.values()))
    first, pricer, helpers = model.params(), engine(model), []
    for t, strike, vol in zip(targets.t.tolist(), targets.strike.tolist(), targets.vol.tolist(), strict=True):
        terms = ql.Period(round(365 * t), ql.Days), ql.NullCalendar(), SPOT, strike, ql.QuoteHandle(ql.SimpleQuote(vol))
        helpers.append(ql.HestonModelHelper(*terms, r, q, ql.BlackCalibrationHelper.PriceError))
        helpers[-1].setPricingEngine(pricer)

    def fit() -> list[float]:
        model.setParams(first)
        model.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(500, 50, 1e-8, 1e-8, 1e-8))
        return [getattr(model, name)() for name in HESTON]

    return fit


def timed(fit: Fit, repeats: int) -> tuple[float, float]:
    """The least seconds, and the largest error of a parameter."""
    least = math.inf
    for _ in range(repeats):
        began = time.process_time()
        found = fit()
        least = min(least, time.process_time() - began)
    return least, float(np.abs(np.subtract(found, list(HESTON.values()))).max())


def rows() -> Iterator[Row]:
    """Beside the quickest of QuantLib's engines for this."""
    targets = surface()
    with one_blas_thread():
        seconds, error = timed(ours(targets), 20)
    peer, their_error = timed(theirs(targets, ql.ExponentialFittingHestonEngine), 2)
    yield Row(
        "Heston fitted to 500 prices", seconds, peer, f"Parameters within {error:.0e}, QuantLib {their_error:.0e}"
    )


def main() -> None:
    load_all()
    with tempfile.TemporaryDirectory() as scratch:
        for model in MODELS if sys.argv[1:] else ():
            job = Path(scratch, "job.toml")
            job.write_text(as_toml({"kind": "calibrate", "models": model, "quotes": str(Path(sys.argv[1]).resolve())}))
            print(f"{model}: {timed_run(job).seconds:.1f} s")


if __name__ == "__main__":
    main()
