"""Each kind of job's plan, and the step that takes a job from one stage to the next."""

import logging

import polars as pl

from scheduler import rounds
from scheduler.calibrate.plan import CALIBRATE
from scheduler.estimate.plan import ESTIMATE
from scheduler.risk.plan import RISK
from scheduler.scan.plan import SCAN
from scheduler.stage import PREVIOUS, Stage
from storage.database import Unavailable
from storage.job import Job
from storage.ledger import Ledger

PLANS = {"risk": RISK, "scan": SCAN, "calibrate": CALIBRATE, "estimate": ESTIMATE}

log = logging.getLogger(__name__)


def advance(ledger: Ledger, job: Job) -> None:
    """Open the next stage of a job whose tasks are all done, or finish it."""
    try:
        names = list(PLANS[job.kind].stages)
        if job.stage and (works := rounds.unfinished(ledger, job.id, job.stage)):
            ledger.jobs.open_stage(job, rounds.after(job.stage), works, ())
        elif left := names[names.index(rounds.stage_of(job.stage)) + 1 if job.stage else 0 :]:
            _open(ledger, job, left)
        else:
            _finish(ledger, job)
    except Unavailable:
        raise
    except (Exception, pl.exceptions.PanicException) as error:
        log.exception("job failed", extra={"job": job.id})
        ledger.jobs.fail(job, f"it could not be split into tasks: {type(error).__name__}: {error}")


def _open(ledger: Ledger, job: Job, left: list[str]) -> None:
    """The first of these stages that has any work, or else the last."""
    plan, stage = PLANS[job.kind], Stage(ledger, job)
    request = plan.request(**job.request)
    for name in left:
        plan.stages[name](request, stage)
        if stage.works:
            break
    ledger.jobs.open_stage(job, name, stage.works, stage.blobs)
    log.info("stage opened with %d tasks", len(stage.works), extra={"job": job.id, "stage": name})


def _finish(ledger: Ledger, job: Job) -> None:
    plan, results = PLANS[job.kind], {"notes": [job.inputs["notes"]]}
    for name in (name for name in plan.stages if not name.startswith(PREVIOUS)):
        outputs = rounds.outputs(ledger, job.id, name)
        for result in outputs.keys() & {*plan.result_names, "notes"}:
            results.setdefault(result, []).extend(outputs[result])
    ledger.jobs.finish(job, dict(sorted(results.items())))
    log.info("job done", extra={"job": job.id})
