"""The tables of a scan."""

import numpy as np
import polars as pl

from closebell.errors import InputError, located
from closebell.jobs.jobfile import FileKeys, FileName, JobFile
from closebell.readers import LINE, Table, read_points
from pricing.catalogue import INSTRUMENTS, MODELS, PARAMETERS, TABLE, unknown
from pricing.checks import CONTRACT, doubts
from pricing.inputs import WORDS
from pricing.instruments import TERMS_OF
from pricing.schedules import CURVES
from scheduler.requests import ScanRequest
from workers.points import NUMERIC_INPUTS, WORD_INPUTS
from workers.rows import floats

_ALWAYS_NEEDED = ("model", "instrument", "right", "spot", "strike", "t", "r")
_WORDS = {
    "model": tuple(MODELS),
    "instrument": INSTRUMENTS,
    "right": ("call", "put"),
    **WORDS,
    "method": ("auto", *dict.fromkeys(method.name for _, _, method in TABLE)),
}


class ScanFile(ScanRequest, FileKeys):
    points: FileName | None = None


def prepare(job: JobFile) -> tuple[ScanRequest, dict[str, pl.DataFrame]]:
    keys = job.checked(ScanFile)
    request = ScanRequest(**keys.model_dump(include=set(ScanRequest.model_fields)))
    listed = job.read(read_points, keys.points, NUMERIC_INPUTS) if keys.points else None
    sections = {"fixed": {name: [value] for name, value in request.fixed.items()}, "grid": request.grid}
    sections["sample"] = request.ranges
    values = {name: axis for section in sections.values() for name, axis in section.items()}
    for section, inputs in sections.items():
        for name, axis in inputs.items():
            if listed and name in listed.frame.columns:
                raise job.error(f"this is also a column of {listed.path.name}; give it in one place", section, name)
            for word in axis if name in _WORDS else ():
                if word not in _WORDS[name]:
                    raise job.error(unknown(name, word, _WORDS[name]), section, name)
    _check_complete(job, request, values, listed)
    _question(job, values, listed)
    return request, {"listed": listed.frame.drop(LINE)} if listed else {}


def _check_complete(job: JobFile, request: ScanRequest, values: dict[str, list[object]], listed: Table | None) -> None:
    given = {*values, *(listed.frame.columns if listed else ())}
    solvable = {"sigma"} if request.implied_vol and "price" in given else set()
    solvable |= {name for curve, name in (CURVES | {"components": "sigma"}).items() if curve in given}
    parameters = (name for model in values.get("model", ()) for name in MODELS[str(model)].inputs)
    terms = (term.name for name in values.get("instrument", ()) for term in TERMS_OF[str(name)] if term.default is None)
    if absent := [
        name for name in dict.fromkeys((*_ALWAYS_NEEDED, *parameters, *terms)) if name not in given | solvable
    ]:
        where = "as a column, or under [fixed], [grid] or [sample]" if listed else "under [fixed], [grid] or [sample]"
        raise InputError(f"the scan needs {', '.join(absent)}: give each {where}", listed.path if listed else job.path)
    if "q" not in given | solvable or (listed and "q" in listed.frame.columns and listed.frame["q"].has_nulls()):
        job.warnings.append("where q is not given, it is taken as 0")
    if listed and (
        unused := [name for name in listed.frame.columns if name not in (*WORD_INPUTS, *NUMERIC_INPUTS, LINE)]
    ):
        cause = f"these columns are copied to the results, and play no part in the prices: {', '.join(unused)}"
        job.warnings.append(located(cause, listed.path))
    if "model" in values and (idle := given & set(PARAMETERS) - _parameters_of(values["model"])):
        job.warnings.append(f"no model of this scan has the parameters {', '.join(sorted(idle))}, so they are not used")


def _parameters_of(models: list[object]) -> set[str]:
    return {parameter.name for model in models for parameter in MODELS[str(model)].parameters}


def _question(job: JobFile, values: dict[str, list[object]], listed: Table | None) -> None:
    """A scan may go to extremes on purpose, so what looks like a percentage is only remarked on."""
    numbers = {name: np.array(axis, dtype=float) for name, axis in values.items() if name in NUMERIC_INPUTS}
    by_row = listed is not None and "model" in listed.frame.columns
    models = set(listed.frame["model"].unique() if listed and by_row else values["model"])
    for model in (model for name, model in MODELS.items() if name in models):
        quantities = (*CONTRACT, *model.parameters)
        job.warnings += [located(doubt.cause, job.path) for doubt in doubts(quantities, numbers)]
        if listed:
            rows = listed.frame.filter(model=model.name) if by_row else listed.frame
            for doubt in doubts(quantities, {quantity.name: floats(rows, quantity.name) for quantity in quantities}):
                job.warnings.append(located(doubt.cause, listed.path, rows[LINE][doubt.row], doubt.name))
