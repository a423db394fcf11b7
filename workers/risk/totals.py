"""The positions back in their order, and all that is added up from them."""

import datetime as dt
from typing import Any

import numpy as np
import polars as pl

from pricing.instruments import TERMS
from pricing.risk.measures import tenor_weights
from pricing.schedules import OF_A_CONTRACT
from riskengine.rows import floats
from riskengine.tables import Tables, notes
from workers.risk.chain import years_to_expiry
from workers.risk.contributions import SHARES
from workers.risk.explain import EXPLAIN, STEPS, explained
from workers.risk.limits import checked
from workers.risk.model_risk import model_risk
from workers.risk.moves import TENORS
from workers.risk.rates.desk import IN_RATES, RATE_TERMS
from workers.risk.rates.valuation import BY_TENOR, OF_RATES
from workers.risk.scenarios import ALL
from workers.risk.valuation import MEASURES

# The most days to expiry in each.
BUCKETS = {"1W": 7, "1M": 31, "3M": 92, "6M": 183, "1Y": 366, "2Y": 731, "5Y": 1827, "longer": np.inf}

_HELD = ("book", "underlying", "instrument", "right", "strike", "expiry", "quantity", "multiplier")
_COLUMNS = ("id", "status", "error", "method", "price", *MEASURES, *_HELD, "mark", "model", "spot", "r", "q", "vol")
_SUMMED = (*MEASURES, "delta_cash")
_FAILED = pl.col("status") == "failed"


def add_up(
    *,
    as_of: str,
    currency: str | None,
    limits: list[dict[str, Any]],
    positions: pl.DataFrame,
    valued: pl.DataFrame,
    shares: pl.DataFrame | None = None,
    previous_positions: pl.DataFrame | None = None,
    previous_valued: pl.DataFrame | None = None,
    steps: pl.DataFrame | None = None,
    compared: pl.DataFrame | None = None,
    **of_scenarios: pl.DataFrame,
) -> Tables:
    results = positions.join(valued, on="id", how="left", maintain_order="left")
    results = results.with_columns(pl.col("currency").replace("", currency or ""))
    shares = pl.DataFrame(schema=SHARES) if shares is None else shares
    contributions = shares.join(positions.select("id", "book", "underlying"), on="id")
    contributions = contributions.sort("confidence", "es", "id", descending=[False, True, False], nulls_last=True)
    simulated = "stderr" in results and results["stderr"].count() > 0
    tables = {
        "positions": results.select(
            *_COLUMNS,
            *(term for term in dict.fromkeys((*TERMS, *OF_A_CONTRACT, *RATE_TERMS, *OF_RATES)) if term in results),
            *["stderr"] * simulated,
            *["currency", "fx"] * bool(currency),
        ),
        "totals": totals(results),
        "contributions": contributions.select("id", "book", "underlying", "confidence", "es"),
        "explain": pl.DataFrame(schema=EXPLAIN),
        **_by_time(results, as_of),
        **model_risk(positions, compared),
    }
    if previous_positions is not None and previous_valued is not None:
        steps = pl.DataFrame(schema=STEPS) if steps is None else steps
        previous = previous_positions.join(previous_valued, on="id", how="left", maintain_order="left")
        tables["explain"] = explained(results, previous, steps, pl.lit(dt.date.fromisoformat(as_of)))
    tables["limits"] = checked(limits, tables | of_scenarios)
    return tables | {"notes": notes(_remarks(results, tables["explain"]))}


def totals(results: pl.DataFrame) -> pl.DataFrame:
    counts = {"positions": pl.lit(1), "missing": _FAILED, "priced": pl.col("status") == "ok"}
    rows = results.with_columns(**counts, delta_cash=pl.col("delta") * pl.col("spot") * pl.col("fx"))
    table = _at_every_level(rows, "underlying", [*counts, *_SUMMED]).cast(dict.fromkeys(counts, pl.Int64))
    known = (pl.col("priced") > 0) | (pl.col("missing") == 0)
    return table.with_columns(pl.when(known).then(pl.col(_SUMMED))).drop("priced")


def _by_time(results: pl.DataFrame, as_of: str) -> Tables:
    """An option's vega is in the bucket of its expiry. Its rho is shared between the tenors on either side.

    A position in rates brings its own rho by tenor.
    """
    is_timed = (pl.col("expiry") > dt.date.fromisoformat(as_of)) | IN_RATES & (pl.col("status") != "expired")
    needed = pl.col("book", "underlying", "currency", "instrument", "expiry", "status", "vega", "^rho.*$")
    options = (
        results.select(needed).filter(is_timed).with_columns(years_to_expiry(as_of), missing=_FAILED, priced=~_FAILED)
    )
    t, vega, rho = (floats(options, name) for name in ("t", "vega", "rho"))
    bucket = np.searchsorted(list(BUCKETS.values()), np.rint(t * 365))
    by_bucket = {name: np.where(bucket == place, vega, 0) for place, name in enumerate(BUCKETS)}
    by_tenor = dict(zip(TENORS, rho * tenor_weights(np.array(list(TENORS.values())), t).T, strict=True))
    if (in_rates := options.select(IN_RATES).to_series().to_numpy()).any():
        by_tenor = {name: np.where(in_rates, floats(options, BY_TENOR[name]), own) for name, own in by_tenor.items()}

    def long(key: str, columns: dict[str, Any], time: str, measure: str) -> pl.DataFrame:
        counts = ("missing", "priced")
        wide = _at_every_level(options.select("book", key, *counts, **columns), key, [*counts, *columns])
        wide = wide.with_columns(pl.when(pl.col("priced") > 0).then(pl.col(list(columns))))
        rows = wide.unpivot(list(columns), index=("book", key, "missing"), variable_name=time, value_name=measure)
        return rows.sort("book", key, maintain_order=True).select(
            "book", key, time, measure, pl.col("missing").cast(pl.Int64)
        )

    return {
        "vega_buckets": long("underlying", by_bucket, "bucket", "vega"),
        "rho_tenors": long("currency", by_tenor, "tenor", "rho"),
    }


def _at_every_level(rows: pl.DataFrame, key: str, names: list[str]) -> pl.DataFrame:
    """By book and that key, by each alone, and in all. An empty name stands for all."""
    pairs = _sums(rows, key, names)
    levels = [pairs.with_columns(book=pl.lit(ALL)), pairs.filter(pl.col("book") != ALL)]
    levels = [own.filter(pl.col(key) != ALL) for own in levels] + [
        own.with_columns(pl.lit(ALL).alias(key)) for own in levels
    ]
    return pl.concat(_sums(own, key, names) for own in levels).sort("book", key)


def _sums(rows: pl.DataFrame, key: str, names: list[str]) -> pl.DataFrame:
    """Through numpy, which adds in the rows' order: polars's order depends on the number of threads."""
    labels = rows.select("book", key)
    keys = labels.unique(maintain_order=True)
    group = labels.join(keys.with_row_index(), on=keys.columns, how="left", maintain_order="left")["index"].to_numpy()
    return keys.with_columns(
        pl.Series(name, np.bincount(group, np.nan_to_num(floats(rows, name)), keys.height), pl.Float64)
        for name in names
    )


def _remarks(results: pl.DataFrame, explain: pl.DataFrame) -> list[str]:
    remarks = {
        "past expiry, and so worth nothing": pl.col("status") == "expired",
        "beyond the quoted strikes or expiries, and so marked by extrapolation": pl.col("mark") == "extrapolated",
        "marked from the smile, outside their own bid and ask, which could not be used": pl.col("outside"),
    }
    found = {remark: results.select(pl.col("id").filter(rows))["id"] for remark, rows in remarks.items()}
    found["not priced on one of the two days, and so left out of the explanation"] = explain.filter(_FAILED)["id"]
    found["another contract than that id was at the previous close"] = explain.filter(change="replaced")["id"]
    return [f"{len(ids):,} of the positions, first {ids[0]!r}: {remark}" for remark, ids in found.items() if len(ids)]
