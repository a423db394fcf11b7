"""The positions back in their order, and their totals."""

import numpy as np
import polars as pl

from pricing.instruments import TERMS
from workers.risk.contributions import SHARES
from workers.risk.scenarios import ALL
from workers.risk.valuation import MEASURES
from workers.rows import Tables, floats, notes

_HELD = ("book", "underlying", "instrument", "right", "strike", "expiry", "quantity", "multiplier")
_COLUMNS = ("id", "status", "error", "method", "price", *MEASURES, *_HELD, "mark", "model", "spot", "r", "q", "vol")
_SUMMED = (*MEASURES, "delta_cash")


def add_up(*, positions: pl.DataFrame, valued: pl.DataFrame, shares: pl.DataFrame | None = None) -> Tables:
    results = positions.join(valued, on="id", how="left", maintain_order="left")
    shares = pl.DataFrame(schema=SHARES) if shares is None else shares
    contributions = shares.join(positions.select("id", "book", "underlying"), on="id")
    contributions = contributions.sort("confidence", "es", "id", descending=[False, True, False], nulls_last=True)
    return {
        "positions": results.select(*_COLUMNS, *(term for term in TERMS if term in results)),
        "totals": totals(results),
        "contributions": contributions.select("id", "book", "underlying", "confidence", "es"),
        "notes": notes(_remarks(results)),
    }


def totals(results: pl.DataFrame) -> pl.DataFrame:
    """By book and underlying, by each alone, and in all. An empty name stands for all."""
    counts = {"positions": pl.lit(1), "missing": pl.col("status") == "failed", "priced": pl.col("status") == "ok"}
    pairs = _sums(results.with_columns(**counts, delta_cash=pl.col("delta") * pl.col("spot")))
    levels = [pairs.with_columns(book=pl.lit(ALL)), pairs.filter(pl.col("book") != ALL)]
    levels += [rows.with_columns(underlying=pl.lit(ALL)) for rows in levels]
    table = pl.concat(map(_sums, levels)).sort("book", "underlying").cast(dict.fromkeys(counts, pl.Int64))
    known = (pl.col("priced") > 0) | (pl.col("missing") == 0)
    return table.with_columns(pl.when(known).then(pl.col(_SUMMED))).drop("priced")


def _sums(rows: pl.DataFrame) -> pl.DataFrame:
    """Through numpy, which adds in the rows' order: polars's order depends on the number of threads."""
    names = rows.select("book", "underlying")
    keys = names.unique(maintain_order=True)
    group = names.join(keys.with_row_index(), on=keys.columns, how="left", maintain_order="left")["index"].to_numpy()
    return keys.with_columns(
        pl.Series(name, np.bincount(group, np.nan_to_num(floats(rows, name)), keys.height), pl.Float64)
        for name in ("positions", "missing", "priced", *_SUMMED)
    )


def _remarks(results: pl.DataFrame) -> list[str]:
    remarks = {
        "past expiry, and so worth nothing": pl.col("status") == "expired",
        "beyond the quoted strikes or expiries, and so marked by extrapolation": pl.col("mark") == "extrapolated",
        "marked from the smile, outside their own bid and ask, which could not be used": pl.col("outside"),
    }
    found = {remark: results.filter(rows)["id"] for remark, rows in remarks.items()}
    return [f"{len(ids):,} of the positions, first {ids[0]!r}: {remark}" for remark, ids in found.items() if len(ids)]
