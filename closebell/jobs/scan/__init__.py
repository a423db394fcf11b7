"""The tables of a scan."""

from typing import Any

import numpy as np
import polars as pl

from closebell.errors import InputError, located
from closebell.jobs.curve import PLAIN, zero_curve
from closebell.jobs.jobfile import FileKeys, FileName, JobFile
from closebell.jobs.scan.loadings import FactorKeys, factors
from closebell.readers import LINE, Table, read_points
from pricing.catalogue import INSTRUMENTS, MODELS, PARAMETERS, TABLE
from pricing.checks import CONTRACT, doubts
from pricing.errors import unknown
from pricing.inputs import WORDS
from pricing.instruments import TERMS_OF
from pricing.models.model import Quantity
from pricing.rates.catalogue import RATE_MODELS, RATE_PARAMETERS
from pricing.rates.inputs import quantities_of
from pricing.rates.instruments import RATE_TERMS, RATE_TERMS_OF, RIGHTS_OF
from pricing.schedules import CURVES, MOST_ENTRIES, written
from riskengine.rows import floats
from riskengine.sections import AsOf
from scheduler.curves import CurveSettings
from scheduler.scan.request import ScanRequest
from workers.scan.points import NUMERIC_INPUTS, WORD_INPUTS

_ON_A_SPOT = ("right", "spot", "strike", "t", "r")
_METHODS = (*(method.name for _, _, method in TABLE), *(model.method for model in RATE_MODELS.values()))
_WORDS = {
    "model": (*MODELS, *RATE_MODELS),
    "instrument": (*INSTRUMENTS, *RATE_TERMS_OF),
    "right": ("call", "put", "payer", "receiver"),
    **WORDS,
    "method": ("auto", *dict.fromkeys(_METHODS)),
}
Values = dict[str, list[Any]]


class ScanFile(ScanRequest, FileKeys):
    points: FileName | None = None
    curve: FileName | None = None
    as_of: AsOf | None = None
    conventions: CurveSettings = PLAIN
    factors: FactorKeys | None = None


def prepare(job: JobFile) -> tuple[ScanRequest, dict[str, pl.DataFrame]]:
    keys = job.checked(ScanFile)
    listed = job.read(read_points, keys.points, NUMERIC_INPUTS) if keys.points else None
    sections = {"fixed": {name: [value] for name, value in keys.fixed.items()}, "grid": keys.grid}
    sections["sample"] = keys.ranges
    values = {name: axis for section in sections.values() for name, axis in section.items()}
    for section, inputs in sections.items():
        for name, axis in inputs.items():
            if listed and name in listed.frame.columns:
                raise job.error(f"this is also a column of {listed.path.name}; give it in one place", section, name)
            for word in axis if name in _WORDS else ():
                if word not in _WORDS[name]:
                    raise job.error(unknown(name, word, _WORDS[name]), section, name)
    market = _market(job, keys, _chosen("model", values, listed))
    request = ScanRequest(**keys.model_dump(include=set(ScanRequest.model_fields)) | market)
    _check_complete(job, request, values, listed)
    _remark_on_unused(job, request, values, listed)
    _question(job, values, listed)
    return request, {"listed": listed.frame.drop(LINE)} if listed else {}


def _chosen(name: str, values: Values, listed: Table | None) -> list[str]:
    """The known models or instruments of any point."""
    given = set(listed.frame[name].unique() if listed and name in listed.frame.columns else values.get(name, ()))
    return [word for word in _WORDS[name] if word in given]


def _market(job: JobFile, keys: ScanFile, models: list[str]) -> dict[str, Any]:
    """What the request keeps of the files of curves."""
    found: dict[str, Any] = {}
    if not (keys.curve or keys.factors) and (idle := sorted(keys.model_fields_set & {"as_of", "conventions"})):
        raise job.error("this is for a curve, and the scan names none", idle[0])
    if keys.curve:
        if not keys.as_of:
            raise job.error("a curve needs the key as_of, the date that its tenors count from", "curve")
        curve = zero_curve(job, keys.curve, keys.as_of, keys.conventions)
        if curve.height > MOST_ENTRIES:
            curve = curve.reverse().gather_every(curve.height // MOST_ENTRIES + 1).reverse()
        found["zero_rates"] = written(curve.select("t", "rate").rows())
    if keys.factors:
        if not (takers := [name for name in models if name in RATE_MODELS and RATE_MODELS[name].takes_loadings]):
            raise job.error("factors are for the HJM models, and the scan has none", "factors")
        found["hjm_factors"] = factors(job, keys.factors, takers, keys.as_of, keys.conventions)
    return found


def _required(quantities: tuple[Quantity, ...]) -> list[str]:
    return [one.name for one in quantities if one.default is None]


def _needed(values: Values, on_a_spot: bool) -> list[str]:
    """By every point, or by a model or an instrument that the job file names."""
    names = ["model", "instrument", *_ON_A_SPOT * on_a_spot]
    for name in values.get("model", ()):
        model = RATE_MODELS.get(name)
        names += [*_required(model.parameters), *["r"] * model.takes_curve] if model else MODELS[name].inputs
    for name in values.get("instrument", ()):
        names += _required((TERMS_OF | RATE_TERMS_OF)[name]) + ["right"] * (name in RIGHTS_OF)
    return list(dict.fromkeys(names))


def _check_complete(job: JobFile, request: ScanRequest, values: Values, listed: Table | None) -> None:
    given, models = {*values, *(listed.frame.columns if listed else ())}, _chosen("model", values, listed)
    on_rates = bool(RATE_MODELS.keys() & models or RATE_TERMS_OF.keys() & _chosen("instrument", values, listed))
    on_a_spot = not on_rates or bool(
        MODELS.keys() & models and {*INSTRUMENTS} & {*_chosen("instrument", values, listed)}
    )
    solvable = {"sigma"} if (request.implied_vol and "price" in given) or request.hjm_factors else set()
    in_place_of = CURVES | {"components": "sigma", "loadings": "sigma"}
    solvable |= {name for curve, name in in_place_of.items() if curve in given} | {*["r"] * bool(request.zero_rates)}
    if absent := [name for name in _needed(values, on_a_spot) if name not in given | solvable]:
        where = "as a column, or under [fixed], [grid] or [sample]" if listed else "under [fixed], [grid] or [sample]"
        where += "; a curve may take the place of r" * (on_rates and "r" in absent)
        raise InputError(f"the scan needs {', '.join(absent)}: give each {where}", listed.path if listed else job.path)
    rows = listed.frame if listed else pl.DataFrame()
    rows = rows.filter(pl.col("model").is_in(list(MODELS))) if "model" in rows.columns else rows
    if on_a_spot and ("q" not in given | solvable or ("q" in rows.columns and rows["q"].has_nulls())):
        job.warnings.append("where q is not given, it is taken as 0")


def _remark_on_unused(job: JobFile, request: ScanRequest, values: Values, listed: Table | None) -> None:
    columns = listed.frame.columns if listed else []
    given, models = {*values, *columns}, _chosen("model", values, listed)
    if listed and (unused := [name for name in columns if name not in (*WORD_INPUTS, *NUMERIC_INPUTS, LINE)]):
        cause = f"these columns are copied to the results, and play no part in the prices: {', '.join(unused)}"
        job.warnings.append(located(cause, listed.path))
    on_rates = [RATE_MODELS[name] for name in models if name in RATE_MODELS]
    used = {name for model in models for name in (MODELS.get(model) or RATE_MODELS[model]).names}
    used |= {"r0"} if any(one.takes_curve for one in on_rates) and not given & {"r", "rates", "theta"} else set()
    used |= {"shift"} if on_rates and request.implied_vol else set()
    if "model" in values and (idle := given & {*PARAMETERS, *RATE_PARAMETERS} - used):
        job.warnings.append(f"no model of this scan has the parameters {', '.join(sorted(idle))}, so they are not used")
    terms = {one.name for name in _chosen("instrument", values, listed) for one in (TERMS_OF | RATE_TERMS_OF)[name]}
    if idle := given & {*RATE_TERMS} - terms - (set() if len(on_rates) == len(models) > 0 else {*_ON_A_SPOT}):
        job.warnings.append(f"no instrument of this scan has the terms {', '.join(sorted(idle))}, so they are not used")
    has_curve, takers = bool(request.zero_rates) or "rates" in given, [one for one in on_rates if one.takes_curve]
    if on_rates and len(on_rates) == len(models):
        if not takers and (has_curve or "r" in given):
            job.warnings.append("each model of this scan makes its own curve, so r, rates and curve are not used")
        elif has_curve and "r" in given:
            job.warnings.append("r is not used where a point has a curve")


def _question(job: JobFile, values: Values, listed: Table | None) -> None:
    """A scan may go to extremes on purpose, so what looks like a percentage is only remarked on."""
    numbers = {name: np.array(axis, dtype=float) for name, axis in values.items() if name in NUMERIC_INPUTS}
    kinds = [({"model": name}, (*CONTRACT, *model.parameters)) for name, model in MODELS.items()]
    for instrument in (name for name in _chosen("instrument", values, listed) if name in RATE_TERMS_OF):
        kinds += [
            ({"model": name, "instrument": instrument}, quantities_of(one, instrument))
            for name, one in RATE_MODELS.items()
        ]
    models, found = _chosen("model", values, listed), []
    for kind, quantities in (one for one in kinds if one[0]["model"] in models):
        found += [located(doubt.cause, job.path) for doubt in doubts(quantities, numbers)]
        if listed:
            rows = listed.frame.filter(True, **{key: word for key, word in kind.items() if key in listed.frame.columns})
            for doubt in doubts(quantities, {quantity.name: floats(rows, quantity.name) for quantity in quantities}):
                found.append(located(doubt.cause, listed.path, rows[LINE][doubt.row], doubt.name))
    job.warnings += dict.fromkeys(found)
