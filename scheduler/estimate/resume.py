"""A job that takes an earlier one's filters through new days. It gets copies of what it needs, so it stands alone."""

import polars as pl

from pricing.estimation.models import STATE_MODELS
from riskengine.tables import Tables, notes
from scheduler.estimate.rates import widened
from scheduler.estimate.request import EstimateRequest
from scheduler.stage import Refused, Stage
from storage.job import Job
from storage.ledger import Ledger
from workers.version import code_version

# All that the filter's way depends on.
KEPT = (
    *("model", "filter", "observation", "periods_per_year", "seed"),
    *("particles", "resampling", "ess_threshold", "proposal", "replicates"),
)


def estimates_of(stage: Stage) -> list[str]:
    return (
        stage.given("estimates") or stage.gathered("posterior", "estimates") or stage.gathered("estimates", "estimates")
    )


def admit(ledger: Ledger, request: EstimateRequest, tables: Tables) -> tuple[EstimateRequest, Tables]:
    if request.of_rates:
        return request.settled(), tables | {"history": widened(tables["rates"])}
    if request.resume is None:
        return request.settled(), tables
    earlier = Stage(ledger, _earlier_job(ledger, request.resume))
    job, estimates = earlier.job, ledger.blobs.table(estimates_of(earlier))
    _check_settings(request, job, estimates)
    _check_closes(tables["history"], earlier.table("history"), job.id)
    assert job.results is not None
    if failed := ledger.blobs.table(job.results["fits"]).filter(status="failed").rows(named=True):
        raise Refused(f"job {job.id} cannot be resumed, as a series failed in it: {failed[0]['error']}")
    carried = {"estimates": estimates, "clouds": ledger.blobs.table(earlier.gathered("likelihood", "clouds"))}
    if request.states and "states" not in job.results:
        raise Refused(f"job {job.id} stored no states to go on from: set states = false")
    if request.smooth and not (request.states and STATE_MODELS[job.request["model"]].state):
        raise Refused("key 'smooth': there are no states to smooth")
    if request.states:
        carried["states"] = ledger.blobs.table(job.results["states"])
    if job.version != code_version():
        remark = f"the earlier days were filtered by version {job.version}, so a new run over all of them may differ"
        carried["notes"] = pl.concat([tables["notes"], notes([remark])])
    settings = {key: job.request[key] for key in KEPT} | {"fit": "none", "params": {}, "fixed": {}}
    return request.model_copy(update=settings), tables | carried


def _earlier_job(ledger: Ledger, job_id: str) -> Job:
    job = ledger.jobs.get(job_id)
    if job is None:
        raise Refused(f"key 'resume': there is no job {job_id!r}")
    if job.kind != "estimate" or job.state != "done":
        raise Refused(f"key 'resume': job {job_id} is a {job.state} {job.kind} job, and not a finished estimate")
    if job.request["model"] not in STATE_MODELS:
        raise Refused(f"key 'resume': job {job_id} is of rates, and cannot be resumed: filter at its [params] instead")
    if job.request["grid"] or job.request["rolling"]:
        raise Refused(f"key 'resume': job {job_id} has a grid or rolling windows, whose particles are not stored")
    return job


def _check_settings(request: EstimateRequest, job: Job, estimates: pl.DataFrame) -> None:
    for key in (key for key in KEPT if key in request.model_fields_set):
        if getattr(request, key) not in (None, job.request[key]):
            raise Refused(f"key {key!r}: job {job.id} had {job.request[key]!r}, which resuming keeps: leave this out")
    used = estimates.select("name", "value").explode("name", "value")
    for name, value in (request.params | request.fixed).items():
        if set(used.filter(name=name)["value"]) != {value}:
            raise Refused(f"job {job.id} did not filter with {name} = {value!r}, and resuming keeps its parameters")


def _check_closes(history: pl.DataFrame, before: pl.DataFrame, job_id: str) -> None:
    if strays := set(history["series"]) ^ set(before["series"]):
        raise Refused(f"the series {min(strays) or 'without a name'!r} is not in both this job and job {job_id}")
    ends = before.group_by("series").agg(end=pl.col("date").max())
    now = history.join(ends, on="series").filter(pl.col("date") <= pl.col("end")).with_columns(row=True)
    both = now.join(before.with_columns(row=True), on=("series", "date"), how="full", coalesce=True, suffix="_before")
    differs = pl.col("close").ne_missing(pl.col("close_before")) | pl.col("row").ne_missing(pl.col("row_before"))
    if (changed := both.filter(differs).sort("series", "date")).is_empty():
        return
    first = changed.row(0, named=True)
    if first["date"] < (began := before.filter(series=first["series"])["date"].min()):
        raise Refused(f"job {job_id} began on {began!s}, and this history on {first['date']}: set start to match")
    was, is_ = (
        repr(first["close" + side] or "missing") if first["row" + side] else "absent" for side in ("_before", "")
    )
    place = f"{first['series']} on {first['date']}".removeprefix(" on ")
    raise Refused(
        f"{changed.height:,} of the closes of job {job_id} have changed, first {place}, which was {was} and is {is_}: "
        "run the whole history again, without resume"
    )
