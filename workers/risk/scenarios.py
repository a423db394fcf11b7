"""The stress grid, the historical scenarios, and VaR and expected shortfall, for each book and for all together."""

import math
from fractions import Fraction

import numpy as np
import polars as pl

from pricing.kernels.jit import Matrix
from workers.rows import Tables

ALL = ""  # the book that stands for the whole portfolio


def tail_size(window: int, confidence: float) -> int:
    """In exact arithmetic: in floating point, 500 x (1 - 0.99) rounds up to 6."""
    return math.ceil(window * (1 - Fraction(repr(confidence))))


def add_up(
    *,
    spot_shifts: list[float],
    vol_shifts: list[float],
    confidences: list[float],
    changes: pl.DataFrame,
    dates: pl.DataFrame | None = None,
) -> Tables:
    books = _books(changes)
    stress, history = (_sums(books["book"], changes, name) for name in ("stress", "history"))
    stress = stress.reshape(books.height, len(vol_shifts), len(spot_shifts)).transpose(0, 2, 1)
    grid = pl.DataFrame(
        {"spot_shift": np.repeat(spot_shifts, len(vol_shifts)), "vol_shift": np.tile(vol_shifts, len(spot_shifts))}
    )
    dates = pl.DataFrame(schema={"date": pl.Date}) if dates is None else dates

    worst_first = np.argsort(history, axis=1, kind="stable")
    losses = -np.take_along_axis(history, worst_first, axis=1)
    sizes = [tail_size(dates.height, confidence) for confidence in confidences]
    var = np.array([losses[:, size - 1] for size in sizes]).T
    es = np.array([losses[:, :size].mean(axis=1) for size in sizes]).T
    levels = pl.DataFrame({"confidence": confidences}, schema={"confidence": pl.Float64})
    priced, moved = (books.select("book", "positions", missing=lacking) for lacking in ("failed", "left_out"))
    return {
        "stress": _by_book(priced, grid, pnl=stress),
        "scenarios": _by_book(moved, dates, pnl=history),
        "var": _by_book(moved, levels, var=var, es=es),
        "tail": pl.DataFrame({"day": worst_first[0, : max(sizes, default=0)]}),
    }


def _books(changes: pl.DataFrame) -> pl.DataFrame:
    """The whole portfolio and then each book, with how many positions it has that count, and how many it lacks."""
    counts = pl.col("positions", "failed", "left_out").sum()
    named = changes.filter(pl.col("book") != ALL).group_by("book").agg(counts).sort("book")
    return pl.concat([changes.select(pl.lit(ALL).alias("book"), counts), named])


def _sums(books: pl.Series, changes: pl.DataFrame, name: str) -> Matrix:
    parts = changes[name].to_numpy() if name in changes.columns else np.empty((changes.height, 0))
    sums = np.zeros((len(books), parts.shape[1]))
    np.add.at(sums, books.search_sorted(changes["book"]).to_numpy(), parts)
    sums[0] = sums.sum(axis=0)  # until now it held the positions that have no book
    return sums


def _by_book(books: pl.DataFrame, cases: pl.DataFrame, **measures: Matrix) -> pl.DataFrame:
    """A row for each book and case. A book that lacks all its positions has no number."""
    table = books.join(cases, how="cross", maintain_order="left_right")
    known = (pl.col("missing") < pl.col("positions")) | (pl.col("missing") == 0)
    numbers = (pl.when(known).then(pl.Series(values.ravel() + 0.0)).alias(name) for name, values in measures.items())
    return table.select("book", *cases.columns, *numbers, pl.col("missing").cast(pl.Int64))
