"""One underlying's quotes made into targets for a fit, with a reason for each that is dropped."""

import datetime as dt
from collections.abc import Iterator
from typing import Literal

import numpy as np
import polars as pl

from pricing.batch import Accuracy
from pricing.calibration import arbitrage
from pricing.calibration.cleaning import FILTERED, USUAL, Filters, reasons
from pricing.calibration.targets import Targets
from pricing.errors import PricingError
from pricing.methods import closed_form
from riskengine.batches import SIGN
from riskengine.market.chains import FUNDING_GAP, chain_doubts, solved_chain
from riskengine.market.curves import as_curve
from riskengine.market.snapshot import years_to
from riskengine.rows import floats
from riskengine.tables import Tables, notes
from workers.calibrate.settings import QuoteFilters
from workers.calibrate.tables import ARBITRAGE, DROPPED, SURFACES, TARGETS, conformed

_BID, _ASK = pl.col("bid"), pl.col("ask")
_CONTRACT = ("root", "t", "strike", "right")
_SOUND = pl.col("reason") == ""


def as_targets(table: pl.DataFrame) -> Targets:
    table = table.with_columns(SIGN, half_spread=(_ASK - _BID) / 2)
    return Targets(*(floats(table, name) for name in Targets.__dataclass_fields__))


def clean(
    *,
    underlying: str,
    as_of: dt.date | None,
    accuracy: Accuracy,
    by_expiry: bool,
    select: Literal["otm", "all"],
    filters: QuoteFilters,
    quotes: pl.DataFrame | None = None,
    prices: pl.DataFrame | None = None,
    market: pl.DataFrame | None = None,
    curve: pl.DataFrame | None = None,
) -> Tables:
    """Choose the quotes to fit, from a chain of `quotes` on the day `as_of` or from `prices` on given forwards."""
    fault, remarks = None, list[str]()
    if prices is not None:
        table = _on_given_forwards(prices)
    else:
        assert quotes is not None and market is not None and as_of
        table, fault, remarks = _from_a_chain(quotes, market, curve, as_of, accuracy)
    usual = USUAL if select == "otm" else Filters()
    table = _filtered(table, usual._replace(**filters.model_dump(exclude_none=True)))
    # A rate that the quotes did not imply themselves is not the one that dealers fund at.
    funding = FUNDING_GAP if curve is not None or (market is not None and market["r"].count()) else 0.0
    used, found = table.filter(_SOUND), conformed(_arbitrage(table, funding), ARBITRAGE)
    if repeats := (table["reason"] == "repeated").sum():
        remarks.append(f"{underlying or 'the quotes'}: {repeats:,} repeat a contract, and are dropped")
    if found.height:
        remarks.append(f"{underlying or 'the quotes'}: {found.height:,} cases of static arbitrage; see arbitrage.csv")
    if used.is_empty():
        counts = ", ".join(f"{count:,} {why}" for why, count in table["reason"].value_counts().sort("reason").rows())
        advice = '; select = "all" or [filters] may keep some' * table["reason"].is_in(FILTERED).any()
        fault = fault or f"every quote is dropped ({counts}){advice}"
    sizes = {"expiries": pl.col("t").n_unique(), "quotes": pl.len()}
    surfaces = used.group_by("t").agg(**sizes).sort("t") if by_expiry and not fault else used.select(**sizes)
    return {
        "targets": conformed(used, TARGETS),
        "surfaces": conformed(surfaces.with_columns(error=pl.lit(fault, pl.String)), SURFACES),
        "dropped": conformed(table.filter(~_SOUND), DROPPED),
        "arbitrage": found,
        "notes": notes(remarks),
    }


def _on_given_forwards(prices: pl.DataFrame) -> pl.DataFrame:
    """With no spot, the nearest forward stands in for it; only CEV can tell the difference."""
    price = pl.coalesce("price", pl.when(_BID > 0).then((_BID + _ASK) / 2))
    reason = pl.when(pl.col("t") <= 0).then(pl.lit("expired")).when(price.fill_null(0) <= 0).then(pl.lit("zero"))
    reason = reason.when(_BID > _ASK).then(pl.lit("crossed"))
    reason = reason.when(~pl.struct("t", "strike", "right", "forward").is_first_distinct()).then(pl.lit("repeated"))
    spot = pl.coalesce(pl.col("spot").median(), pl.col("forward").sort_by("t", "forward").first())
    plain = {"root": pl.lit(None, pl.String), "expiry": pl.lit(None, pl.Date), "instrument": pl.lit("european")}
    return prices.with_columns(**plain, price=price, reason=reason.otherwise(pl.lit("")), spot=spot)


def _from_a_chain(
    quotes: pl.DataFrame, market: pl.DataFrame, curve: pl.DataFrame | None, as_of: dt.date, accuracy: Accuracy
) -> tuple[pl.DataFrame, str | None, list[str]]:
    """Americans become the Europeans of the same implied volatility. Also gives why there is no market, and doubts."""
    (spot, r, q), underlying = market.row(0), quotes["underlying"][0]
    quotes = quotes.with_columns(t=years_to(as_of, "expiry"), price=(_BID + _ASK) / 2, spot=pl.lit(spot, pl.Float64))
    quotes = quotes.sort(*_CONTRACT, pl.when((_BID > 0) & (_ASK >= _BID)).then(_ASK - _BID), _BID, nulls_last=True)
    first = pl.struct(_CONTRACT).is_first_distinct()
    single, repeats = quotes.filter(first), quotes.filter(~first).with_columns(reason=pl.lit("repeated"))
    try:
        fitted = solved_chain(single, spot, r, q, None if curve is None else as_curve(curve), accuracy)
    except PricingError as error:
        unknown = dict.fromkeys(("forward", "discount"), pl.lit(None, pl.Float64))
        return quotes.with_columns(**unknown, reason=pl.lit("no_market")), f"no market can be built: {error}", []
    carries = pl.DataFrame([smile[:3] for smile in fitted.smiles], ["root", "t", "carry"], orient="row")
    single = single.join(carries, on=("root", "t"), how="left", maintain_order="left")
    t, early = floats(single, "t"), (single["instrument"] == "american").to_numpy() & (fitted.dropped == "")
    single = single.with_columns(
        forward=pl.Series(spot * np.exp(floats(single, "carry") * t), nan_to_null=True),
        discount=fitted.curve.discount(t),
        reason=pl.Series(fitted.dropped.tolist(), dtype=pl.String),
    )
    price = floats(single, "price")
    price[early] = closed_form.price(as_targets(single.filter(early)).batch.replace(sigma=fitted.sigma[early]))
    converted = pl.Series(price, nan_to_null=True)
    table = pl.concat(
        [single.with_columns(price=converted, premium=pl.col("price") - converted), repeats], how="diagonal"
    )
    return table, None, list(chain_doubts(underlying, spot, fitted))


def _filtered(table: pl.DataFrame, filters: Filters) -> pl.DataFrame:
    table = table.sort("t", "root", "strike", "right", maintain_order=True)
    sound = (table["reason"] == "").arg_true()
    if sound.is_empty():
        return table
    return table.with_columns(table["reason"].scatter(sound, reasons(as_targets(table[sound]), filters).tolist()))


def _arbitrage(table: pl.DataFrame, funding: float) -> pl.DataFrame:
    """Among all the quotes that are offered, whether or not the fit uses them."""
    offered = table.with_columns(
        bid=pl.when(_ASK.is_null()).then("price").otherwise(_BID.fill_null(0)), ask=pl.coalesce("ask", "price")
    )
    offered = offered.filter(
        pl.col("reason") != "repeated", pl.col("t") > 0, _ASK > 0, _BID <= _ASK, pl.col("forward") > 0
    )
    offered = offered.unique(_CONTRACT, keep="first", maintain_order=True)
    found = list(_violations(offered, funding))
    when = pl.coalesce(pl.col("expiry").cast(pl.String), pl.col("t").round(6).cast(pl.String))
    names = offered.select(
        pl.format("{} at {}", pl.col("strike").cast(pl.String).str.strip_suffix(".0"), when)
    ).to_series()
    return offered[[one.row for one in found]].with_columns(
        check=pl.Series([one.check for one in found], dtype=pl.String),
        amount=pl.Series([one.amount for one in found], dtype=pl.Float64),
        against=pl.Series([" and ".join(names[row] for row in one.against) for one in found], dtype=pl.String),
    )


def _violations(offered: pl.DataFrame, funding: float) -> Iterator[arbitrage.Violation]:
    groups = offered.with_row_index("rows").group_by("root", "instrument", "right", maintain_order=True)
    for (_, instrument, right), own in groups:
        strips = [
            arbitrage.Strip(one["t"][0], *(one[name].to_numpy() for name in arbitrage.Strip._fields[1:]))
            for one in own.partition_by("t", maintain_order=True)
        ]
        yield from arbitrage.violations(
            strips, 1 if right == "call" else -1, instrument == "american", own["spot"][0], funding
        )
