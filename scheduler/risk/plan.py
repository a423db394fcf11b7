"""The stages of a risk job: its markets, its scenarios, and then the engine's passes over slices of its portfolio."""

from collections.abc import Callable
from typing import Any

from riskengine import passes
from riskengine.calculation import Calculation
from riskengine.market.fits import under_model
from riskengine.market.snapshot import Market
from riskengine.market.tables import CHAINS, FORWARDS
from riskengine.measures import MEASURES, Explain, ModelRisk
from riskengine.measures.measure import Listing, Sum
from riskengine.portfolio import POSITIONS
from riskengine.scenarios.matrix import Scenarios
from riskengine.scenarios.past import DATES, PAST_TABLES
from riskengine.tables import NOTES
from scheduler.estimate import plan as estimation
from scheduler.estimate.request import EstimateRequest
from scheduler.risk.admission import admit
from scheduler.risk.close import MARKET_STAGES, built_market, given_market, portfolio_of
from scheduler.risk.request import RiskRequest
from scheduler.stage import PREVIOUS, Plan, Stage
from workers.calibrate.tables import FITS, PARAMETERS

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


def scenarios(request: RiskRequest, stage: Stage) -> None:
    """Only scenarios from histories are worth a task."""
    if stage.given(DATES.name):
        stage.add(
            "scenarios",
            request=request.scenario_request(request.seed),
            past={name: stage.given(name) for name in PAST_TABLES},
            states=stage.given("states") or stage.gathered("states", "states"),
            estimates=stage.gathered("estimates", "estimates"),
        )


def _scenarios(request: RiskRequest, stage: Stage) -> Scenarios:
    if not (made := stage.outputs("scenarios")):
        return request.scenario_request(request.seed).scenarios()
    return Scenarios(stage.loaded(made["moves"]), stage.loaded(made["columns"]), stage.loaded(made["cases"]))


def _calculation(request: RiskRequest, stage: Stage) -> Calculation:
    return Calculation(portfolio_of(stage), built_market(request, stage), _scenarios(request, stage), request.pricing)


def valuation(request: RiskRequest, stage: Stage) -> None:
    """A task for each slice of the portfolio."""
    for part in _calculation(request, stage).slices():
        stage.add("valuation", part=part)


def sums(request: RiskRequest, stage: Stage) -> None:
    """One task, which takes the slices' tallies and no positions."""
    made = stage.outputs("valuation")
    stage.add(
        "sums",
        measures=[measure for measure in request.measures if isinstance(measure, Sum)],
        tallies={name: parts for name, parts in made.items() if name not in (passes.VALUED, NOTES.name)},
        market=given_market(request, stage).curves(),
        scenarios=_scenarios(request, stage).without_moves(),
    )


def studies(request: RiskRequest, stage: Stage) -> None:
    """The further passes: in the tail of VaR, from the previous close, and under each compared model."""
    made, measures, calculation = stage.outputs("sums"), request.measures, _calculation(request, stage)
    if before := request.previous_close:
        measures.append(Explain(portfolio_of(stage.previous()), built_market(before, stage.previous()), before.pricing))
    fits = stage.result("rank", "fits")
    measures.append(ModelRisk({model: under_model(calculation.market, model, fits) for model in request.compare}))
    read = {name: stage.loaded(made[name]) for one in measures if isinstance(one, Listing) for name in one.reads}
    for study in passes.studies(measures, calculation, read):
        stage.add("study", study=study)


def listings(request: RiskRequest, stage: Stage) -> None:
    """One task, which puts the positions back in their order."""
    stage.add(
        "listings",
        positions=stage.given(POSITIONS.name),
        valued=stage.gathered("valuation", passes.VALUED),
        studied=stage.outputs("studies"),
        market=Market.of(request.as_of, request.currency, {}),
    )


_FILTER = {"search": estimation.search, "estimates": estimation.estimates, "states": estimation.states_of_all}
_MEASURED = [table for measure in MEASURES if measure is not ModelRisk for table in measure.tables]

RISK = Plan(
    RiskRequest,
    {PREVIOUS + name: _of_the_previous_close(step) for name, step in MARKET_STAGES.items()}
    | MARKET_STAGES
    | {name: _filtering(step) for name, step in _FILTER.items()}
    | {step.__name__: step for step in (scenarios, valuation, sums, studies, listings)},
    (*_MEASURED, CHAINS, FORWARDS, FITS, PARAMETERS, *ModelRisk.tables),
    priority=5,
    admit=admit,
)
