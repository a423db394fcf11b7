"""Which underlyings of a risk job are priced from a fitted model. Their rows of the market are marked `fitted`."""

import datetime as dt
from collections.abc import Mapping

import polars as pl

from pricing.catalogue import MODELS, PARAMETERS
from pricing.errors import unknown
from riskengine.sections import KeyFault
from riskengine.tables import Tables, notes
from scheduler.calibrate.earlier import fits_of, with_previous
from scheduler.risk.request import Close
from scheduler.stage import Refused
from storage.ledger import Ledger
from workers.risk.fitted import fitted_inputs
from workers.risk.rates.desk import IN_RATES

OLDEST_FIT = dt.timedelta(5)

_OF_A_FIT = (*PARAMETERS, "vols", "surface", "leverage")
_BLANK = pl.all_horizontal(pl.col(f"^({'|'.join(_OF_A_FIT)})$").is_null())  # a stored market may lack later columns


def to_be_fitted(market: pl.DataFrame) -> dict[str, str]:
    """The model of each underlying whose parameters this job must find."""
    return dict(market.filter("fitted", _BLANK).select("underlying", "model").rows()) if "fitted" in market else {}


def with_model(market: pl.DataFrame, model: str) -> pl.DataFrame:
    """Every row is to take its fit of that model."""
    return _with_rows(market, {name: {"model": model} for name in market["underlying"]})


def with_models(ledger: Ledger, request: Close, tables: Tables) -> Tables:
    market, held = tables["market"], tables["positions"]["underlying"].unique().sort().to_list()
    for name in (name for name in request.models if name not in held):
        raise Refused(f"key 'models': {unknown('underlying', name, held[:20])}")
    options = set(
        tables["positions"].filter(pl.col("instrument") != "stock", ~IN_RATES, pl.col("expiry") > request.as_of)[
            "underlying"
        ]
    )
    quoted = set(tables["quotes"]["underlying"]) if "quotes" in tables else set()
    named = dict(market.filter(_BLANK).select("underlying", "model").rows()) | request.models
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
        tables = tables | {"market": _with_rows(market, rows)}
    if models := [*to_be_fitted(tables["market"]).values(), *request.compare]:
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
            rows[name] = {"model": model} | {key: fit[key] for key in fitted_inputs(MODELS[model])}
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


def _with_rows(market: pl.DataFrame, rows: Mapping[str, Mapping[str, object]]) -> pl.DataFrame:
    schema = market.select("underlying", "model", *_OF_A_FIT, "rates", "yields").schema
    own = pl.DataFrame([{"underlying": name, **row} for name, row in rows.items()], schema)
    market = market.update(own, on="underlying", include_nulls=True)
    return market.with_columns(fitted=pl.col("underlying").is_in(list(rows)))
