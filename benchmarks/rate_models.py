"""How long each model of rates takes, and how far its formula is from a long simulation."""

import time

import numpy as np

import closebell
from pricing.blas import one_blas_thread
from pricing.rates.catalogue import RATE_MODELS
from tests.rate_models import INPUTS

OFFSETS = np.array([-0.01, 0, 0.01])
FIVE_BY_FIVE = {"instrument": "swaption", "t": 5, "tenor": 5, "right": "payer", "strike_offset": 0}
MATRIX = FIVE_BY_FIVE | {"t": np.arange(1, 11)[:, None], "tenor": 5, "strike_offset": np.linspace(-0.01, 0.01, 10)}


def seconds(**inputs: object) -> float:
    start = time.process_time()
    closebell.price(**inputs)  # type: ignore[arg-type]
    return time.process_time() - start


def main() -> None:
    print(
        "| Model | 100 swaptions by formula, ms | One by simulation, s | Formula less simulation, bp | Standard error |"
    )
    for name, model in RATE_MODELS.items():
        inputs = {"model": name, **INPUTS[name]}
        smile = inputs | FIVE_BY_FIVE | {"strike_offset": OFFSETS}
        formula = closebell.price(**smile, method=model.method)
        simulated, error = closebell.price(**smile, method="monte_carlo", sampling="sobol", stderr=True)
        quick = min(seconds(**inputs, **MATRIX, method=model.method) for _ in range(2))
        slow = seconds(**inputs, **FIVE_BY_FIVE, method="monte_carlo")
        gaps = ", ".join(f"{gap:+.2f}" for gap in 1e4 * (formula - simulated))
        print(f"| `{name}` | {1e3 * quick:.1f} | {slow:.2f} | {gaps} | {1e4 * error.max():.2f} |", flush=True)


if __name__ == "__main__":
    with one_blas_thread():
        main()
