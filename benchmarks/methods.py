"""Measure the tables of docs/methods.md: python -m benchmarks.methods"""

import time
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from pricing.batch import Accuracy, Batch, Method
from pricing.catalogue import MODELS, find_method
from pricing.methods.classic import FOR_HESTON

CASES = {
    "Heston": ("heston", 1.0, {"v0": 0.04, "kappa": 2.5, "theta": 0.06, "sigma": 0.75, "rho": -0.6}),
    "Heston, one day": ("heston", 1 / 365, {"v0": 0.04, "kappa": 2.5, "theta": 0.06, "sigma": 0.75, "rho": -0.6}),
    "Heston, high vol-of-vol": ("heston", 1.0, {"v0": 0.01, "kappa": 0.5, "theta": 0.02, "sigma": 3, "rho": -0.7}),
    "VG, one month": ("vg", 1 / 12, {"sigma": 0.12, "nu": 0.2, "theta": -0.14}),
    "CGMY": ("cgmy", 0.5, {"c": 2, "g": 5, "m": 10, "y": 0.5}),
    "Kluge": ("kluge", 0.5, {"alpha": 4, "sigma": 1, "beta": 5, "eta": 5, "lambda": 4}),
}
NAMES = ("lewis", *FOR_HESTON)
STRIKES, REPEATS = 201, 3


def calls(case: str, count: int) -> Batch:
    _, t, parameters = CASES[case]
    strikes = np.exp(0.6 * t**0.5 * np.linspace(-1, 1, count)) if count > 1 else 1.0
    return Batch.of(sign=1, spot=1, strike=strikes, t=t, r=0, q=0, **parameters)


def method_for(case: str, name: str, instrument: str) -> Method:
    return find_method(MODELS[CASES[case][0]], instrument, name)


def error(instrument: str, accuracy: Accuracy, case: str, name: str) -> str:
    batch = calls(case, STRIKES)
    reference = method_for(case, "lewis", instrument).price(batch, "high")
    errors = np.abs(method_for(case, name, instrument).price(batch, accuracy) - reference)
    if (refused := np.isnan(errors)).all():
        return "NaN"
    return f"{np.nanmax(errors):.0e}" + (f" ({np.clip(refused.mean(), 0.01, 0.99):.0%})" if refused.any() else "")


def milliseconds(method: Method, batch: Batch) -> float:
    start = time.process_time()
    method.price(batch, "standard")
    return 1e3 * (time.process_time() - start)


def cost(case: str, name: str) -> str:
    method, batches = method_for(case, name, "european"), (calls(case, 1), calls(case, STRIKES))
    least = (min(milliseconds(method, batch) for _ in range(REPEATS)) for batch in batches)
    return " / ".join(f"{spent:.2g}" if spent < 10 else f"{spent:.0f}" for spent in least)


def table(title: str, cell: Callable[[str, str], str], names: Iterable[str] = NAMES) -> None:
    print(f"\n{title}\n\n| Method | {' | '.join(CASES)} |\n{'|---' * (len(CASES) + 1)}|")
    for name in names:
        suited = (name != "lewis_asymptotic" or model == "heston" for model, _, _ in CASES.values())
        cells = (cell(case, name) if suits else "" for case, suits in zip(CASES, suited, strict=True))
        print(f"| `{name}` | {' | '.join(cells)} |")


if __name__ == "__main__":
    table("Europeans at standard: largest error (share of refusals)", partial(error, "european", "standard"))
    table("Milliseconds for one strike / for all", cost)
    table("Digitals at standard: largest error (share of refusals)", partial(error, "digital", "standard"))
    numerical = [name for name, rule in FOR_HESTON.items() if rule.converges]
    table("Europeans at high: largest error (share of refusals)", partial(error, "european", "high"), numerical)
