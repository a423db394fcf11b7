"""Which underlyings of a risk job are priced from a fitted model. Their rows of the market are marked `fitted`."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

import polars as pl

from pricing.catalogue import MODELS
from pricing.errors import unknown
from riskengine.market import fits as fitted
from riskengine.portfolio import Portfolio
from riskengine.sections import KeyFault
from riskengine.tables import Tables, notes
from scheduler.calibrate.earlier import fits_of, with_previous
from scheduler.curves import checked_model
from scheduler.risk.request import Close
from scheduler.stage import Refused
from storage.ledger import Ledger

OLDEST_FIT = dt.timedelta(5)


def with_fitted_rate_models(ledger: Ledger, close: Close) -> dict[str, dict[str, Any]]:
    """Each currency's model of rates with its parameters, where it names an earlier calibration."""
    models = dict(close.rate_model)
    for code, given in models.items():
        if job_id := given.get("fit"):
            fits = fits_of(ledger, job_id, "rate_model.fit").filter(model=given["model"])
            if fits.height != 1:
                raise Refused(f"key 'rate_model.fit': job {job_id} has {fits.height} fits of {given['model']}, not one")
            models[code] = checked_model({"model": given["model"]}, fits.row(0, named=True))
    return models


def with_models(ledger: Ledger, request: Close, tables: Tables) -> Tables:
    """A close's tables, with a model in the market's row of each underlying that is to be priced by a fit."""
    market, held = tables["market"], tables["positions"]["underlying"].unique().sort().to_list()
    for name in (name for name in request.models if name not in held):
        raise Refused(f"key 'models': {unknown('underlying', name, held[:20])}")
    options = set(Portfolio(tables["positions"]).needs(request.as_of).filter("volatility")["underlying"])
    quoted = set(tables["quotes"]["underlying"]) if "quotes" in tables else set()
    named = dict(market.filter(fitted.IS_BLANK).select("underlying", "model").rows()) | request.models
    named = {name: model for name, model in named.items() if name in options}
    rows, remarks = _taken(fits_of(ledger, request.fit, "fit"), named, request.fit) if request.fit else ({}, [])
    remarks += _of_another_day(ledger, request)
    if request.compare and not quoted:
        raise Refused("key 'compare': the job has no quotes on an underlying of its options, to fit the models to")
    for name in quoted if request.compare else ():
        if name not in request.models and name not in rows and named.get(name) in (None, "black_scholes"):
            rows[name] = {"model": request.compare[0]}
    for name, model in named.items():
        # In a market file, black_scholes beside quotes means their smile.
        if name in quoted and name not in rows and (name in request.models or model not in (None, "black_scholes")):
            rows[name] = {"model": model}
    for name in request.models.keys() & options - rows.keys():
        raise Refused(f"key 'models': there are no quotes on {name} to fit {request.models[name]} to")
    if paying := sorted(rows.keys() & quoted & set(market.drop_nulls("dividends")["underlying"])):
        remarks.append(
            f"a model that is fitted to quotes sees dividends only in their forwards: {', '.join(paying[:10])}"
        )
        tables = tables | {
            "market": (market := market.with_columns(pl.when(~pl.col("underlying").is_in(paying)).then("dividends")))
        }
    if rows:
        tables = tables | {"market": fitted.with_models(market, rows)}
    if models := [*fitted.to_be_fitted(tables["market"]).values(), *request.compare]:
        tables = with_previous(ledger, request.calibration, tables)
        _check(request, models)
    elif request.calibration.model_dump(exclude_defaults=True):
        remarks.append("no model is fitted to quotes, so [calibration] plays no part")
    return tables | ({"notes": pl.concat([tables["notes"], notes(remarks)])} if remarks else {})


def _check(request: Close, models: list[str]) -> None:
    try:
        for model in (model for model in models if model not in MODELS):
            raise Refused(unknown("model", model, MODELS))
        request.calibration.check(models)
    except KeyFault as fault:
        raise Refused(f"key 'calibration.{fault.key}': {fault}") from None


def _taken(
    fits: pl.DataFrame, named: Mapping[str, str | None], job_id: str
) -> tuple[dict[str, dict[str, object]], list[str]]:
    """The earlier fit of each underlying's model, or the best if it names none; and what must be said of them."""
    if fits["t"].count():
        raise Refused(f"key 'fit': job {job_id} fitted each expiry apart, and a risk job needs the whole surface")
    rows, remarks = {}, []
    if len(named) == 1 and set(fits["underlying"]) == {""}:
        fits = fits.with_columns(underlying=pl.lit(only := next(iter(named))))
        remarks.append(f"the fits of job {job_id} name no underlying, and are taken to be of {only}")
    for fit in fits.sort("rank").to_dicts():
        name, model = fit["underlying"], fit["model"]
        if name in named and name not in rows and named[name] in (None, model):
            rows[name] = {"model": model} | {key: fit[key] for key in fitted.fitted_inputs(MODELS[model])}
            remarks += [f"the fit of {model} on {name} had not converged in job {job_id}"] * (not fit["converged"])
    if not rows:
        raise Refused(f"key 'fit': job {job_id} has no fit for an underlying and model that this job needs")
    if others := sorted(named.keys() - rows.keys()):
        remarks.append(f"job {job_id} has no fit for {', '.join(others[:10])}, where this job's own market is used")
    return rows, remarks


def _of_another_day(ledger: Ledger, request: Close) -> list[str]:
    job = ledger.jobs.get(request.fit) if request.fit else None
    if job is None or not (day := job.request.get("as_of")):
        return []
    fresh = request.as_of - OLDEST_FIT <= dt.date.fromisoformat(day) <= request.as_of
    return [] if fresh else [f"the fits of job {job.id} are of {day}, but as_of is {request.as_of}"]
