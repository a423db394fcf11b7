"""The stages of a risk job."""

from collections.abc import Callable
from typing import Any

import polars as pl

from scheduler.estimate import plan as estimation
from scheduler.estimate.request import EstimateRequest
from scheduler.risk import close, rates
from scheduler.risk.admission import admit
from scheduler.risk.request import RiskRequest
from scheduler.stage import PREVIOUS, Plan, Stage
from storage.work import Work

Step = Callable[[Any, Stage], None]

FILTER_PARTICLES = {"fast": (1000, 64), "standard": (4000, 128), "high": (20_000, 512)}  # of the states, and the search


def _of_the_previous_close(step: Step) -> Step:
    return lambda request, stage: step(request.previous_close, stage.previous()) if request.previous_close else None


def _filtering(step: Step) -> Step:
    """A stage of an estimate job on the underlyings' closes."""

    def stage_of(request: RiskRequest, stage: Stage) -> None:
        if request.var and stage.given("history"):
            particles, searching = FILTER_PARTICLES[request.accuracy]
            settings = {"model": request.var.model, "seed": request.seed, "particles": particles, "starts": 2}
            step(EstimateRequest(kind="estimate", search_particles=searching, **settings).settled(), stage)  # type: ignore[arg-type]

    return stage_of


def _shifts(request: RiskRequest) -> dict[str, Any]:
    stress = request.stress
    return {"spot_shifts": stress.spot if stress else [], "vol_shifts": stress.vol if stress else []}


def _confidences(request: RiskRequest) -> list[float]:
    return request.var.confidence if request.var else []


def moves(request: RiskRequest, stage: Stage) -> None:
    if not (request.var or request.stress_tests):
        return
    settings = request.model_dump(mode="json", include={"var", "stress_tests", "currency", "seed"})
    stage.add(
        "moves",
        settings | {"underlyings": stage.table("market")["underlying"].to_list()},
        **{name: stage.given(name) for name in ("returns", "dates", "other_moves", "currencies")},
        states=stage.given("states") or stage.gathered("states", "states"),
        estimates=stage.gathered("estimates", "estimates"),
    )


def valuation(request: RiskRequest, stage: Stage) -> None:
    (spots, vols), columns = map(len, _shifts(request).values()), stage.result("moves", "columns")
    own, every = (0, 0) if columns is None else (int(columns["own_price"].sum()), columns.height)
    settings = _shifts(request) | {"vol_decay": request.var.vol_decay if request.var else 0}
    close.valuation(request, stage, settings, (vols + own, spots * vols + every - own))


def scenarios(request: RiskRequest, stage: Stage) -> None:
    settings = _shifts(request) | {
        "confidences": _confidences(request),
        "window": request.var.count if request.var else 0,
    }
    tables = {name: stage.gathered("moves", name) for name in ("columns", "cases")}
    stage.add("scenarios", settings, changes=stage.gathered("valuation", "changes"), **tables)


def _valued(stage: Stage) -> list[tuple[Work, dict[str, str]]]:
    return [(work, outputs) for work, outputs in stage.earlier("valuation") if work.kind != rates.KIND]


def contributions(request: RiskRequest, stage: Stage) -> None:
    """And the parts of the change since the previous close, which also need only what is done by now."""
    if request.var:
        settings: dict[str, Any] = {"window": request.var.count, "vol_decay": request.var.vol_decay}
        settings |= {"accuracy": request.accuracy, "confidences": request.var.confidence}
        tail = stage.gathered("scenarios", "tail")
        for work, outputs in _valued(stage):
            tables = {name: work.inputs[name] for name in ("moves", "columns")}
            stage.add("contributions", settings, contracts=[outputs["contracts"]], tail=tail, **tables)
    if before := request.previous_close:
        today = stage.result("valuation", "contracts")
        settings = {"accuracy": before.accuracy, "as_of": request.as_of.isoformat()}
        for _, outputs in _valued(stage.previous()):
            ids = stage.ledger.blobs.table([outputs["contracts"]])["id"]
            after = None if today is None else today.filter(pl.col("id").is_in(ids.implode()))
            stage.add("steps", settings, before=[outputs["contracts"]], after=after)
    rates.contributions(request, stage)
    rates.dv01(request, stage)


def comparison(request: RiskRequest, stage: Stage) -> None:
    for model in dict.fromkeys(request.compare):
        close.valuation(request, stage, {"spot_shifts": [], "vol_shifts": []}, (0, 0), model)


def totals(request: RiskRequest, stage: Stage) -> None:
    previous = stage.previous()
    stage.add(
        "totals",
        request.model_dump(mode="json", include={"as_of", "limits", "currency"}),
        positions=stage.given("positions"),
        valued=stage.gathered("valuation", "valued"),
        compared=stage.gathered("comparison", "compared"),
        previous_positions=previous.given("positions"),
        previous_valued=previous.gathered("valuation", "valued"),
        **{name: stage.gathered("contributions", name) for name in ("shares", "steps", "dv01")},
        **{name: stage.gathered("scenarios", name) for name in ("var", "stressed_var", "stress", "stress_tests")},
    )


_PREVIOUS_CLOSE: dict[str, Step] = close.MARKET_STAGES | {
    "valuation": lambda day, stage: close.valuation(day, stage, {"spot_shifts": [], "vol_shifts": []}, (0, 0))
}
_FILTER = {"search": estimation.search, "estimates": estimation.estimates, "states": estimation.states_of_all}

RISK = Plan(
    RiskRequest,
    {PREVIOUS + name: _of_the_previous_close(step) for name, step in _PREVIOUS_CLOSE.items()}
    | close.MARKET_STAGES
    | {name: _filtering(step) for name, step in _FILTER.items()}
    | {step.__name__: step for step in (moves, valuation, scenarios, contributions, comparison, totals)},
    (
        *("positions", "totals", "limits", "explain", "vega_buckets", "rho_tenors", "dv01", "stress", "stress_tests"),
        *("var", "scenarios", "contributions", "stressed_var", "stressed_scenarios", "backtest", "backtest_tests"),
        *("chains", "forwards", "fits", "parameters", "model_risk", "model_values"),
    ),
    priority=5,
    admit=admit,
)
