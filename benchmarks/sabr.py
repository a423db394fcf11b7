"""SABR's methods beside QuantLib's, the surrogate's error on fresh points, and the fit of a smile. One thread.

Run it from the project's folder: python -m benchmarks.sabr [SETS]
"""

import math
import sys
import time
from collections.abc import Callable

import numpy as np
import QuantLib as ql

import closebell
from benchmarks.kernels import TODAY
from closebell.cli.printing import print_errors
from closebell.surrogate.examples import errors, examples_of
from pricing.batch import Batch
from pricing.blas import one_blas_thread
from pricing.calibration.box import Box
from pricing.calibration.objective import Aim, Objective
from pricing.calibration.optimisers import Leg, least_squares, start
from pricing.calibration.targets import Targets
from pricing.catalogue import find_method
from pricing.implied import european_volatility
from pricing.kernels.jit import Vector
from pricing.methods.sabr import SMILES, domain
from pricing.methods.sabr.expansions import scaled
from pricing.methods.sabr.surrogate import shipped
from pricing.models.sabr import SABR
from workers.calibrate.fitting import CLOSELY

STRIKES = 15
# The example of the post "Almost exact SABR interpolation using neural networks and gradient boosted trees".
SMILE = {"t": 0.6, "alpha": 0.825, "beta": 0.299, "nu": 0.41, "rho": -0.166}
HESTON = {"v0": 0.09, "kappa": 2.0, "theta": 0.09, "sigma": 0.5, "rho": -0.6}


def options(strike: Vector, **inputs: float | Vector) -> Batch:
    return Batch.of(sign=np.where(strike > 1, 1.0, -1.0), spot=1, strike=strike, r=0, q=0, **inputs)


def timed(work: Callable[[], Vector], repeats: int) -> tuple[float, Vector]:
    least = math.inf
    for _ in range(repeats):
        began = time.process_time()
        found = work()
        least = min(least, time.process_time() - began)
    return least, found


def quantlib_grid(batch: Batch) -> Vector:
    """Its engine with its default grid."""
    ql.Settings.instance().evaluationDate = TODAY
    curve = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.0, ql.Actual365Fixed()))
    engine, prices = ql.FdSabrVanillaEngine(1.0, *(SMILE[name] for name in SABR.names), curve), []
    for sign, strike in zip(batch["sign"].tolist(), batch["strike"].tolist(), strict=True):
        expiry = ql.EuropeanExercise(TODAY + round(365 * SMILE["t"]))
        option = ql.VanillaOption(ql.PlainVanillaPayoff(int(sign), strike), expiry)
        option.setPricingEngine(engine)
        prices.append(option.NPV())
    return np.array(prices)


def compare_methods() -> None:
    smile = options(np.geomspace(0.2, 3, STRIKES), **SMILE)
    many = smile.take(np.arange(2000 * STRIKES) % STRIKES)
    exact = european_volatility(smile, find_method(SABR, "european", "forward").price(smile, "high")).sigma
    print(f"A smile of {STRIKES} strikes: the time for one, and the worst error in volatility against the PDE at high")

    def report(name: str, seconds: float, vols: Vector) -> None:
        print(f"  {name:42}{seconds / len(vols) * 1e6:12,.2f} µs{np.abs(vols[:STRIKES] - exact).max():10.1e}")

    for name in (*SMILES, "forward", "pde"):
        method, batch = find_method(SABR, "european", name), many if name in SMILES else smile
        seconds, prices = timed(lambda: method.price(batch, "standard"), 1 if name == "pde" else 3)  # noqa: B023
        report(name, seconds, european_volatility(batch, prices).sigma)
        if name in SMILES:
            print(f"  {'  its faults':42}{timed(lambda: method.faults(batch), 3)[0] / len(batch) * 1e6:12,.2f} µs")  # noqa: B023
    strikes, terms = many["strike"].tolist(), (1.0, *SMILE.values())
    for formula in (ql.sabrVolatility, ql.sabrFlochKennedyVolatility):
        seconds, vols = timed(lambda one=formula: np.array([one(strike, *terms) for strike in strikes]), 3)
        report(f"QuantLib's {formula.__name__}", seconds, vols)
    seconds, prices = timed(lambda: quantlib_grid(smile), 1)
    report("QuantLib's FdSabrVanillaEngine", seconds, european_volatility(smile, prices).sigma)


def fresh_points(sets: int) -> Batch:
    """Pseudo-random, and uniform in the post's ranges, with strikes at even scores."""
    lows, highs = (0, 0, 0, -1, 1 / 12), (1, 1, 1, 1, 1)
    alpha, beta, nu, rho, t = np.random.default_rng(2019).uniform(lows, highs, (sets, 5)).repeat(STRIKES, axis=0).T
    batch = options(np.ones(len(t)), t=t, alpha=alpha, beta=beta, nu=nu, rho=rho)
    inputs = domain.inputs_of(scaled(batch))
    inputs[0] = np.tile(np.linspace(-1, 1, STRIKES), sets)
    return options(np.exp(domain.points_at(inputs).log_strike), t=t, alpha=alpha, beta=beta, nu=nu, rho=rho)


def surrogate_errors(sets: int) -> None:
    batch, surrogate = fresh_points(sets), SMILES["surrogate"]
    prices = find_method(SABR, "european", "forward").price(batch, "standard")
    priced = np.isfinite(prices)
    examples = examples_of(batch.take(priced), prices[priced], int((~priced).sum()))
    print_errors(errors(shipped(), examples), f"{len(examples.batch):,} fresh points", examples.left_out)
    misses = np.abs(surrogate.price(batch) - prices)[priced]
    print(f"In price, over the forward, at all {len(misses):,}: mean {misses.mean():.1e}, worst {misses.max():.1e}")
    print(f"Refused: {', '.join(f'{len(smile.faults(batch))} by {name}' for name, smile in SMILES.items())}")


def fit_a_smile() -> None:
    strike, ones = np.exp(np.linspace(-0.45, 0.35, STRIKES)), np.ones(STRIKES)
    right = np.where(strike > 1, "call", "put")
    price = closebell.price(model="heston", right=right, spot=1, strike=strike, t=0.5, **HESTON)
    targets = Targets(np.where(strike > 1, 1.0, -1.0), strike, 0.5 * ones, ones, ones, ones, price, np.nan * ones)
    print(f"All four parameters fitted to {STRIKES} volatilities of a Heston smile, from one start")
    for name in (*SMILES, "forward"):

        def fit(name: str = name) -> Vector:
            objective, random = (
                Objective(Box(SABR, {}, {}, {}), targets, Aim("vol"), "standard", name),
                np.random.default_rng(0),
            )
            end = least_squares(Leg(objective, CLOSELY, 2000, random), start(objective, 0, {}, random))
            return np.append(objective.box.values(end.point[None]), objective.size(objective.residuals(end.point)))

        seconds, (*values, rmse) = timed(fit, 3)
        print(f"  {name:18}{seconds * 1e3:8.1f} ms, RMSE {rmse:.1e}, at {np.round(values, 4)}")


def main() -> None:
    with one_blas_thread():
        compare_methods()
        fit_a_smile()
        if sets := int(sys.argv[1]) if sys.argv[1:] else 512:
            surrogate_errors(sets)


if __name__ == "__main__":
    main()
