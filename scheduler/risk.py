"""The stages of a risk job."""

from typing import Any

import numpy as np
import polars as pl

from pricing.costs import PRICES_FOR_GREEKS, cost
from pricing.kernels.jit import Vector
from scheduler.requests import RiskRequest
from scheduler.split import stable_chunks
from scheduler.stage import TASK_SECONDS, Plan, Stage

# Options of one underlying and expiry share work, so they are parted last.
_KEY_BITS = {"underlying": 24, "expiry": 14, "id": 24}
_FITTED = ("chains", "smiles", "rates", "offered")


def _shifts(request: RiskRequest) -> dict[str, Any]:
    stress = request.stress
    return {"spot_shifts": stress.spot if stress else [], "vol_shifts": stress.vol if stress else []}


def _pricing(request: RiskRequest) -> dict[str, Any]:
    return {"as_of": request.as_of.isoformat(), "accuracy": request.accuracy}


def _confidences(request: RiskRequest) -> list[float]:
    return request.var.confidence if request.var else []


def market(request: RiskRequest, stage: Stage) -> None:
    if (quotes := stage.optional_table("quotes")) is None:
        return
    markets = stage.table("market").select("underlying", "spot", "r", "q")
    rows = markets.rows_by_key("underlying", named=True, unique=True)
    for (underlying,), own in sorted(quotes.partition_by("underlying", as_dict=True).items()):
        settings = {"underlying": underlying, **_pricing(request), **rows[underlying]}
        stage.add("chain", settings, quotes=own, curve=stage.given("curve"))


def valuation(request: RiskRequest, stage: Stage) -> None:
    positions, markets, returns = stage.table("positions"), stage.table("market"), stage.optional_table("returns")
    fits = {work.settings["underlying"]: outputs for work, outputs in stage.earlier("market")}
    for chunk in stable_chunks(positions, _KEY_BITS, _costs(request, positions, markets), TASK_SECONDS):
        names = chunk["underlying"].unique().sort()
        held, own_fits = pl.col("underlying").is_in(names.implode()), [fits[name] for name in names if name in fits]
        stage.add(
            "valuation",
            _pricing(request) | _shifts(request),
            positions=chunk,
            market=markets.filter(held),
            curve=stage.given("curve"),
            returns=None if returns is None else returns.filter(held),
            **{name: [fit[name] for fit in own_fits if name in fit] for name in _FITTED},
        )


def _costs(request: RiskRequest, positions: pl.DataFrame, markets: pl.DataFrame) -> Vector:
    spots, vols = map(len, _shifts(request).values())
    prices, scenarios = PRICES_FOR_GREEKS + 1 + vols, spots * vols + (request.var.window if request.var else 0)
    rows = positions.join(markets.select("underlying", "model"), on="underlying", how="left", maintain_order="left")
    rows = rows.select(pl.col("model").fill_null("black_scholes"), "instrument")
    kinds = rows.unique()
    seconds = [np.dot(cost(model, name, request.accuracy), (prices, scenarios)) for model, name in kinds.rows()]
    priced = kinds.with_columns(seconds=pl.Series(seconds))
    return rows.join(priced, on=kinds.columns, how="left", maintain_order="left")["seconds"].to_numpy()


def scenarios(request: RiskRequest, stage: Stage) -> None:
    stage.add(
        "scenarios",
        _shifts(request) | {"confidences": _confidences(request)},
        dates=stage.given("dates"),
        changes=stage.gathered("valuation", "changes"),
    )


def contributions(request: RiskRequest, stage: Stage) -> None:
    if request.var is None:
        return
    settings, tail = (
        {"accuracy": request.accuracy, "confidences": request.var.confidence},
        stage.gathered("scenarios", "tail"),
    )
    for work, outputs in stage.earlier("valuation"):
        stage.add(
            "contributions", settings, contracts=[outputs["contracts"]], returns=work.inputs["returns"], tail=tail
        )


def totals(request: RiskRequest, stage: Stage) -> None:
    valued, shares = stage.gathered("valuation", "valued"), stage.gathered("contributions", "shares")
    stage.add("totals", {}, positions=stage.given("positions"), valued=valued, shares=shares)


RISK = Plan(
    RiskRequest,
    {stage.__name__: stage for stage in (market, valuation, scenarios, contributions, totals)},
    ("positions", "totals", "stress", "scenarios", "var", "contributions", "chains", "forwards"),
    priority=5,
)
