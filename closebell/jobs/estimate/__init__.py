"""The history of an estimate job: closes, or a panel of rates."""

from collections.abc import Iterator

import polars as pl

from closebell.errors import located
from closebell.jobs.estimate.closes import read_closes
from closebell.jobs.estimate.keys import EstimateFile
from closebell.jobs.estimate.rates import read_panel
from closebell.jobs.jobfile import JobFile
from scheduler.estimate.request import EstimateRequest


def prepare(job: JobFile) -> tuple[EstimateRequest, dict[str, pl.DataFrame]]:
    keys = job.checked(EstimateFile)
    request = EstimateRequest(**keys.model_dump(include=set(EstimateRequest.model_fields), exclude_unset=True))
    if request.of_rates:
        rates = read_panel(job, keys, request)
        job.warnings += [located(cause, job.path) for cause in _doubts(request)]
        return request.settled(), {"rates": rates}
    history = read_closes(job, keys, request)
    if request.resume is None:
        job.warnings += [located(cause, job.path) for cause in _doubts(request)]
    return request, {"history": history}


def _doubts(request: EstimateRequest) -> Iterator[str]:
    if idle := request.idle_keys():
        yield f"these keys play no part with this filter and fit: {', '.join(idle)}"
    given = request.params | request.fixed | {name: max(axis, key=abs) for name, axis in request.grid.items()}
    for parameter in request.parameters.values():
        if abs(value := given.get(parameter.name, 0)) > parameter.unusual:
            yield f"{parameter.name} = {value:g} is unusually large: parameters are decimals by the year, not percent"
