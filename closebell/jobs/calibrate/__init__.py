"""The quotes of a calibrate job."""

from closebell.jobs.calibrate.chains import chain_tables
from closebell.jobs.calibrate.keys import CalibrateFile
from closebell.jobs.calibrate.rates import rate_tables
from closebell.jobs.jobfile import JobFile
from riskengine.tables import Tables
from scheduler.calibrate.request import CalibrateRequest


def prepare(job: JobFile) -> tuple[CalibrateRequest, Tables]:
    keys = job.checked(CalibrateFile)
    as_of, tables = rate_tables(job, keys) if keys.on_rates else chain_tables(job, keys)
    given = keys.model_dump(include=set(CalibrateRequest.model_fields), exclude_unset=True)
    return CalibrateRequest.model_validate(given | {"as_of": as_of}), tables
