"""Print the largest errors that docs/european.md quotes: python -m tests.pricing.heston_accuracy"""

import numpy as np

from pricing.methods.lewis import TOLERANCES, lewis
from pricing.models.heston import HESTON
from tests.pricing.heston_cases import corners, has_a_smooth_density, legs
from tests.pricing.heston_oracle import oracle

if __name__ == "__main__":
    batch = corners(seed=100, count=10_000)
    expected, smooth, spot = oracle(batch), has_a_smooth_density(batch), batch["spot"]
    print(f"prices of {len(batch)} contracts, Greeks of {smooth.sum()}")
    for accuracy in TOLERANCES:
        greeks = lewis(HESTON, "european").greeks(batch, accuracy)
        errors = {
            "price": (greeks.price - expected.price) / np.maximum(legs(batch)[0], expected.price),
            "delta": (greeks.delta - expected.delta)[smooth],
            "gamma": ((greeks.gamma - expected.gamma) / (abs(expected.gamma) + 1 / spot))[smooth],
            "vega": ((greeks.vega - expected.vega) / spot)[smooth],
        }
        sizes = (f"{name} {abs(error).max():.1e}" for name, error in errors.items())
        print(accuracy, *sizes, f"NaN {np.isnan(greeks).sum()}", sep="  ")
