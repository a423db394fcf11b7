"""A simulation that is too long for one task, in parts that each have random numbers of their own."""

import numpy as np
import polars as pl

from pricing.batch import Accuracy
from pricing.kernels.jit import Matrix
from pricing.methods.simulation.settings import PATHS
from riskengine.batches import Group
from riskengine.rows import Rows
from workers.scan.rates import RateGroup

PART = 2**20  # paths
MOST_PARTS = 2**13
MARGIN = 1.15  # on the paths that a first part says a target takes

# `numbers` are the price, any Greeks, the standard error and the paths. `parts` is how many the point needs in all.
PARTS = pl.Schema({"row": pl.Int64(), "numbers": pl.List(pl.Float64), "parts": pl.Int64()})


def estimates(group: Group | RateGroup, accuracy: Accuracy, greeks: bool) -> Matrix:
    """The `numbers`, with a column for each row."""
    assert group.method.estimate
    price, stderr, paths = group.method.estimate(group.batch, accuracy)
    return np.array([*(group.method.greeks(group.batch, accuracy) if greeks else [price]), stderr, paths])


def part_of(group: Group | RateGroup, accuracy: Accuracy, greeks: bool, part: int) -> pl.DataFrame:
    """With a target, the first part is short, and says how many paths it takes."""
    batch, target, asked = group.batch, group.batch.optional("target_error"), group.batch.optional("paths")
    most = np.where(asked > 0, asked, np.where(target > 0, PART * MOST_PARTS, PATHS[accuracy]))
    first = np.where(target > 0, np.minimum(PATHS["standard"], most), np.ceil(most / np.ceil(most / PART)))
    paths = np.where((target > 0) & (part > 0), np.minimum(PART, most), first)
    own = batch.replace(paths=paths, target_error=0 * target, part=np.full(len(batch), float(part)))
    numbers = estimates(group._replace(batch=own), accuracy, greeks)
    needed = numbers[-1] * (np.nan_to_num(numbers[-2]) / np.where(target > 0, target, np.inf)) ** 2
    more = np.ceil(np.where(needed > numbers[-1], MARGIN * needed - numbers[-1], 0) / np.minimum(PART, most))
    numbers[0, needed > most] = np.nan
    parts = np.where(target > 0, 1 + more * (needed <= most), np.ceil(most / PART)).clip(1, MOST_PARTS)
    return pl.DataFrame({"row": group.rows, "numbers": numbers.T.tolist(), "parts": parts.astype(np.int64)}, PARTS)


def pooled(simulated: pl.DataFrame, rows: Rows) -> Matrix:
    """As `estimates`. A part counts by its paths."""
    parts, out = simulated.partition_by("row", as_dict=True, maintain_order=True), []
    for row in rows.tolist():
        *values, stderr, paths = np.array(parts[row,]["numbers"].to_list()).T
        shares = paths / paths.sum()
        out.append([*(values * shares).sum(axis=1), np.sqrt(((stderr * shares) ** 2).sum()), paths.sum()])
    return np.array(out).T
