"""What the planner of an estimate job tells its tasks, apart from their tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from pricing.estimation import gaussian
from pricing.estimation.filters.particles import Proposal, Resampling
from pricing.estimation.parameters import Values
from pricing.estimation.priors import Law
from pricing.estimation.rates.model import PanelModel
from riskengine.sections import Section

FitMethod = Literal["none", "mle", "em", "pmcmc"]
Noise = Literal["common", "by_tenor"]


class Belief(Section):
    """The prior law of one parameter, by its mean and standard deviation."""

    law: Law = "normal"
    mean: float = Field(gt=-1e12, lt=1e12)
    sd: float = Field(gt=1e-12, lt=1e12)


class Chains(Section):
    """How many Markov chains are run, and how many iterations each warms up for and then keeps."""

    chains: int = Field(default=4, ge=2, le=256)
    warmup: int = Field(default=500, ge=0, le=1_000_000)
    draws: int = Field(default=1500, ge=10, le=1_000_000)


class Rolling(Section):
    """Windows that are fitted apart: the returns in each, and the days from one to the next."""

    window: int = Field(ge=1, le=1_000_000)
    step: int = Field(default=21, ge=1, le=1_000_000)


class Estimation(Section):
    """How every fit of a job is made. The fields are the job's keys of those names, with none left open."""

    model: str
    fit: FitMethod
    periods_per_year: float
    params: Values  # where the first search starts; with no fit, the values to filter at
    fixed: Values  # held, and not fitted
    bounds: dict[str, list[float]]  # each parameter's lowest and highest value
    rolling: Rolling | None
    particles: int
    ess_threshold: float  # the share of effective particles below which they are resampled
    seed: int


class PriceEstimation(Estimation):
    """The settings for a model of a series of closes."""

    filter: Literal["particle", "direct"] | gaussian.Method
    observation: str | None  # what a Kalman-type filter sees of each return; the others see the return itself
    resampling: Resampling
    proposal: Proposal
    search_particles: int  # in place of `particles`, for searches and chains
    resolution: float | None  # by which a search blurs the returns, or None for a share of their sd
    priors: dict[str, Belief]
    pmcmc: Chains
    resumable: bool  # whether the last day's particles are stored, for a later job to go on from


class PanelEstimation(Estimation):
    """The settings for a model of a panel of rates."""

    filter: str
    factors: int
    noise: Noise  # whether all tenors are observed with one noise, or each with its own
    conventions: str  # the name of the market that quotes the rates

    def panel_model(self, tenors: Sequence[str] = ()) -> PanelModel:
        """The model of a panel that has these tenors."""
        noisy = list(tenors) if self.noise == "by_tenor" else []
        return PanelModel(self.model, self.factors, 1 / self.periods_per_year, noisy)


@dataclass(frozen=True)
class Fit:
    """One fit of a job: a window of one series, at one point of the grid."""

    number: int  # counted from 1 within the job
    series: str
    start: int  # the window's first row within its series
    stop: int  # the row after its last
    shown_from: int  # the first row whose state is reported, as an earlier window may have given those before
    point: Values  # the parameters that the grid sets
    part: int = 0  # which of the fit's starts, chains or replicates a task is to take
