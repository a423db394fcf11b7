"""What an estimate job asks for: its keys, and the checks that they go together."""

from typing import Self

import pydantic

from pricing.errors import unknown
from pricing.estimation.filters.particles import IN_ORDER
from pricing.estimation.models import STATE_MODELS
from pricing.estimation.parameters import POSITIVE, Parameter, Range
from pricing.estimation.priors import Prior
from pricing.estimation.rates.model import PANEL_MODELS
from riskengine.sections import KeyFault, as_list
from scheduler.estimate import rates
from scheduler.estimate.keys import EstimateKeys

MODELS = (*STATE_MODELS, *PANEL_MODELS)
_FOR_PARTICLES = ("particles", "resampling", "ess_threshold", "proposal", "replicates", "search_particles")
_FOR_FITS = ("bounds", "starts", "search_particles", "resolution")
_FOR_CHAINS = ("priors", "pmcmc")


class EstimateRequest(EstimateKeys):
    """A key that is None takes its value from the others, in `settled`; with `resume`, from the earlier job."""

    @property
    def parameters(self) -> dict[str, Parameter]:
        if self.of_rates:
            return rates.parameters_of(self.settled())
        return {parameter.name: parameter for parameter in self.state_model.parameters}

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
