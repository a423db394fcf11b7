"""Likelihood passes beside the `particles` package, on one thread; and whole estimate jobs on all cores.

Run it from the project's folder: python -m benchmarks.filters
"""

import json
import math
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.job import timed_run
from benchmarks.table import Row
from pricing.estimation.filters import Problem
from pricing.estimation.filters.particles import Particles
from pricing.estimation.models import STATE_MODELS
from pricing.estimation.series import returns
from pricing.kernels.jit import load_all
from tests.books import as_toml
from tests.estimation.histories import DT, SP500, TRUE

VALUES = {"mu": 0.0, "level": -3.8, "phi": 0.985, "sigma": 0.18}
PASSES = 4


def ours(problem: Problem, count: int) -> tuple[float, float]:
    seconds, logs = [], []
    for stream in range(PASSES):
        start = time.process_time()
        logs.append(Particles(count, stream=stream).run(problem).log_density.sum())
        seconds.append(time.process_time() - start)
    return min(seconds), float(np.mean(logs))


def theirs(python: str, problem: Problem, count: int) -> tuple[float, float]:
    """Its state is the log of a day's variance, and not of a year's."""
    given = VALUES | {"level": VALUES["level"] + math.log(DT), "returns": problem.series.seen.tolist()}
    command = [python, Path(__file__).with_name("particles_peer.py")]
    request = json.dumps(given | {"count": count, "passes": PASSES})
    seconds, loglik = json.loads(subprocess.check_output(command, input=request, text=True))
    return seconds, loglik


def rows(python: str) -> Iterator[Row]:
    problem = Problem(STATE_MODELS["log_variance"], VALUES, returns(pl.read_csv(SP500)["close"].to_numpy(), DT))
    for count in (1000, 10_000):
        (peer, peer_loglik), (own, loglik) = theirs(python, problem, count), ours(problem, count)
        error = f"Log-likelihood {loglik:.1f} against {peer_loglik:.1f}"
        yield Row(f"A filter of {count:,} particles over 5,030 days", own, peer, error, "`particles`")


def main() -> None:
    load_all()
    jobs = {
        "Heston by maximum likelihood": {"fit": "mle"},
        "Heston filtered by 1,000 particles": {"params": TRUE["heston"], "particles": 1000, "replicates": 2},
        "Heston filtered by 100,000 particles": {"params": TRUE["heston"], "particles": 100_000, "replicates": 2},
    }
    with tempfile.TemporaryDirectory() as scratch:
        for name, keys in jobs.items():
            job = Path(scratch, "job.toml")
            job.write_text(as_toml({"kind": "estimate", "model": "heston", "history": str(SP500)} | keys))
            seconds, gigabytes, _ = timed_run(job)
            print(f"{name}: {seconds:.1f} s, {gigabytes:.2f} GB")


if __name__ == "__main__":
    main()
