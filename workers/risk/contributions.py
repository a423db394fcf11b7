"""Each position's part of the whole portfolio's expected shortfall: its mean loss on the portfolio's worst days."""

import numpy as np
import polars as pl

from pricing.batch import Accuracy
from workers.risk.revaluation import Moves, blocks, groups_of
from workers.risk.scenarios import tail_size
from workers.rows import Failures, Tables, floats

SHARES = pl.Schema({"id": pl.String, "confidence": pl.Float64, "es": pl.Float64})


def attribute(
    *, accuracy: Accuracy, confidences: list[float], contracts: pl.DataFrame, returns: pl.DataFrame, tail: pl.DataFrame
) -> Tables:
    history = returns["factors"].to_numpy()
    moves = Moves(contracts, [], returns.with_columns(factors=history[:, tail["day"].to_numpy()]))
    sizes = [tail_size(history.shape[1], confidence) for confidence in confidences]
    unit_losses = np.full((len(sizes), contracts.height), np.nan)
    for group in groups_of(contracts, Failures(contracts.height)):
        for block in blocks(group, moves.days):
            prices = moves.prices(block, accuracy)
            losses = prices[:, :1] - prices[:, 1:]
            unit_losses[:, block.rows] = [losses[:, :size].mean(axis=1) for size in sizes]
    shares = (
        contracts.select("id", confidence=confidence, es=pl.Series(es + 0.0, nan_to_null=True))
        for confidence, es in zip(confidences, unit_losses * floats(contracts, "size"), strict=True)
    )
    return {"shares": pl.concat(shares).cast(SHARES)}
