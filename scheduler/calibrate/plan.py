"""The stages of a calibrate job."""

import polars as pl

from scheduler.calibrate.earlier import with_previous
from scheduler.calibrate.rates import RateFits, build_curve
from scheduler.calibrate.request import CalibrateRequest
from scheduler.calibrate.stages import Fits, clean, fitting_stages
from scheduler.stage import Plan, Stage
from workers.calibrate.tables import ARBITRAGE, CURVE_FIT, CURVE_POINTS, DROPPED, FITS, KNOTS, PARAMETERS, RESIDUALS


def market(request: CalibrateRequest, stage: Stage) -> None:
    """Build the curve of a job on rates, or else clean the quotes of each underlying."""
    if request.on_rates:
        build_curve(request, stage)
        return
    quotes, prices, markets = (_by_underlying(stage, name) for name in ("quotes", "prices", "market"))
    curve = stage.optional_table("curve")
    for underlying in sorted({*quotes, *prices}):
        clean(
            request,
            stage,
            underlying,
            as_of=request.as_of,
            accuracy=request.accuracy,
            by_expiry=request.by_expiry,
            quotes=quotes.get(underlying),
            prices=prices.get(underlying),
            market=markets.get(underlying),
            curve=curve,
        )


def _by_underlying(stage: Stage, name: str) -> dict[str, pl.DataFrame]:
    parts = stage.table(name).partition_by("underlying") if stage.given(name) else []
    return {rows["underlying"][0]: rows for rows in parts}


def _fits(request: CalibrateRequest, stage: Stage) -> Fits:
    if request.on_rates:
        return RateFits(request, stage)
    return Fits(request, request.accuracy, request.seed, stage, lambda _: request.models or [])


CALIBRATE = Plan(
    CalibrateRequest,
    {"market": market, **fitting_stages(_fits)},
    (FITS, PARAMETERS, RESIDUALS, DROPPED, ARBITRAGE, KNOTS, CURVE_FIT, CURVE_POINTS),
    priority=3,
    admit=lambda ledger, request, tables: (request, with_previous(ledger, request, tables)),
)
