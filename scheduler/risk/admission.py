"""What a risk job takes from earlier jobs. It gets copies, so that it stands alone."""

import polars as pl

from riskengine.calculation import Calculation
from riskengine.market.tables import CURRENCIES
from riskengine.measures import Explain
from riskengine.names import named_by_tests, not_held
from riskengine.portfolio import Portfolio
from riskengine.scenarios.historical import VOLATILITY
from riskengine.scenarios.matrix import Scenarios
from riskengine.sections import KeyFault
from riskengine.tables import Tables, notes
from scheduler.risk.close import OF_A_CLOSE
from scheduler.risk.fitted import with_fitted_rate_models, with_models
from scheduler.risk.request import Close, RiskRequest
from scheduler.stage import PREVIOUS, Refused
from storage.job import Job
from storage.ledger import Ledger


def admit(ledger: Ledger, request: RiskRequest, tables: Tables) -> tuple[RiskRequest, Tables]:
    """The request and the tables to store, with all that they take from the ledger."""
    try:
        request.check_limits()
        return _admitted(ledger, request, tables)
    except KeyFault as fault:
        raise Refused(f"key {fault.key!r}: {fault}") from None


def _admitted(ledger: Ledger, request: RiskRequest, tables: Tables) -> tuple[RiskRequest, Tables]:
    request = request.model_copy(update={"rate_model": with_fitted_rate_models(ledger, request)})
    tables = with_models(ledger, request, tables)
    tables["notes"] = pl.concat([tables["notes"], notes(_not_held(request, tables))])
    if request.previous:
        request, tables = _with_previous_job(ledger, request, tables, request.previous)
    elif request.previous_close:
        before = request.previous_close
        before = before.model_copy(update={"rate_model": with_fitted_rate_models(ledger, before)})
        request = request.model_copy(update={"previous_close": before})
        own = {name: tables[PREVIOUS + name] for name in OF_A_CLOSE if PREVIOUS + name in tables}
        own = with_models(ledger, before, own | {"notes": notes([])})
        tables |= {PREVIOUS + name: table for name, table in own.items() if name != "notes"}
    if request.previous_close:
        _check_previous(request, request.previous_close, tables)
    if request.var and request.var.estimate:
        tables["states"] = _states(ledger, request.var.estimate, tables["returns"]["underlying"])
    return request, tables


def _not_held(request: RiskRequest, tables: Tables) -> list[str]:
    market = request.market_of(tables)
    named = [
        *named_by_tests(request.stress_tests),
        *(name for measure in request.measures for name in measure.named()),
        *request.named(market[CURRENCIES]["underlying"]),
    ]
    return not_held(named, tables["positions"], market)


def _job(ledger: Ledger, job_id: str, key: str, kind: str) -> Job:
    if (job := ledger.jobs.get(job_id)) is None:
        raise Refused(f"key {key!r}: there is no job {job_id!r}")
    if job.kind != kind:
        raise Refused(f"key {key!r}: job {job_id} is of the kind {job.kind}, and not {kind}")
    return job


def _with_previous_job(ledger: Ledger, request: RiskRequest, tables: Tables, job_id: str) -> tuple[RiskRequest, Tables]:
    job = _job(ledger, job_id, "previous", "risk")
    close = Close.model_validate({key: value for key, value in job.request.items() if key in Close.model_fields})
    names = (name for name in (*OF_A_CLOSE, "earlier") if name in job.inputs)
    copies = {PREVIOUS + name: ledger.blobs.table([job.inputs[name]]) for name in names}
    return request.model_copy(update={"previous_close": close}), tables | copies


def _check_previous(request: RiskRequest, previous: Close, tables: Tables) -> None:
    earlier = {name.removeprefix(PREVIOUS): table for name, table in tables.items() if name.startswith(PREVIOUS)}
    today = Calculation(Portfolio(tables["positions"]), request.market_of(tables), Scenarios.none(), request.pricing)
    Explain(Portfolio(earlier["positions"]), previous.market_of(earlier)).check(today, [])


def _states(ledger: Ledger, job_id: str, underlyings: pl.Series) -> pl.DataFrame:
    job = _job(ledger, job_id, "var.estimate", "estimate")
    if "states" not in (job.results or {}) or job.request["model"] in ("vg", "linear"):
        raise Refused(f"key 'var.estimate': job {job_id} is {job.state}, and has stored no volatilities")
    assert job.results
    states = ledger.blobs.table(job.results["states"]).select("series", "date", *VOLATILITY)
    if len(underlyings) == 1 == states["series"].n_unique() and not states["series"][0]:
        states = states.with_columns(series=pl.lit(underlyings[0]))
    if (states := states.filter(pl.col("series").is_in(underlyings.implode()))).is_empty():
        raise Refused(f"key 'var.estimate': job {job_id} has no series named as an underlying of this job")
    return states
