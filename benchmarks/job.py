"""A whole risk job, from files to report, beside a QuantLib loop over the same cores; and the demo, cold and warm.

Run it from the project's folder: python -m benchmarks.job
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.books import Book, as_toml, make_book, quantlib_pricer
from workers.settings import threads

DEMO = Path(__file__).parents[1] / "examples" / "demo" / "demo.toml"
STRESS = {"spot": [-0.2, -0.1, 0, 0.1], "vol": [-0.05, 0, 0.1]}
SCHEMES = {"fast": "fast", "standard": "accurate"}  # QuantLib's, for each of our accuracies
SAMPLE = 300


def timed_run(job: Path, cache: Path) -> tuple[float, float]:
    """Seconds and peak gigabytes of `closebell run`, on an empty ledger."""
    with tempfile.TemporaryDirectory() as scratch:
        settings = {"CLOSEBELL_DATABASE_URL": f"sqlite:///{scratch}/ledger.db", "CLOSEBELL_CACHE_DIR": str(cache)}
        command = [sys.executable, "-m", "closebell", "run", str(job), "--out", scratch]
        start = time.perf_counter()
        process = subprocess.Popen(
            command, env=os.environ | settings, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{' '.join(command)} exited with {process.returncode}")
    return seconds, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def quantlib_seconds(book: Book, scenarios: int, scheme: str) -> float:
    """Of the historical revaluations alone, scaled up from a sample of the options and spread evenly over the cores."""
    options = [row for row in book.held() if row["instrument"] != "stock"]
    sample = [options[row] for row in np.random.default_rng(0).choice(len(options), SAMPLE, replace=False)]
    start = time.process_time()
    for row in sample:
        closes, price = book.history[row["underlying"]].to_numpy()[: scenarios + 1], quantlib_pricer(row, scheme)
        for spot in (row["spot"] * closes[1:] / closes[:-1]).tolist():
            price(spot)
    return (time.process_time() - start) * len(options) / SAMPLE / threads()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--positions", type=int, default=100_000)
    parser.add_argument("--scenarios", type=int, default=500)
    size = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, cache = Path(scratch), Path(scratch, "kernels")
        print(f"demo: {timed_run(DEMO, cache)[0]:.1f} s cold, {timed_run(DEMO, cache)[0]:.1f} s warm")
        book = make_book(size.positions, 200, size.scenarios)
        for accuracy, scheme in SCHEMES.items():
            keys = book.write(folder, accuracy=accuracy, stress=STRESS, var={"window": size.scenarios})
            (folder / "job.toml").write_text(as_toml(keys))
            ours, memory = min(timed_run(folder / "job.toml", cache) for _ in range(3))  # the first one compiles
            theirs = quantlib_seconds(book, size.scenarios, scheme)
            print(
                f"{size.positions:,} positions x {size.scenarios} scenarios on {threads()} cores, {accuracy}: "
                f"{ours:.1f} s in {memory:.2f} GB; QuantLib ({scheme}) {theirs:.0f} s; {theirs / ours:.0f}x"
            )


if __name__ == "__main__":
    main()
