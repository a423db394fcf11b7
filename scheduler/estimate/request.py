"""What an estimate job asks for."""

from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import AfterValidator, Field

from pricing.errors import unknown
from pricing.estimation.filters.particles import IN_ORDER, Proposal, Resampling
from pricing.estimation.models import STATE_MODELS
from pricing.estimation.models.model import StateModel
from pricing.estimation.parameters import POSITIVE, Parameter, Range
from pricing.estimation.priors import Law, Prior
from pricing.estimation.rates.model import PANEL_MODELS
from riskengine.sections import KeyFault, Section, as_list, intervals, number, numbers
from scheduler.axes import nodes
from scheduler.estimate import rates
from scheduler.request import JobId, Request

SEARCH_PARTICLES = {"fast": 256, "standard": 512, "high": 4096}
MODELS = (*STATE_MODELS, *PANEL_MODELS)
_RATE_DEFAULTS = {"factors": 3, "conventions": "plain", "filter": "unscented"}
RATE_PARTICLES, RATE_STARTS = 2000, 2
_FOR_PARTICLES = ("particles", "resampling", "ess_threshold", "proposal", "replicates", "search_particles")
_FOR_FITS = ("bounds", "starts", "search_particles", "resolution")
_FOR_CHAINS = ("priors", "pmcmc")


def _axes(given: dict[str, Any]) -> dict[str, Any]:
    return {name: [number(name, value) for value in nodes(name, axis)] for name, axis in given.items()}


class Belief(Section):
    law: Law = "normal"
    mean: float = Field(gt=-1e12, lt=1e12)
    sd: float = Field(gt=1e-12, lt=1e12)


class Chains(Section):
    chains: int = Field(default=4, ge=2, le=256)
    warmup: int = Field(default=500, ge=0, le=1_000_000)
    draws: int = Field(default=1500, ge=10, le=1_000_000)


class Rolling(Section):
    window: int = Field(ge=1, le=1_000_000)
    step: int = Field(default=21, ge=1, le=1_000_000)


class EstimateRequest(Request):
    """A key that is None takes its value from the others, in `settled`; with `resume`, from the earlier job."""

    kind: Literal["estimate"]
    model: str | None = None
    filter: str | None = None
    fit: Literal["none", "mle", "em", "pmcmc"] | None = None
    periods_per_year: float = Field(default=252.0, ge=0.1, le=1e6)
    params: Annotated[dict[str, Any], AfterValidator(numbers)] = Field(default_factory=dict)
    fixed: Annotated[dict[str, Any], AfterValidator(numbers)] = Field(default_factory=dict)
    grid: Annotated[dict[str, Any], AfterValidator(_axes)] = Field(default_factory=dict)
    bounds: Annotated[dict[str, Any], AfterValidator(intervals)] = Field(default_factory=dict)
    priors: dict[str, Belief] = Field(default_factory=dict)
    particles: int = Field(default=10_000, ge=2, le=1_000_000)
    resampling: Resampling = "systematic"
    ess_threshold: float = Field(default=0.5, gt=0, le=1)
    proposal: Proposal = "bootstrap"
    replicates: int = Field(default=8, ge=2, le=256)
    observation: str | None = None
    starts: int = Field(default=4, ge=1, le=256)
    search_particles: int | None = Field(default=None, ge=16, le=100_000)
    resolution: float | None = Field(default=None, ge=0, le=0.1)
    pmcmc: Chains = Chains.model_construct()
    rolling: Rolling | None = None
    states: bool = True
    smooth: bool = False
    resume: JobId | None = None
    factors: int | None = Field(default=None, ge=1, le=3)
    noise: Literal["common", "by_tenor"] | None = None
    conventions: str | None = None

    @property
    def of_rates(self) -> bool:
        return self.model in PANEL_MODELS

    @property
    def parameters(self) -> dict[str, Parameter]:
        if self.of_rates:
            return rates.parameters_of(self.settled())
        return {parameter.name: parameter for parameter in self.state_model.parameters}

    @property
    def state_model(self) -> StateModel:
        return STATE_MODELS[str(self.model)]

    def _settled_for_rates(self) -> Self:
        named = (name for section in rates.SECTIONS for name in getattr(self, section))
        usual = _RATE_DEFAULTS | {
            "fit": "none" if self.params or self.grid else "mle",
            "noise": "by_tenor" if any(name.startswith("noise_") for name in named) else "common",
        }
        sizes = {"particles": RATE_PARTICLES, "starts": RATE_STARTS}
        return self.model_copy(
            update={key: value for key, value in usual.items() if getattr(self, key) is None}
            | {key: value for key, value in sizes.items() if key not in self.model_fields_set}
        )

    def settled(self) -> Self:
        if self.of_rates:
            return self._settled_for_rates()
        model = self.state_model
        chosen = self.filter or model.filters[0]
        gaussian = chosen not in ("particle", "direct")
        return self.model_copy(
            update={
                "filter": chosen,
                "fit": self.fit or ("none" if self.params or self.grid else "mle"),
                "observation": self.observation or (model.observations[0] if gaussian else None),
                "search_particles": self.search_particles or SEARCH_PARTICLES[self.accuracy],
            }
        )

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.model is not None and self.model not in MODELS:
            raise KeyFault("model", unknown("model", self.model, MODELS))
        for key in (key for key in rates.RATE_KEYS if getattr(self, key) is not None and not self.of_rates):
            raise KeyFault(key, f"this is for the models of rates: {', '.join(PANEL_MODELS)}")
        if self.of_rates:
            rates.check_settings(settled := self.settled())
            settled._check_parameters()
            rates.check_fit(settled)
        elif self.resume is not None:
            self._check_resumption()
        elif self.model is None:
            raise KeyFault("model", f"the job needs this key: one of {', '.join(MODELS)}")
        else:
            settled = self.settled()
            settled._check_filter()
            settled._check_parameters()
            settled._check_priors()
            settled._check_fit()
        return self

    def _check_resumption(self) -> None:
        refits = {"fit": self.fit not in (None, "none"), "grid": self.grid, "rolling": self.rolling}
        for key in (key for key, given in refits.items() if given):
            raise KeyFault(key, "a job that resumes keeps the earlier one's parameters and days: leave this out")

    def idle_keys(self) -> list[str]:
        """Those that are given, but play no part."""
        settled = self.settled()
        idle = (
            *_FOR_PARTICLES * (settled.filter != "particle" or self.model == "affine"),
            *_FOR_FITS * (settled.fit == "none"),
        )
        return [
            key for key in dict.fromkeys(idle + _FOR_CHAINS * (settled.fit != "pmcmc")) if key in self.model_fields_set
        ]

    def _check_filter(self) -> None:
        model = self.state_model
        if self.filter not in model.filters:
            raise KeyFault("filter", f"{model.name} takes {', '.join(model.filters)}, and not {self.filter!r:.40}")
        if self.observation is not None and self.filter in ("particle", "direct"):
            raise KeyFault("observation", "this is for the Kalman-type filters; the others see the return itself")
        if self.observation is not None and self.observation not in model.observations:
            raise KeyFault("observation", unknown("observation", self.observation, model.observations))
        if self.proposal == "guided" and self.resampling in IN_ORDER:
            raise KeyFault("proposal", f"{self.resampling} resampling needs the bootstrap proposal")
        if self.smooth and not (model.state and self.states):
            raise KeyFault("smooth", "there are no states to smooth")

    def _check_parameters(self) -> None:
        parameters = self.parameters
        for section in ("params", "fixed", "grid", "bounds", "priors"):
            for name, given in getattr(self, section).items():
                if name not in parameters:
                    raise KeyFault(f"{section}.{name}", unknown(f"parameter of {self.model}", name, parameters))
                low, high = parameters[name].low, parameters[name].high
                for value in (value for value in as_list(given) if section != "priors" and not low <= value <= high):
                    raise KeyFault(f"{section}.{name}", f"must be from {low:g} to {high:g}, not {value:g}")
        for name in self.fixed.keys() & (self.params.keys() | self.grid.keys()):
            raise KeyFault(f"fixed.{name}", "is also under [params] or [grid]: give it once")
        for name, (low, high) in self.bounds.items():
            if parameters[name].scale is POSITIVE and low <= 0:
                raise KeyFault(f"bounds.{name}", "the search moves its logarithm, so the lower bound must be above 0")
            if not low <= self.params.get(name, low) <= high:
                raise KeyFault(f"params.{name}", f"lies outside its bounds, {low:g} to {high:g}")

    def _check_priors(self) -> None:
        for name, belief in self.priors.items():
            if belief.law in ("lognormal", "gamma") and (belief.mean <= 1e-12 or self._scale(name) is not POSITIVE):
                raise KeyFault(f"priors.{name}", f"a {belief.law} law needs a positive parameter and mean")
            if belief.law == "beta" and name not in self.bounds:
                raise KeyFault(f"priors.{name}", "a beta law spans the parameter's bounds: give them under [bounds]")
            if belief.law == "beta" and min(Prior(**dict(belief)).shapes(Range(0, *self.bounds[name]))) <= 0:
                raise KeyFault(f"priors.{name}", "no beta law within the bounds has this mean and sd")

    def _scale(self, name: str) -> object:
        return next(parameter.scale for parameter in self.state_model.parameters if parameter.name == name)

    def _check_fit(self) -> None:
        parameters, held = self.state_model.parameters, {*self.fixed, *self.grid}
        if self.fit == "none":
            needed = (one.name for one in parameters if one.like is None and one.default is None)
            if absent := [name for name in needed if name not in held | set(self.params)]:
                raise KeyFault("params", f'{self.model} also needs {", ".join(absent)}: give them, or set fit = "mle"')
            return
        held |= {one.name for one in parameters if one.default is not None}
        held |= {"mu"} if self.observation == "log_squared" else set()
        if not {one.name for one in parameters} - held:
            raise KeyFault("fit", 'every parameter is held, so there is nothing to fit: set fit = "none"')
        for section in ("bounds", "priors"):
            for name in held & getattr(self, section).keys():
                raise KeyFault(f"{section}.{name}", "this parameter is held, and not fitted")
        if self.fit == "em" and self.filter != "kalman":
            raise KeyFault("fit", 'EM needs filter = "kalman", with the model log_variance or linear')
        if self.fit == "pmcmc" and self.observation not in (None, "level"):
            raise KeyFault("fit", 'this filter gives no true likelihood to sample from: set filter = "particle"')
