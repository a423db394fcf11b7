"""The scan job that prices a surrogate's examples."""

from pathlib import Path

import numpy as np
import polars as pl
from scipy.stats import qmc

from closebell.starters import write_new
from pricing.methods.sabr.domain import INPUTS, points_at

_JOB = """\
# Examples for a SABR surrogate. The strikes of one parameter set are in consecutive rows, so they share one solve.
kind = "scan"
points = "sample.csv"
accuracy = "{accuracy}"

[fixed]
model = "sabr"
instrument = "european"
method = "forward"
spot = 1
t = 1
r = 0
q = 0
"""


def sobol_points(sets: int, strikes: int, seed: int) -> pl.DataFrame:
    """Out of the money, on a forward of 1 for a year. A set's strikes are evenly spaced, from a Sobol offset."""
    shares = qmc.Sobol(INPUTS, rng=seed).random_base2((sets - 1).bit_length())[:sets].repeat(strikes, axis=0).T
    shares[0] = (shares[0] + np.tile(np.arange(strikes), sets)) / strikes
    log_strike, alpha, beta, nu, rho = points_at(2 * shares - 1)
    options = {"right": np.where(log_strike > 0, "call", "put"), "strike": np.exp(log_strike)}
    return pl.DataFrame(options | {"alpha": alpha, "beta": beta, "nu": nu, "rho": rho})


def write_sample(folder: Path, sets: int, strikes: int, seed: int, accuracy: str) -> list[Path]:
    """The paths written, the job file's first."""
    texts = {"sample.toml": _JOB.format(accuracy=accuracy), "sample.csv": sobol_points(sets, strikes, seed).write_csv()}
    return write_new(folder, texts)
