"""The change in each position's value since the previous close, by cause."""

import numpy as np
import polars as pl

from pricing.batch import Accuracy
from pricing.catalogue import PARAMETERS
from pricing.instruments import SEASONING, TERMS
from pricing.kernels.jit import Vector
from pricing.schedules import OF_A_CONTRACT
from riskengine.rows import Failures
from riskengine.tables import Tables
from workers.risk.chain import years_to_expiry
from workers.risk.rates.desk import OF_THE_DAY, RATE_TERMS
from workers.risk.revaluation import groups_of

PARTS = ("theta", "delta", "gamma", "vega", "rho", "trades", "residual")
EXPLAIN = pl.Schema(
    {"id": pl.String}
    | dict.fromkeys(("total", *PARTS), pl.Float64)
    | dict.fromkeys(("status", "change", "book", "underlying"), pl.String)
    | dict.fromkeys(("previous_value", "value", "fx_in_delta"), pl.Float64)
)
STEPS = pl.Schema({"id": pl.String} | dict.fromkeys(("unit_theta", "unit_vega", "unit_rho"), pl.Float64))

_CONTRACT = (
    "underlying",
    "instrument",
    "right",
    "strike",
    "expiry",
    *(term for term in TERMS if term not in SEASONING),
    *OF_A_CONTRACT,
    *(term for term in RATE_TERMS if term not in (*OF_THE_DAY, *TERMS)),
)
_STEPS = {"vega": ("model", *PARAMETERS, "vols", "surface", "leverage"), "rho": ("r", "q", "rates", "yields")}


def _prices(contracts: pl.DataFrame, accuracy: Accuracy) -> Vector:
    prices = np.full(contracts.height, np.nan)
    for group in groups_of(contracts, Failures(contracts.height)):
        prices[group.rows] = group.method.price(group.batch, accuracy)
    return prices


def steps(*, accuracy: Accuracy, as_of: str, before: pl.DataFrame, after: pl.DataFrame | None = None) -> Tables:
    """What one unit of each previous position gains as just the time, the volatility or the rates become today's."""
    base = _prices(before, accuracy)
    later = before.with_columns(years_to_expiry(as_of), elapsed="t").with_columns(pl.col("t").clip(0))
    later = later.with_columns(elapsed=pl.col("elapsed") - pl.col("t"))
    gains = {"theta": _prices(later, accuracy) - base}
    timed = (before.clear() if after is None else after).filter(~pl.col("mark").is_in(("spot", "payoff")))
    for name, inputs in _STEPS.items():
        today = timed.select("id", *(key for key in inputs if key in timed and key in before))
        gains[name] = _prices(before.update(today, on="id", include_nulls=True), accuracy) - base
    return {"steps": before.select("id", **{f"unit_{name}": np.nan_to_num(gain) for name, gain in gains.items()})}


def explained(today: pl.DataFrame, previous: pl.DataFrame, gains: pl.DataFrame, as_of: pl.Expr) -> pl.DataFrame:
    """Today's positions in their order, and then those that are gone. Each table is as positions.csv."""
    gains = gains if "unit_paid" in gains else gains.with_columns(unit_paid=0.0)  # coupons, which only rates have
    previous = previous.join(gains, on="id", how="left", maintain_order="left")
    both = today.join(previous, on="id", how="full", coalesce=True, suffix="_was", maintain_order="left_right")
    return both.select(_columns(as_of, [name for name in _CONTRACT if name in today and name in previous])).cast(
        EXPLAIN
    )


def _columns(as_of: pl.Expr, terms: list[str]) -> list[pl.Expr]:
    def was(name: str) -> pl.Expr:
        return pl.col(f"{name}_was")

    status, size, size_was = (
        pl.col("status"),
        pl.col("quantity") * pl.col("multiplier"),
        was("quantity") * was("multiplier"),
    )
    value, value_was = (
        pl.when(status.is_null()).then(0.0).otherwise("value"),
        pl.when(was("status").is_null()).then(0.0).otherwise(was("value")),
    )
    same = pl.all_horizontal(pl.col(name).eq_missing(was(name)) for name in terms)
    ran_out = ((was("expiry") <= as_of) | (status == "expired")) & status.ne_missing("ok")
    paid = size_was * was("fx") * pl.col("unit_paid").fill_null(0)
    expired = (ran_out & (status.is_null() | same)).fill_null(False)
    held = (same & (status == "ok") & (was("status") == "ok")).fill_null(False)
    change = pl.when(was("status").is_null()).then(pl.lit("new")).when(expired).then(pl.lit("expired"))
    change = change.when(status.is_null()).then(pl.lit("closed")).when(~same).then(pl.lit("replaced"))
    change = change.when(size != size_was).then(pl.lit("resized"))

    def if_held(part: pl.Expr, also: pl.Expr = held) -> pl.Expr:
        return pl.when(held | also).then(part).otherwise(0.0).fill_null(0.0)

    move, units, total = pl.col("spot") - was("spot"), size_was * was("fx"), value - value_was
    fx = if_held(size_was * pl.col("price") * (pl.col("fx") - was("fx")))
    theta = if_held(units * pl.col("unit_theta"), also=expired)  # its time value decayed, and the rest was paid out
    parts = {
        "theta": theta,
        "delta": if_held(was("delta") * move * was("fx")) + fx,
        "gamma": if_held(0.5 * was("gamma") * move**2 * was("fx")),
        **{name: if_held(units * pl.col(f"unit_{name}")) for name in _STEPS},
        "trades": pl.when(held)
        .then((size - size_was) * pl.col("price") * pl.col("fx") - paid)
        .otherwise(total - theta),
    }
    residual = if_held(total - sum(parts.values(), pl.lit(0.0)))
    numbers = {"total": total, **parts, "residual": residual}
    return [
        pl.col("id"),
        *(pl.when(total.is_not_null()).then(_unsigned_zero(part)).alias(name) for name, part in numbers.items()),
        pl.when(total.is_null()).then(pl.lit("failed")).otherwise(pl.lit("ok")).alias("status"),
        change.otherwise(pl.lit("held")).alias("change"),
        *(pl.coalesce(name, was(name)) for name in ("book", "underlying")),
        value_was.alias("previous_value"),
        value.alias("value"),
        pl.when(total.is_not_null()).then(_unsigned_zero(fx)).alias("fx_in_delta"),
    ]


def _unsigned_zero(amounts: pl.Expr) -> pl.Expr:
    """Adding zero would do in numpy, but polars skips it."""
    return pl.when(amounts == 0).then(0.0).otherwise(amounts)
