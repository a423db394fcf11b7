"""The stages of a calibrate job."""

from scheduler.calibrate.earlier import with_previous
from scheduler.calibrate.rates import RateFits, build_curve
from scheduler.calibrate.request import CalibrateRequest
from scheduler.calibrate.stages import Fits, clean, fitting_stages
from scheduler.stage import Plan, Stage


def market(request: CalibrateRequest, stage: Stage) -> None:
    if request.on_rates:
        build_curve(request, stage)
        return
    names = (name for name in ("quotes", "prices", "market") if stage.given(name))
    parts, curve = (
        {name: stage.table(name).partition_by("underlying", as_dict=True) for name in names},
        stage.optional_table("curve"),
    )
    settings = request.model_dump(mode="json", include={"as_of", "accuracy", "by_expiry"})
    for key in sorted({*parts.get("quotes", ()), *parts.get("prices", ())}):
        clean(request, stage, key[0], settings, curve=curve, **{name: rows.get(key) for name, rows in parts.items()})


def _fits(request: CalibrateRequest, stage: Stage) -> Fits:
    if request.on_rates:
        return RateFits(request, stage)
    return Fits(request, request.accuracy, request.seed, stage, lambda _: request.models or [])


CALIBRATE = Plan(
    CalibrateRequest,
    {"market": market, **fitting_stages(_fits)},
    ("fits", "parameters", "residuals", "dropped", "arbitrage", "knots", "curve_fit", "curve_points"),
    priority=3,
    admit=lambda ledger, request, tables: (request, with_previous(ledger, request, tables)),
)
