"""Each position's part of expected shortfall, and of the change since the previous close."""

import datetime as dt
from typing import Any

import numpy as np
import polars as pl

from pricing.blas import one_blas_thread
from pricing.market.curve import YEAR
from pricing.rates.conventions import Conventions
from pricing.rates.revaluation import Markets
from pricing.risk.measures import tail_size
from riskengine.market.curves import bootstrap_of
from riskengine.rows import floats
from riskengine.tables import Tables
from workers.risk.contributions import shares_of
from workers.risk.rates.desk import VOLS, Desk, with_rate_terms
from workers.risk.rates.scenarios import CurveScenarios


def attribute(
    *,
    confidences: list[float],
    window: int,
    contracts: pl.DataFrame,
    moves: pl.DataFrame,
    columns: pl.DataFrame,
    tail: pl.DataFrame,
    **day: Any,
) -> Tables:
    counts = np.array([tail_size(window, confidence) for confidence in confidences])
    weights, losses = (np.arange(tail.height)[:, None] < counts) / counts, np.zeros((contracts.height, len(counts)))
    with one_blas_thread():
        desk = Desk(contracts, **day)
        scenarios = CurveScenarios(desk, moves, columns, tail["column"].to_numpy())
        for stretch, changes in scenarios.changes(desk.book()):
            losses -= changes @ weights[stretch]
    sizes = floats(contracts, "quantity") * floats(contracts, "multiplier") * floats(contracts, "fx")
    return shares_of(contracts, confidences, losses.T * sizes, ~contracts["in_var"].to_numpy())


def steps(
    *,
    today: dict[str, Any],
    before: pl.DataFrame,
    after: pl.DataFrame | None = None,
    later_quotes: pl.DataFrame | None = None,
    **day: Any,
) -> Tables:
    """What a unit gains as just the time, the curve or the volatility becomes today's, and what it has paid out."""
    as_of = dt.date.fromisoformat(today["as_of"])
    with one_blas_thread():
        desk = Desk(before, horizon=(days := (as_of - dt.date.fromisoformat(day["as_of"])).days), **day)
        book, later = desk.book(), desk.today._replace(elapsed=days / YEAR)
        prices = {"theta": book.prices(later)}
        if later_quotes is not None:
            curve = bootstrap_of(later_quotes, as_of, Conventions(**today["conventions"])).curve()
            prices["rho"] = book.prices(Markets(curve.nodes.weights, curve.logs[:, None]))
        if after is not None:
            vols = with_rate_terms(after).select("id", *VOLS)
            pricers = list(
                desk.pricers_of(with_rate_terms(before).update(vols, on="id", include_nulls=True), today["model"])
            )
            is_priced = np.any([pricer.chosen for pricer in pricers], axis=0)[:, None]
            prices["vega"] = np.where(is_priced, desk.book(pricers).prices(desk.today), np.nan)
        base = book.prices(desk.today)
        gains = {name: prices.get(name, base) - base for name in ("theta", "vega", "rho")}
        gains["paid"] = desk.book(paid_by=as_of).prices(later)
    return {"steps": before.select("id", **{f"unit_{name}": np.nan_to_num(one[:, 0]) for name, one in gains.items()})}
