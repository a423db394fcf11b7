"""The keys of an estimate job, and the values that those which are left out take."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field

from pricing.estimation.filters.particles import Proposal, Resampling
from pricing.estimation.models import STATE_MODELS
from pricing.estimation.models.model import StateModel
from pricing.estimation.rates.model import PANEL_MODELS
from riskengine.sections import intervals, number, numbers
from scheduler.axes import nodes
from scheduler.request import JobId, Request
from workers.estimate.settings import Belief, Chains, FitMethod, Noise, PanelEstimation, PriceEstimation, Rolling

SECTIONS = ("params", "fixed", "grid", "bounds")  # the tables that name parameters
SEARCH_PARTICLES = {"fast": 256, "standard": 512, "high": 4096}
_RATE_DEFAULTS = {"factors": 3, "conventions": "plain", "filter": "unscented"}
RATE_PARTICLES, RATE_STARTS = 2000, 2


def _axes(given: dict[str, Any]) -> dict[str, Any]:
    return {name: [number(name, value) for value in nodes(name, axis)] for name, axis in given.items()}


class EstimateKeys(Request):
    """The keys of an estimate job, each checked on its own."""

    kind: Literal["estimate"]
    model: str | None = None
    filter: str | None = None
    fit: FitMethod | None = None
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
    noise: Noise | None = None
    conventions: str | None = None

    @property
    def of_rates(self) -> bool:
        """Whether the model is of a panel of rates, and not of closes."""
        return self.model in PANEL_MODELS

    @property
    def resumable(self) -> bool:
        """Whether a later job can go on from this one's last day."""
        return not (self.grid or self.rolling)

    @property
    def state_model(self) -> StateModel:
        """The model, if it is of closes."""
        return STATE_MODELS[str(self.model)]

    def _settled_for_rates(self) -> Self:
        named = (name for section in SECTIONS for name in getattr(self, section))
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
        """The same keys, with the usual value in place of each that was left open."""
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

    def for_prices(self) -> PriceEstimation:
        """The settings that the tasks need, if the model is of prices."""
        return PriceEstimation.model_validate(self.settled(), from_attributes=True)

    def for_rates(self) -> PanelEstimation:
        """The settings that the tasks need, if the model is of rates."""
        return PanelEstimation.model_validate(self.settled(), from_attributes=True)
