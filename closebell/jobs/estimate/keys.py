"""The keys of an estimate job's file."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from closebell.jobs.jobfile import FileKeys, FileName
from riskengine.sections import Day, Several, as_list
from scheduler.estimate.request import EstimateRequest


def _by_name(given: Any) -> Any:
    """A file that is merely listed names its own series."""
    if isinstance(given, dict):
        return [[name, file] for name, file in given.items()]
    files = as_list(given)
    if not files or not all(isinstance(file, str) for file in files):
        raise ValueError('must be a file in quotes, a list of them, or a table like { SPX = "spx.csv" }')
    return [["", file] for file in files]


class EstimateFile(EstimateRequest, FileKeys):
    history: Annotated[list[list[str]], BeforeValidator(_by_name)]
    series: Several[FileName] | None = None
    tenors: Several[FileName] | None = None
    start: Day | None = None
    end: Day | None = None
    missing: Literal["skip", "drop"] = "skip"
