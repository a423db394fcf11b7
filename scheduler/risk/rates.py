"""The tasks of a risk job's bonds, swaps and options on rates."""

from typing import Any

import numpy as np
import polars as pl

from pricing.kernels.jit import Vector
from pricing.market.curve import YEAR
from pricing.rates.catalogue import RATE_MODELS
from pricing.rates.holdings import CAPS, OPTIONS
from scheduler.calibrate.earlier import fits_of
from scheduler.curves import CurveSettings, checked_model
from scheduler.risk.request import Close, RiskRequest
from scheduler.split import stable_chunks
from scheduler.stage import TASK_SECONDS, Refused, Stage
from storage.ledger import Ledger
from workers.risk.currencies import curves_by_currency, with_currencies
from workers.risk.rates.desk import VOLS, with_rate_terms

KIND = "rate_valuation"
# Seconds for a year of a position: to lay out its periods, and for each curve by how it is priced.
_DATES, _KNOWN, _QUOTED = 2e-6, 4e-9, 1.5e-7
_USUAL_YEARS = 5  # of the swaption whose cost a model states
_CURVES_FOR_GREEKS = 60


def with_fitted_models(ledger: Ledger, close: Close) -> dict[str, dict[str, Any]]:
    """Each model with its parameters, where it names an earlier calibration."""
    models = dict(close.rate_model)
    for code, given in models.items():
        if job_id := given.get("fit"):
            fits = fits_of(ledger, job_id, "rate_model.fit").filter(model=given["model"])
            if fits.height != 1:
                raise Refused(f"key 'rate_model.fit': job {job_id} has {fits.height} fits of {given['model']}, not one")
            models[code] = checked_model({"model": given["model"]}, fits.row(0, named=True))
    return models


def _day(close: Close, currency: str) -> dict[str, Any]:
    return {
        "as_of": close.as_of.isoformat(),
        "accuracy": close.accuracy,
        "conventions": (close.of_currency(close.conventions, currency) or CurveSettings()).settled()._asdict(),
        "model": close.of_currency(close.rate_model, currency),
    }


def _costs(close: Close, positions: pl.DataFrame, scenarios: int) -> Vector:
    model = close.of_currency(close.rate_model, positions["currency"][0])
    modelled = RATE_MODELS[model["model"]].seconds[0] / _USUAL_YEARS if model else _QUOTED
    table = with_rate_terms(positions)
    years = ((table["maturity"] - close.as_of).dt.total_days() / YEAR).clip(1).to_numpy()
    is_option, is_quoted = table["instrument"].is_in((*CAPS, *OPTIONS)), table.select(pl.coalesce(*VOLS).is_not_null())
    each = np.select([~is_option.to_numpy(), is_quoted.to_series().to_numpy()], [_KNOWN, _QUOTED], modelled)
    return np.asarray(years * (_DATES + each * (scenarios + _CURVES_FOR_GREEKS)))


def valuation(close: Close, stage: Stage, positions: pl.DataFrame, stresses: int) -> None:
    moves, columns = stage.result("moves", "moves"), stage.result("moves", "columns")
    curves = curves_by_currency(stage.optional_table("curve_quotes"))
    positions = with_currencies(positions, stage.optional_table("currencies"))
    for (currency,), own in sorted(positions.partition_by("currency", as_dict=True).items()):
        costs = _costs(close, own, 0 if columns is None else columns.height)
        for chunk in stable_chunks(own, {"id": 24}, costs, TASK_SECONDS):
            stage.add(
                KIND,
                _day(close, currency) | {"stresses": stresses},
                positions=chunk,
                curve_quotes=curves.get(currency),
                moves=None if moves is None else moves.filter(pl.col("underlying").is_null(), name=currency),
                columns=stage.gathered("moves", "columns"),
            )


def _valued(stage: Stage) -> list[tuple[dict[str, Any], dict[str, Any], pl.DataFrame]]:
    """The day's settings, the inputs and the live positions of each task that has any."""
    done = [(work, outputs) for work, outputs in stage.earlier("valuation") if "rate_contracts" in outputs]
    tasks = [
        (
            {key: one for key, one in work.settings.items() if key != "stresses"},
            dict(work.inputs),
            stage.ledger.blobs.table([outputs["rate_contracts"]]),
        )
        for work, outputs in done
    ]
    return [task for task in tasks if task[2].height]


def contributions(request: RiskRequest, stage: Stage) -> None:
    if var := request.var:
        settings, tail = {"window": var.count, "confidences": var.confidence}, stage.gathered("scenarios", "tail")
        for day, inputs, contracts in _valued(stage):
            tables = {name: inputs[name] for name in ("curve_quotes", "moves", "columns")}
            stage.add("rate_contributions", day | settings, contracts=contracts, tail=tail, **tables)
    if request.previous_close and (earlier := _valued(stage.previous())):
        today, curves = (
            stage.result("valuation", "rate_contracts"),
            curves_by_currency(stage.optional_table("curve_quotes")),
        )
        for day, inputs, before in earlier:
            stage.add(
                "rate_steps",
                day | {"today": _day(request, currency := before["currency"][0])},
                before=before,
                after=None if today is None else today.filter(pl.col("id").is_in(before["id"].implode())),
                curve_quotes=inputs["curve_quotes"],
                later_quotes=curves.get(currency),
            )


def dv01(request: RiskRequest, stage: Stage) -> None:
    if curves := curves_by_currency(stage.optional_table("curve_quotes")):
        stage.add(
            "dv01",
            request.model_dump(mode="json", include={"as_of", "currency"})
            | {"conventions": {code: _day(request, code)["conventions"] for code in curves}},
            **{name: stage.given(name) for name in ("positions", "curve_quotes")},
            **{name: stage.gathered("valuation", name) for name in ("valued", "dv01_parts")},
        )
