"""The stages that take one day's tables to its positions' values. A job that explains its change has two such days."""

from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from pricing.costs import ON_A_GRID, PRICES_FOR_GREEKS, cost
from pricing.instruments import DATE_COUNTS
from pricing.kernels.jit import Vector
from scheduler.calibrate.stages import Fits, clean, fitting_stages
from scheduler.risk import rates
from scheduler.risk.fitted import to_be_fitted, with_model
from scheduler.risk.request import Close
from scheduler.split import stable_chunks
from scheduler.stage import TASK_SECONDS, Stage
from workers.risk.currencies import curve_of
from workers.risk.fitted import americans_at_model_volatilities
from workers.risk.rates.desk import IN_RATES

# Options of one underlying and expiry share work, so they are parted last.
_KEY_BITS = {"underlying": 24, "expiry": 14, "id": 24}
_OF_A_CHAIN = ("chains", "smiles", "rates", "offered")


def _pricing(close: Close) -> dict[str, Any]:
    return {"as_of": close.as_of.isoformat(), "accuracy": close.accuracy}


def market(close: Close, stage: Stage) -> None:
    if (quotes := stage.optional_table("quotes")) is None:
        return
    markets, fitted = stage.table("market"), to_be_fitted(stage.table("market"))
    curves, currencies = stage.optional_table("curve"), stage.optional_table("currencies")
    rows = markets.select("underlying", "spot", "r", "q", "^dividends$").rows_by_key(
        "underlying", named=True, unique=True
    )
    for (underlying,), own in sorted(quotes.partition_by("underlying", as_dict=True).items()):
        curve = curve_of(underlying, curves, currencies)
        stage.add("chain", {"underlying": underlying, **_pricing(close), **rows[underlying]}, quotes=own, curve=curve)
        if underlying in fitted or close.compare:
            clean(
                close.calibration,
                stage,
                underlying,
                as_of=close.as_of,
                accuracy=close.accuracy,
                quotes=own,
                market=markets.filter(underlying=underlying),
                curve=curve,
            )


def _fits(close: Close, stage: Stage) -> Fits:
    def models(underlying: str) -> list[str]:
        own = to_be_fitted(stage.table("market")).get(underlying)
        return list(dict.fromkeys(filter(None, [own, *close.compare])))

    return Fits(close.calibration, close.accuracy, close.seed, stage, models)


MARKET_STAGES: dict[str, Callable[[Any, Stage], None]] = {"market": market, **fitting_stages(_fits)}


def valuation(
    close: Close, stage: Stage, scenarios: dict[str, Any], counts: tuple[int, int], compared: str = ""
) -> None:
    """`counts` are the scenarios that need a price of their own, and those that only move the spot.

    With a model that is `compared`, just the underlyings that have quotes are valued, each by its fit of that model.
    """
    positions, markets, currencies = stage.table("positions"), stage.table("market"), stage.optional_table("currencies")
    if (in_rates := positions.filter(IN_RATES)).height:
        positions = positions.filter(~IN_RATES)
        if not compared:
            rates.valuation(close, stage, in_rates, len(scenarios["spot_shifts"]) * len(scenarios["vol_shifts"]))
        if positions.is_empty():
            return
    chains = {work.settings["underlying"]: outputs for work, outputs in stage.earlier("market") if work.kind == "chain"}
    fits, moves = stage.result("rank", "fits"), stage.result("moves", "moves")
    if compared:
        markets, moves = with_model(markets.filter(pl.col("underlying").is_in(list(chains))), compared), None
        positions = positions.join(markets, on="underlying", how="semi", maintain_order="left")
        scenarios = scenarios | {"compared": compared}
    if fits is not None:
        own_models = markets.filter(pl.col("underlying").is_in(list(to_be_fitted(markets))))
        fits = fits.join(own_models, on=["underlying", "model"], how="semi", maintain_order="left")
    simulation = {"seed": close.seed % 2**53} | close.simulation.model_dump(exclude_none=True)
    for chunk in stable_chunks(positions, _KEY_BITS, _costs(close, positions, markets, counts), TASK_SECONDS):
        names = chunk["underlying"].unique().sort()
        held, own = pl.col("underlying").is_in(names.implode()), [chains[name] for name in names if name in chains]
        stage.add(
            "valuation",
            _pricing(close) | scenarios | {"fitted_americans": close.fitted_americans, "simulation": simulation},
            positions=chunk,
            market=markets.filter(held),
            curve=stage.given("curve"),
            currencies=None if currencies is None else currencies.filter(held),
            moves=None if moves is None else moves.filter(held | pl.col("underlying").is_null()),
            columns=None if moves is None else stage.gathered("moves", "columns"),
            fits=None if fits is None else fits.filter(held),
            **{name: [chain[name] for chain in own if name in chain] for name in _OF_A_CHAIN},
        )


def _costs(close: Close, positions: pl.DataFrame, markets: pl.DataFrame, counts: tuple[int, int]) -> Vector:
    rows = positions.join(markets, on="underlying", how="left", maintain_order="left").with_columns(
        method=pl.lit("auto")
    )
    if "fitted" in rows and close.fitted_americans == "model_vol":
        rows = americans_at_model_volatilities(rows)
    if close.simulation.all:
        rows = rows.with_columns(method=pl.lit("monte_carlo"))
    dates = [pl.col(name) for name in set(DATE_COUNTS.values()) if name in rows]
    dates += [pl.col("dates").str.count_matches("|", literal=True) + 1] if "dates" in rows else []
    rows = rows.select(
        pl.col("model").fill_null("black_scholes"),
        "instrument",
        "method",
        on_grid=pl.any_horizontal(False, *(pl.col(name).is_not_null() for name in ON_A_GRID if name in rows)),
        dates=pl.max_horizontal(0.0, *dates),
    )
    kinds, work = rows.unique(), (PRICES_FOR_GREEKS + 1 + counts[0], counts[1])
    seconds = [
        np.dot(cost(model, name, close.accuracy, method, on_grid, count, close.simulation.paths or 0), work)
        for model, name, method, on_grid, count in kinds.rows()
    ]
    priced = kinds.with_columns(seconds=pl.Series(seconds))
    return rows.join(priced, on=kinds.columns, how="left", maintain_order="left")["seconds"].to_numpy()
