"""A whole risk job that moves spots alone, from files to report, beside a QuantLib loop over the same cores."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.table import Row
from tests.books import Book, as_toml, make_book, quantlib_pricer
from workers.settings import threads

DEMO = Path(__file__).parents[1] / "examples" / "demo" / "demo.toml"
STRESS = {"spot": [-0.2, -0.1, 0, 0.1], "vol": [-0.05, 0, 0.1]}
SCHEMES = {"fast": "fast", "standard": "accurate"}  # QuantLib's, for each of our accuracies
POSITIONS, SCENARIOS, SAMPLE = 100_000, 500, 300


class Run(NamedTuple):
    seconds: float
    gigabytes: float  # at its peak
    cpu_seconds: float


def timed_run(job: Path, cache: Path | None = None, out: Path | None = None) -> Run:
    """`closebell run`, on an empty ledger; and with the usual compiled kernels, unless they have another `cache`."""
    with tempfile.TemporaryDirectory() as scratch:
        settings = {"CLOSEBELL_DATABASE_URL": f"sqlite:///{scratch}/ledger.db"}
        settings |= {"CLOSEBELL_CACHE_DIR": str(cache)} if cache else {}
        command = [sys.executable, "-m", "closebell", "run", str(job), "--out", str(out or scratch)]
        start = time.perf_counter()
        process = subprocess.Popen(
            command, env=os.environ | settings, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{' '.join(command)} exited with {process.returncode}")
    return Run(seconds, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6), usage.ru_utime + usage.ru_stime)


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


def rows() -> Iterator[Row]:
    book = make_book(POSITIONS, 200, SCENARIOS)
    with tempfile.TemporaryDirectory() as scratch:
        job = Path(scratch, "job.toml")
        for accuracy, scheme in SCHEMES.items():
            job.write_text(as_toml(book.write(job.parent, accuracy=accuracy, stress=STRESS, var={"window": SCENARIOS})))
            ours = min(timed_run(job).seconds for _ in range(3))  # the first may compile
            work = f"Spots alone: {POSITIONS:,} positions x {SCENARIOS} scenarios, `{accuracy}`"
            yield Row(work, ours, quantlib_seconds(book, SCENARIOS, scheme), "As the kernels below")
