"""The fits of an earlier job. A job that uses them gets a copy, so that it stands alone."""

import polars as pl

from riskengine.tables import Tables
from scheduler.calibrate.request import Calibration
from scheduler.stage import Refused
from storage.ledger import Ledger


def fits_of(ledger: Ledger, job_id: str, key: str) -> pl.DataFrame:
    """Those that did not fail, as in fits.csv."""
    job = ledger.jobs.get(job_id)
    if job is None:
        raise Refused(f"key {key!r}: there is no job {job_id!r}")
    if job.kind == "estimate" or "fits" not in (job.results or {}):
        raise Refused(f"key {key!r}: job {job_id} is a {job.state} {job.kind} job, and has no fits to quotes")
    assert job.results
    return ledger.blobs.table(job.results["fits"]).filter(status="ok")


def with_previous(ledger: Ledger, calibration: Calibration, tables: Tables) -> Tables:
    return tables | ({"earlier": fits_of(ledger, calibration.previous, "previous")} if calibration.previous else {})
