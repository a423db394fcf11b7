"""What an estimate job asks of a panel of rates and of the keys that go with it."""

import math

import polars as pl

from pricing.errors import unknown
from pricing.estimation.parameters import Parameter
from pricing.estimation.rates.filters import METHODS
from pricing.estimation.rates.model import PanelModel
from pricing.estimation.rates.panel import BASES, LONGEST_TENOR, MOST_TENORS, years
from pricing.rates.conventions import MARKETS
from riskengine.sections import KeyFault
from scheduler.estimate.keys import SECTIONS, EstimateKeys

RATE_KEYS = ("factors", "noise", "conventions")
_NOT_FOR_RATES = (
    "resume",
    "priors",
    "pmcmc",
    "observation",
    "resolution",
    "search_particles",
    "proposal",
    "resampling",
)
MOST_PERIODS = 1000


def parameters_of(request: EstimateKeys) -> dict[str, Parameter]:
    """A tenor's noise is among them if the job names it."""
    model = request.for_rates().panel_model()
    noises = [name for section in SECTIONS for name in getattr(request, section) if name.startswith("noise_")]
    return {name: model.parameter(name) for name in (*model.names, *noises)}


def check_settings(request: EstimateKeys) -> None:
    fields = type(request).model_fields
    for key in (
        key for key in _NOT_FOR_RATES if getattr(request, key) != fields[key].get_default(call_default_factory=True)
    ):
        raise KeyFault(key, f"this is for models of prices, and does not work with {request.model}")
    if request.fit == "pmcmc":
        raise KeyFault("fit", f"{request.model} takes mle, em or none, and not pmcmc")
    if request.filter not in METHODS:
        raise KeyFault("filter", f"{request.model} takes {', '.join(METHODS)}, and not {request.filter!r:.40}")
    if request.conventions not in MARKETS:
        raise KeyFault("conventions", unknown("conventions", request.conventions, MARKETS))
    if not 1 <= request.periods_per_year <= MOST_PERIODS:
        raise KeyFault("periods_per_year", f"must be from 1 to {MOST_PERIODS:,} for rates")
    if request.smooth and not request.states:
        raise KeyFault("smooth", "there are no states to smooth")


def check_fit(request: EstimateKeys) -> None:
    model, held = request.for_rates().panel_model(), {*request.fixed, *request.grid}
    given = request.params | request.fixed | {name: axis[0] for name, axis in request.grid.items()}
    named = [(section, name) for section in SECTIONS for name in getattr(request, section)]
    for section, name in named:
        if name.startswith("noise_") and request.noise == "common":
            raise KeyFault(f"{section}.{name}", 'a noise for one tenor needs noise = "by_tenor"')
        if section == "grid" and name == "noise" and request.noise == "by_tenor":
            raise KeyFault("grid.noise", 'this needs noise = "common"')
    if request.fit == "none":
        _check_complete(request, model, given)
        return
    fitted = set(model.ranges())
    for section, name in named:
        if section != "params" and name not in fitted and not name.startswith("noise_"):
            raise KeyFault(f"{section}.{name}", 'a fit sets this from the others: it can be given with fit = "none"')
        if section == "bounds" and name in held:
            raise KeyFault(f"bounds.{name}", "this parameter is held, and not fitted")
    if not fitted - held and (request.noise == "common" or "noise" in held):
        raise KeyFault("fit", 'every parameter is held, so there is nothing to fit: set fit = "none"')


def _check_complete(request: EstimateKeys, model: PanelModel, given: dict[str, float]) -> None:
    absent = model.lacking(given) + ["noise"] * (not any(name.startswith("noise") for name in given))
    if absent:
        raise KeyFault("params", f'{model.name} also needs {", ".join(absent)}: give them, or set fit = "mle"')
    if model.name == "affine_double_gamma":
        tied = given.keys() & {"lambda", "v_gamma", "step"}
        implied = model.completed({name: value for name, value in given.items() if name not in tied})
        for name in sorted(tied & implied.keys()):
            if not math.isclose(given[name], implied[name], rel_tol=1e-6):
                source = "periods_per_year" if name == "step" else "kappa"
                raise KeyFault("params", f"{name} follows from {source} as {implied[name]:.9g}: leave it out")


def tenors_of(rates: pl.DataFrame) -> list[str]:
    return sorted(rates["tenor"].unique(), key=lambda tenor: (years(tenor), tenor))


def row_fault(rates: pl.DataFrame) -> tuple[int, str] | None:
    """The first row that will not do, and why."""
    span = pl.col("tenor").replace_strict({tenor: years(tenor) for tenor in tenors_of(rates)}, return_dtype=pl.Float64)
    faults = {
        f"the basis of {{tenor}} is {{basis}}, and a panel takes {', '.join(BASES)}": ~pl.col("basis").is_in(BASES),
        f"the tenor {{tenor}} must be from a day to {LONGEST_TENOR} years": ~span.is_between(1 / 366, LONGEST_TENOR),
        "{tenor} is given twice on {date}": ~pl.struct("date", span).is_first_distinct(),
        "{tenor} is a {basis} rate here, and not before": pl.col("basis") != pl.col("basis").first().over("tenor"),
        "the {tenor} rate is {rate:.0%}, which is beyond any that a panel may have": ~pl.col("rate").is_between(
            -0.5, 2
        ),
    }
    for cause, condition in faults.items():
        if len(rows := rates.select(condition).to_series().arg_true()):
            return rows[0], cause.format(**rates.row(rows[0], named=True))
    return None


def panel_fault(request: EstimateKeys, rates: pl.DataFrame) -> str | None:
    """Why the panel as a whole will not do."""
    tenors, settled = tenors_of(rates), request.settled()
    if len(tenors) > MOST_TENORS:
        return f"there are {len(tenors):,} tenors, and the limit is {MOST_TENORS}"
    named = {name for section in SECTIONS for name in getattr(request, section)}
    noises = [f"noise_{tenor}" for tenor in tenors]
    for name in sorted(name for name in named if name.startswith("noise_") and name not in noises):
        return f"{name} is the noise of no tenor: there are {', '.join(tenors)}"
    if settled.fit == "none" and "noise" not in named and (absent := [name for name in noises if name not in named]):
        return f"the parameters lack {', '.join(absent)}: give them, or noise for all the rest"
    return None


def widened(rates: pl.DataFrame) -> pl.DataFrame:
    """One series, with a row for each date and a column like "5Y swap" for each tenor, shortest first."""
    bases = dict(rates.select("tenor", "basis").unique().rows())
    wide = rates.pivot("tenor", index="date", values="rate").sort("date")
    columns = (pl.col(tenor).alias(f"{tenor} {bases[tenor]}") for tenor in tenors_of(rates))
    return wide.select(pl.lit("").alias("series"), "date", *columns)
