"""Each position's part of the whole portfolio's expected shortfall: its mean loss on the portfolio's worst days."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pricing.batch import Accuracy
from pricing.kernels.jit import Matrix
from pricing.risk.measures import tail_size
from riskengine.rows import Failures, floats
from riskengine.tables import Tables
from workers.risk.revaluation import Scenarios, blocks, groups_of

SHARES = pl.Schema({"id": pl.String, "confidence": pl.Float64, "es": pl.Float64})


def attribute(
    *,
    accuracy: Accuracy,
    confidences: list[float],
    window: int,
    vol_decay: float,
    contracts: pl.DataFrame,
    moves: pl.DataFrame,
    columns: pl.DataFrame,
    tail: pl.DataFrame,
) -> Tables:
    scenarios = Scenarios(contracts, (), moves, columns, vol_decay, tail["column"].to_numpy())
    sizes = [tail_size(window, confidence) for confidence in confidences]
    unit_losses = np.full((len(sizes), contracts.height), np.nan)
    for group in groups_of(contracts, Failures(contracts.height)):
        for block in blocks(group, scenarios.weight):
            losses = -scenarios.changes(block, accuracy)[2]
            unit_losses[:, block.rows] = [losses[:, :size].mean(axis=1) for size in sizes]
    losses = unit_losses * floats(contracts, "size") * floats(contracts, "fx")
    return shares_of(contracts, confidences, losses, scenarios.missing[:, 0])


def shares_of(contracts: pl.DataFrame, confidences: list[float], losses: Matrix, missing: NDArray[np.bool_]) -> Tables:
    shares = (
        contracts.select("id", confidence=confidence, es=pl.Series(es + 0.0, nan_to_null=True)).filter(~missing)
        for confidence, es in zip(confidences, losses, strict=True)
    )
    return {"shares": pl.concat(shares).cast(SHARES)}
