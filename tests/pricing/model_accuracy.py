"""Print the errors and costs that docs/european.md quotes: python -m tests.pricing.model_accuracy"""

import time

import numpy as np

from pricing.batch import spot_moves
from pricing.catalogue import MODELS, find_method
from tests.pricing.model_cases import EXACT, INSTRUMENTS, corners, desk, scale
from tests.pricing.model_oracle import oracle

SCENARIOS = 100


def seconds(function, *arguments):
    def once():
        start = time.process_time()
        function(*arguments, "standard")
        return time.process_time() - start

    return min(once() for _ in range(3))


def costs(name, instrument):
    """Microseconds for a contract that shares its slice with none, and for each further spot."""
    method = find_method(MODELS[name], instrument)
    batch = desk(name, instrument, seed=0, count=1000)
    few, first = batch.take(slice(50)), seconds(method.price, batch) / len(batch)
    moves = spot_moves(np.linspace(0.8, 1.2, SCENARIOS), np.zeros(len(few)))
    return f"{1e6 * first:.2g}, {1e6 * (seconds(method.revalue, few, moves) / len(few) - first) / SCENARIOS:.2g}"


def errors(name, instrument):
    batch = corners(name, instrument, seed=100, count=80 if name in ("bates", "cev") else 300)
    expected, got = oracle(name, instrument, batch), find_method(MODELS[name], instrument).price(batch, "standard")
    error = abs(got - expected) / scale(instrument, batch, expected)
    return f"{np.nanmax(error):.0e} of {np.isfinite(error).sum()}/{len(batch)}, NaN {np.isnan(got).sum()}"


if __name__ == "__main__":
    for name in EXACT:
        print(name, *(measure(name, one) for measure in (errors, costs) for one in INSTRUMENTS), sep=" | ")
