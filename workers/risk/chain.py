"""One underlying's market from its option quotes."""

import datetime as dt
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from pricing.batch import Accuracy
from pricing.errors import PricingError
from pricing.market.chain import ChainFit, Quotes, fit_chain
from pricing.market.curve import YEAR, Curve
from pricing.market.surface import Smile
from pricing.schedules import in_years
from riskengine.batches import SIGN
from riskengine.rows import floats
from riskengine.tables import Tables, notes

DROPPED = ("expired", "zero", "crossed", "out_of_bounds")
CHAINS = pl.Schema(
    {"underlying": pl.String, **dict.fromkeys(("quotes", "used", *DROPPED), pl.Int64), "error": pl.String}
)
FORWARDS = pl.Schema(
    {"underlying": pl.String, "root": pl.String, "expiry": pl.Date}
    | dict.fromkeys(("t", "spot", "forward", "r", "q", "atm_vol"), pl.Float64)
)
MOST_OUT_OF_BOUNDS = 0.2  # the share of quotes beyond which the spot or the rates are more likely to blame
USUAL_GAP, USUAL_CARRY = 0.03, 0.25  # between spot and forward: at once, and for each year


def years_to_expiry(as_of: str) -> pl.Expr:
    return years_to(as_of, "expiry").alias("t")


def years_to(as_of: str, column: str) -> pl.Expr:
    """Rounded as days / 365 is: polars would multiply by the reciprocal."""
    days = (pl.col(column) - dt.date.fromisoformat(as_of)).dt.total_days()
    return days.map_batches(lambda counts: pl.Series(counts.to_numpy() / YEAR, nan_to_null=True), pl.Float64)


def counted_from(as_of: str, texts: pl.Series) -> pl.Series:
    """Schedules with years in place of their dates."""
    if not texts.count():
        return texts
    distinct, today = texts.unique().drop_nulls(), dt.date.fromisoformat(as_of)
    return texts.replace(distinct, pl.Series([in_years(text, today) for text in distinct], dtype=pl.String))


def as_curve(table: pl.DataFrame) -> Curve:
    return Curve(floats(table, "t"), floats(table, "rate"))


def solved_chain(
    quotes: pl.DataFrame,
    spot: float,
    r: float | None,
    q: float | None,
    curve: pl.DataFrame | None,
    accuracy: Accuracy,
    dividends: str | None = None,
) -> ChainFit:
    columns = (floats(quotes.with_columns(SIGN), name) for name in ("sign", "strike", "t", "bid", "ask"))
    chain = Quotes(quotes["root"].to_numpy().astype(str), (quotes["instrument"] == "american").to_numpy(), *columns)
    flat = None if r is None else Curve(np.ones(1), np.array([r]))
    return fit_chain(spot, chain, flat if curve is None else as_curve(curve), q, accuracy, dividends)


def fit(
    *,
    underlying: str,
    as_of: str,
    accuracy: Accuracy,
    spot: float,
    r: float | None,
    q: float | None,
    quotes: pl.DataFrame,
    curve: pl.DataFrame | None = None,
    dividends: str | None = None,
) -> Tables:
    quotes = quotes.with_columns(years_to_expiry(as_of))
    counts: dict[str, Any] = {"underlying": underlying, "quotes": quotes.height}
    try:
        fitted = solved_chain(
            quotes, spot, r, q, curve, accuracy, dividends and in_years(dividends, dt.date.fromisoformat(as_of))
        )
    except PricingError as error:
        failure = f"no market can be built for {underlying}: {error}"
        return {"chains": pl.DataFrame([counts | {"error": failure}], schema=CHAINS), "notes": notes([failure])}

    used = fitted.dropped == ""
    counts |= {"used": int(used.sum())} | {reason: int((fitted.dropped == reason).sum()) for reason in DROPPED}
    offered = quotes.with_columns(implied=pl.Series(fitted.sigma, nan_to_null=True))
    offered = offered.filter(pl.col("t") > 0, pl.col("ask") > 0, pl.col("ask") >= pl.col("bid").fill_null(0))
    named = pl.lit(underlying).alias("underlying")
    smiles = [pl.Series(name, list(values)) for name, *values in zip(Smile._fields, *fitted.smiles, strict=True)]
    return {
        "chains": pl.DataFrame([counts], schema=CHAINS),
        "forwards": _forwards(underlying, as_of, spot, fitted),
        "smiles": pl.DataFrame(smiles).with_columns(named),
        "rates": pl.DataFrame(fitted.curve._asdict()).with_columns(named, later_q=pl.lit(fitted.later_q, pl.Float64)),
        "offered": offered.select(
            "underlying", "root", "instrument", "expiry", "strike", "right", "bid", "ask", "implied"
        ),
        "notes": notes(chain_doubts(underlying, spot, fitted)),
    }


def chain_doubts(underlying: str, spot: float, fitted: ChainFit) -> Iterator[str]:
    outside, live = (fitted.dropped == "out_of_bounds").sum(), np.isin(fitted.dropped, ("", "out_of_bounds")).sum()
    if outside > MOST_OUT_OF_BOUNDS * live:
        yield f"{outside} of {underlying}'s {live} live quotes are out of bounds: check its spot and the rates"
    first = min(fitted.smiles, key=lambda smile: smile.t)
    if abs(first.carry) * first.t > USUAL_GAP + USUAL_CARRY * first.t:
        forward = spot * np.exp(first.carry * first.t)
        yield f"{underlying}'s first forward is {forward:.6g}, far from its spot of {spot:.6g}: check the spot"


def _forwards(underlying: str, as_of: str, spot: float, fitted: ChainFit) -> pl.DataFrame:
    rows = []
    for smile in sorted(fitted.smiles, key=lambda smile: smile.t):
        expiry = dt.date.fromisoformat(as_of) + dt.timedelta(round(smile.t * YEAR))
        r = fitted.curve.zero_rate(np.array([smile.t]))[0]
        growth = np.exp(smile.carry * smile.t)
        left = 1 - fitted.dividends.worth(smile.carry, smile.t) / spot
        forward, vol = spot * growth * left, np.sqrt(smile.variance(1, np.log([left]))[0] / smile.t)
        rows.append((underlying, smile.root, expiry, smile.t, spot, forward, r, r - smile.carry, vol))
    return pl.DataFrame(rows, schema=FORWARDS, orient="row")
