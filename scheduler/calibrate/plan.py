"""The stages of a calibrate job."""

from scheduler.calibrate.earlier import with_previous
from scheduler.calibrate.request import CalibrateRequest
from scheduler.calibrate.stages import Fits, clean, fitting_stages
from scheduler.stage import Plan, Stage


def market(request: CalibrateRequest, stage: Stage) -> None:
    names = {
        name
        for table in ("quotes", "prices")
        if stage.given(table)
        for name in stage.table(table)["underlying"].unique()
    }
    settings = request.model_dump(mode="json", include={"as_of", "accuracy", "by_expiry"})
    clean(request, stage, sorted(names), **settings)


def _fits(request: CalibrateRequest, stage: Stage) -> Fits:
    return Fits(request, request.accuracy, request.seed, stage, lambda _: request.models)


CALIBRATE = Plan(
    CalibrateRequest,
    {"market": market, **fitting_stages(_fits)},
    ("fits", "parameters", "residuals", "dropped", "arbitrage"),
    priority=3,
    admit=lambda ledger, request, tables: (request, with_previous(ledger, request, tables)),
)
