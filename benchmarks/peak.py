"""The kernel that every scenario passes through, against one core's peak: python -m benchmarks.peak"""

import re

import numpy as np

from benchmarks.kernels import book, timed
from pricing.batch import spot_moves
from pricing.blas import one_blas_thread
from pricing.kernels import black
from pricing.kernels.lanes import WIDTH

SIZE, SCENARIOS = 1024, 512


def operations_a_price() -> int:
    """In the kernel's longest stretch without a branch, which is its inner loop. A fused one counts as two."""
    (code,) = black.scenario_prices.compile().inspect_llvm().values()
    plain, fused = (
        rf"= {name}[^\n]*<{WIDTH} x double>" for name in ("f(?:add|sub|mul|div)", r"[^\n]*@llvm\.fm(?:a|uladd)")
    )
    return max(len(re.findall(plain, part)) + 2 * len(re.findall(fused, part)) for part in code.split("\n\n"))


def main() -> None:
    random = np.random.default_rng(0)
    square, options, out = random.random((SIZE, SIZE)), book(random, 256), np.empty((256, SCENARIOS))
    moves = spot_moves(np.exp(random.normal(0, 0.02, SCENARIOS)), np.zeros(len(options)))
    with one_blas_thread():
        peak = 1 / timed(lambda: square @ square, 2 * SIZE**3, 10)[0]
    seconds, _ = timed(lambda: black.scenario_prices(options.options, options["sigma"], moves, out), out.size, 200)
    rate = (count := operations_a_price()) / seconds
    print(f"a product of matrices: {peak / 1e9:.0f} Gflop/s")
    print(f"Black-Scholes in a scenario: {seconds * 1e9:.1f} ns, {count} operations, {rate / peak:.0%} of that rate")


if __name__ == "__main__":
    main()
