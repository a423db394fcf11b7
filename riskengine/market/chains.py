"""An underlying's forwards and smiles, from the quotes of its options."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from pricing.batch import Accuracy
from pricing.errors import PricingError
from pricing.market.chain import ChainFit, Quotes, fit_chain
from pricing.market.curve import YEAR, Curve
from pricing.market.surface import Smile, Surface
from pricing.schedules import in_years
from riskengine.batches import SIGN
from riskengine.market.curves import as_curve
from riskengine.market.snapshot import Market, years_to
from riskengine.market.tables import (
    CHAIN_RATES,
    CHAINS,
    CURRENCIES,
    DROPPED,
    FORWARDS,
    OFFERED,
    QUOTES,
    SMILES,
    UNDERLYINGS,
    ZERO_RATES,
)
from riskengine.rows import floats
from riskengine.tables import NOTES, Tables, notes, stacked

FUNDING_GAP = 0.01  # between the curve and the rate that dealers pay
MOST_OUT_OF_BOUNDS = 0.2  # the share of quotes beyond which the spot or the rates are more likely to blame
USUAL_GAP, USUAL_CARRY = 0.03, 0.25  # between spot and forward: at once, and for each year


def by_chain(market: Market) -> Iterator[Market]:
    """For each underlying with quotes, the part of the market from which `built_chain` makes its smiles."""
    for underlying in market[QUOTES]["underlying"].unique().sort():
        yield market.only([underlying], (QUOTES, UNDERLYINGS, ZERO_RATES, CURRENCIES))


def with_chains(market: Market, built: Tables) -> Market:
    """The market with the tables that `built_chain` made, in place of its quotes."""
    tables = {name: table for name, table in (market.tables | built).items() if name not in (QUOTES.name, NOTES.name)}
    return replace(market, tables=tables, warnings=(*market.warnings, *built.get(NOTES.name, NOTES.empty())["note"]))


def with_built_chains(market: Market, accuracy: Accuracy) -> Market:
    """The market with the forwards and smiles of all its quotes."""
    return with_chains(market, stacked(built_chain(part, accuracy) for part in by_chain(market)))


def built_chain(market: Market, accuracy: Accuracy) -> Tables:
    """The tables that the quotes of a market's only underlying imply, with any warnings."""
    quotes, inputs = market[QUOTES].with_columns(t=years_to(market.as_of, "expiry")), market[UNDERLYINGS].to_dicts()[0]
    underlying, spot, dividends = inputs["underlying"], inputs["spot"], inputs.get("dividends")
    curve, paid = (
        market.zero_curve(*market.currencies_of([underlying])),
        dividends and in_years(dividends, market.as_of),
    )
    counts = {"underlying": underlying, "quotes": quotes.height}
    try:
        fitted = solved_chain(quotes, spot, inputs["r"], inputs["q"], curve, accuracy, paid)
    except PricingError as error:
        failure = f"no market can be built for {underlying}: {error}"
        return {CHAINS.name: pl.DataFrame([counts | {"error": failure}], CHAINS.schema), NOTES.name: notes([failure])}

    counts |= {reason or "used": int((fitted.dropped == reason).sum()) for reason in ("", *DROPPED)}
    offered = quotes.with_columns(implied=pl.Series(fitted.sigma, nan_to_null=True))
    offered = offered.filter(pl.col("t") > 0, pl.col("ask") > 0, pl.col("ask") >= pl.col("bid").fill_null(0))
    smiles = pl.DataFrame(
        [pl.Series(name, list(own)) for name, *own in zip(Smile._fields, *fitted.smiles, strict=True)]
    )
    rates = pl.DataFrame(fitted.curve._asdict()).with_columns(spot=spot, later_q=fitted.later_q)
    return {
        CHAINS.name: pl.DataFrame([counts], CHAINS.schema),
        FORWARDS.name: _forwards(underlying, market.as_of, spot, fitted),
        SMILES.name: SMILES.conformed(smiles.with_columns(underlying=pl.lit(underlying))),
        CHAIN_RATES.name: CHAIN_RATES.conformed(rates.with_columns(underlying=pl.lit(underlying))),
        OFFERED.name: OFFERED.conformed(offered),
        NOTES.name: notes(chain_doubts(underlying, spot, fitted)),
    }


def solved_chain(
    quotes: pl.DataFrame,
    spot: float,
    r: float | None,
    q: float | None,
    curve: Curve | None,
    accuracy: Accuracy,
    dividends: str | None = None,
) -> ChainFit:
    """The forwards and smiles of one underlying's quotes, which have their times under `t`."""
    signed = quotes.with_columns(SIGN)
    columns = (floats(signed, name) for name in ("sign", "strike", "t", "bid", "ask"))
    chain = Quotes(quotes["root"].to_numpy().astype(str), (quotes["instrument"] == "american").to_numpy(), *columns)
    flat = None if r is None else Curve(np.ones(1), np.array([r]))
    return fit_chain(spot, chain, curve or flat, q, accuracy, dividends)


def chain_doubts(underlying: str, spot: float, fitted: ChainFit) -> Iterator[str]:
    """Warnings that the quotes and the spot may not belong together."""
    outside, live = (fitted.dropped == "out_of_bounds").sum(), np.isin(fitted.dropped, ("", "out_of_bounds")).sum()
    if outside > MOST_OUT_OF_BOUNDS * live:
        yield f"{outside} of {underlying}'s {live} live quotes are out of bounds: check its spot and the rates"
    first = min(fitted.smiles, key=lambda smile: smile.t)
    if abs(first.carry) * first.t > USUAL_GAP + USUAL_CARRY * first.t:
        forward = spot * np.exp(first.carry * first.t)
        yield f"{underlying}'s first forward is {forward:.6g}, far from its spot of {spot:.6g}: check the spot"


def surfaces(market: Market) -> dict[str, Surface]:
    """For each underlying whose quotes made smiles, its rates and volatilities at any strike and expiry."""
    rates, found = market[CHAIN_RATES].partition_by("underlying", as_dict=True), {}
    for (underlying,), rows in market[SMILES].partition_by("underlying", as_dict=True).items():
        smiles = [
            Smile(root, t, carry, *map(np.array, knots)) for root, t, carry, *knots in rows.select(Smile._fields).rows()
        ]
        curve = rates[underlying,]
        found[underlying] = Surface(curve["spot"][0], smiles, as_curve(curve), curve["later_q"][0])
    return found


def _forwards(underlying: str, as_of: dt.date, spot: float, fitted: ChainFit) -> pl.DataFrame:
    rows = []
    for smile in sorted(fitted.smiles, key=lambda smile: smile.t):
        expiry = as_of + dt.timedelta(round(smile.t * YEAR))
        r = fitted.curve.zero_rate(np.array([smile.t]))[0]
        growth = np.exp(smile.carry * smile.t)
        left = 1 - fitted.dividends.worth(smile.carry, smile.t) / spot
        forward, vol = spot * growth * left, np.sqrt(smile.variance(1, np.log([left]))[0] / smile.t)
        rows.append((underlying, smile.root, expiry, smile.t, spot, forward, r, r - smile.carry, vol))
    return pl.DataFrame(rows, FORWARDS.schema, orient="row")
