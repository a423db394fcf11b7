"""What a calibration asks for."""

from collections.abc import Callable, Collection
from typing import Annotated, Any, Literal, Self

import numpy as np
import pydantic
from pydantic import AfterValidator, Field

from pricing.calibration.families import FITTED, box_of
from pricing.calibration.objective import Measure, Weights
from pricing.calibration.optimisers import WAYS, Optimiser
from pricing.calibration.pricers import european_methods
from pricing.catalogue import MODELS
from pricing.errors import unknown
from pricing.rates.catalogue import RATE_MODELS
from riskengine.sections import AsOf, KeyFault, Section, Several, as_list, intervals, numbers
from scheduler.calibrate.rate_keys import RateKeys
from scheduler.request import JobId, Request
from workers.calibrate.settings import QUOTES, Given, QuoteFilters

STARTS = {"fast": 3, "standard": 8, "high": 24}
USUAL_REGULARISATION = 0.005
BY_MODEL = ("params", "fixed", "bounds", "prior")


def _model_of(known: Collection[str]) -> AfterValidator:
    def checked(name: str) -> str:
        if (word := name.strip().lower()) not in known:
            raise ValueError(unknown("model", name, known))
        return word

    return AfterValidator(checked)


def _source(name: str) -> str:
    known = [QUOTES, *(model.name for model in MODELS.values() if model.log_moments), "cev"]
    if (word := name.strip().lower()) not in known:
        raise ValueError(unknown("source of a local volatility", name, known))
    return word


def _by_model(check: Callable[[dict[str, Any]], dict[str, Any]]) -> AfterValidator:
    """A table of parameters, which may have a table for each model inside."""

    def checked(given: dict[str, Any]) -> dict[str, Any]:
        own = {name: table for name, table in given.items() if name in FITTED and isinstance(table, dict)}
        return check({name: given[name] for name in given if name not in own}) | {
            name: check(own[name]) for name in own
        }

    return AfterValidator(checked)


ModelName = Annotated[str, _model_of(MODELS)]


class Calibration(Section):
    objective: Measure = "price"
    weights: Weights = "equal"
    power: float = Field(default=2.0, ge=1, le=8)
    select: Literal["otm", "all"] = "otm"
    filters: QuoteFilters = QuoteFilters.model_construct()
    params: Annotated[dict[str, Any], _by_model(numbers)] = Field(default_factory=dict)
    fixed: Annotated[dict[str, Any], _by_model(numbers)] = Field(default_factory=dict)
    bounds: Annotated[dict[str, Any], _by_model(intervals)] = Field(default_factory=dict)
    prior: Annotated[dict[str, Any], _by_model(numbers)] = Field(default_factory=dict)
    previous: JobId | None = None
    regularisation: float | None = Field(default=None, ge=0, le=100)
    feller: bool = False
    optimiser: Optimiser = "least_squares"
    method: Annotated[str, AfterValidator(lambda name: name.strip().lower())] = "auto"
    starts: int | None = Field(default=None, ge=1, le=256)
    local_vol_from: Annotated[str, AfterValidator(_source)] = QUOTES
    mixing: float = Field(default=1.0, ge=0, le=1)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            spellings = {"optimizer": "optimiser", "regularization": "regularisation"}
            given = {spellings.get(key, key): value for key, value in given.items()}
        return super()._only_known_keys(given)  # type: ignore[operator]

    def of_model(self, model: str) -> Given:
        """Each table of parameters as it applies to this model."""
        shared, tables = FITTED[model].names, (self.params, self.fixed, self.bounds, self.prior)
        return Given(*({name: one[name] for name in shared if name in one} | one.get(model, {}) for one in tables))

    def searched(self, model: str) -> str:
        """The model whose parameters are fitted for it. A surface from quotes needs none, so it takes the cheapest."""
        if model == "local_vol":
            return "black_scholes" if self.local_vol_from == QUOTES else self.local_vol_from
        return "heston" if model == "slv" else model

    def start_count(self, accuracy: str) -> int:
        return self.starts or (1 if WAYS[self.optimiser].is_global else STARTS[accuracy])

    def check(self, models: Collection[str]) -> None:
        if self.regularisation and not (self.prior or self.previous):
            raise KeyFault("regularisation", "needs something to pull towards: give [prior], or previous")
        if "slv" in models and self.local_vol_from not in (QUOTES, "heston"):
            raise KeyFault("local_vol_from", "slv takes its local volatility from the quotes, or from heston")
        for key, users in {"local_vol_from": {"local_vol", "slv"}, "mixing": {"slv"}}.items():
            if getattr(self, key) != type(self).model_fields[key].default and users.isdisjoint(models):
                raise KeyFault(key, f"is for {' and '.join(sorted(users))}, which this job does not fit")
        models = [*models, *[self.local_vol_from] * (self.local_vol_from != QUOTES)]
        methods = dict.fromkeys(["auto", *(name for model in models for name in european_methods(FITTED[model]))])
        if self.method not in methods:
            raise KeyFault("method", unknown("method of this job's models", self.method, methods))
        known = list(dict.fromkeys(name for model in models for name in (*FITTED[model].names, model)))
        for section in BY_MODEL:
            for name in (name for name in getattr(self, section) if name not in known):
                raise KeyFault(f"{section}.{name}", unknown("parameter or model of this job", name, known))
        for model in (model for model in models if FITTED[model].parameters):
            self._check_model(model)

    def _check_model(self, model: str) -> None:
        tables, parameters = self.of_model(model), {one.name: one for one in FITTED[model].parameters}
        for section, table in vars(tables).items():
            for name, given in table.items():
                if name not in parameters:
                    raise KeyFault(f"{section}.{name}", unknown(f"parameter of {model}", name, parameters))
                low, high = parameters[name].low, parameters[name].high
                for value in (value for value in as_list(given) if not low <= value <= high):
                    raise KeyFault(f"{section}.{name}", f"must be from {low:g} to {high:g} in {model}, not {value:g}")
        for name, (low, high) in tables.bounds.items():
            for section, table in (("params", tables.params), ("fixed", tables.fixed)):
                if not low <= table.get(name, low) <= high:
                    raise KeyFault(f"{section}.{name}", f"lies outside its bounds, {low:g} to {high:g}")
        box = box_of(model, tables.fixed, tables.bounds, first := tables.prior | tables.params, self.feller)
        if not box.feasible:
            raise KeyFault("feller", f"the condition cannot hold in {model} with these fixed values and bounds")
        if model in RATE_MODELS and (fault := RATE_MODELS[model].fault):
            (start,) = box.values(box.guess(np.full(len(box), 0.5), 0.01, 0.03, first)[None]).tolist()
            if cause := fault(RATE_MODELS[model].completed(dict(zip(box.model.names, start, strict=True)))):
                raise KeyFault("params" if first else "fixed" if tables.fixed else "bounds", cause)


class CalibrateRequest(Calibration, RateKeys, Request):
    kind: Literal["calibrate"]
    models: Several[Annotated[str, _model_of(FITTED)]] | None = None  # a curve alone needs none
    as_of: AsOf | None = None
    by_expiry: bool = False

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.on_rates:
            self._check_rates(self.models or [])
        for key in self._given(RateKeys.model_fields.keys() - {"conventions"}) if not self.on_rates else ():
            raise KeyFault(key, "is for a curve alone, or for models of rates")
        self.check(self.models or [])
        return self

    @property
    def on_rates(self) -> bool:
        return not self.models or not RATE_MODELS.keys().isdisjoint(self.models)

    def _given(self, keys: Collection[str]) -> list[str]:
        return list(self.model_dump(include=set(keys), exclude_defaults=True))

    def _check_rates(self, models: list[str]) -> None:
        for model in (model for model in models if model not in RATE_MODELS):
            raise KeyFault("models", f"{model} is no model of rates: fit it in a job of its own")
        if not models and self._given((*BY_MODEL, "previous", "fit_to")):
            raise KeyFault("models", "the job needs this key")
        for key in self._given(("select", "filters", "by_expiry")):
            raise KeyFault(key, "is for option chains, and this job is on rates")
        if self.weights == "spread":
            raise KeyFault("weights", "quotes on rates have no spread: use equal or vega")
