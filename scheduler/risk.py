"""The stages of a risk job."""

from typing import Any

import numpy as np
import polars as pl

from pricing.costs import PRICES_FOR_GREEKS, cost
from pricing.kernels.jit import Vector
from scheduler.calibrate.for_risk import admit, to_be_fitted
from scheduler.calibrate.stages import Fits, clean, fitting_stages
from scheduler.requests import RiskRequest
from scheduler.split import stable_chunks
from scheduler.stage import TASK_SECONDS, Plan, Stage

# Options of one underlying and expiry share work, so they are parted last.
_KEY_BITS = {"underlying": 24, "expiry": 14, "id": 24}
_OF_A_CHAIN = ("chains", "smiles", "rates", "offered")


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
    clean(request.calibration, stage, to_be_fitted(stage.table("market")), **_pricing(request), by_expiry=False)


def _fits(request: RiskRequest, stage: Stage) -> Fits:
    def models(underlying: str) -> list[str]:
        return [to_be_fitted(stage.table("market"))[underlying]]

    return Fits(request.calibration, request.accuracy, request.seed, stage, models)


def valuation(request: RiskRequest, stage: Stage) -> None:
    positions, markets, returns = stage.table("positions"), stage.table("market"), stage.optional_table("returns")
    chains = {work.settings["underlying"]: outputs for work, outputs in stage.earlier("market") if work.kind == "chain"}
    fits = stage.ledger.blobs.table(parts) if (parts := stage.gathered("rank", "fits")) else None
    for chunk in stable_chunks(positions, _KEY_BITS, _costs(request, positions, markets), TASK_SECONDS):
        names = chunk["underlying"].unique().sort()
        held, own = pl.col("underlying").is_in(names.implode()), [chains[name] for name in names if name in chains]
        stage.add(
            "valuation",
            _pricing(request) | _shifts(request),
            positions=chunk,
            market=markets.filter(held),
            curve=stage.given("curve"),
            returns=None if returns is None else returns.filter(held),
            fits=None if fits is None else fits.filter(held),
            **{name: [chain[name] for chain in own if name in chain] for name in _OF_A_CHAIN},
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
    {"market": market, **fitting_stages(_fits)}
    | {stage.__name__: stage for stage in (valuation, scenarios, contributions, totals)},
    ("positions", "totals", "stress", "scenarios", "var", "contributions", "chains", "forwards", "fits", "parameters"),
    priority=5,
    admit=admit,
)
