"""The keys of a calibrate job's file."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from closebell.jobs.jobfile import FileKeys, FileName
from riskengine.sections import Several, as_list
from scheduler.calibrate.request import CalibrateRequest


class CalibrateFile(CalibrateRequest, FileKeys):
    quotes: Annotated[list[FileName], BeforeValidator(as_list), Field(min_length=1)] | None = None
    rate_options: Annotated[list[FileName], BeforeValidator(as_list), Field(min_length=1)] | None = None
    market: FileName | None = None
    curve: FileName | None = None
    underlyings: Several[FileName] | None = None
    allow_large_values: bool = False
