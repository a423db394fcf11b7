"""What the planner of a calibration tells its tasks, apart from their tables."""

import datetime as dt
from dataclasses import dataclass

from pydantic import Field

from pricing.batch import Accuracy
from pricing.calibration.objective import Measure, Weights
from pricing.calibration.optimisers import Optimiser
from pricing.calibration.rate_targets import Clock
from pricing.rates.constructions import Construction
from pricing.rates.conventions import Conventions
from riskengine.sections import Section

QUOTES = "quotes"  # as the source of a local volatility, in place of a model


class QuoteFilters(Section):
    """Limits on the quotes that are fitted. One that is not given is as `select` has it."""

    min_days: float | None = Field(default=None, ge=0)
    max_days: float | None = Field(default=None, gt=0)
    min_price: float | None = Field(default=None, ge=0)
    max_spread: float | None = Field(default=None, gt=0, le=2)
    min_delta: float | None = Field(default=None, ge=0, lt=0.5)


@dataclass(frozen=True)
class RateSettings:
    """How a job on rates builds its curve, and how its models are fitted to rates and options."""

    as_of: dt.date
    conventions: Conventions
    construction: Construction
    clock: Clock  # the day count by which the models measure time
    fit_rates: bool  # whether the curve's own quotes are fitted, beside any options
    option_weight: float  # of an option's error, against a rate's


@dataclass(frozen=True)
class Fitting:
    """What all the fits of a job minimise, and how they search. The fields are the job's keys of those names."""

    objective: Measure
    weights: Weights
    power: float
    regularisation: float
    feller: bool
    optimiser: Optimiser
    method: str
    accuracy: Accuracy
    seed: int
    rates: RateSettings | None = None  # if the models are of rates


@dataclass(frozen=True)
class Given:
    """What a job says of one model's parameters, each by its name."""

    params: dict[str, float]  # where the first search starts
    fixed: dict[str, float]  # held, and not fitted
    bounds: dict[str, list[float]]  # the lowest and the highest value
    prior: dict[str, float]  # what the fit is pulled towards


@dataclass(frozen=True)
class SurfaceRecipe:
    """How a surface of local volatility or leverage is built, once some parameters have been fitted."""

    model: str  # local_vol or slv
    source: str  # of the local volatility: QUOTES, or the name of a model
    mixing: float  # the share of the fitted sigma that slv keeps


@dataclass(frozen=True)
class Fit:
    """One model, to be fitted to the quotes of one underlying or of one of its expiries."""

    number: int  # counted from 1 within the job
    underlying: str
    model: str  # whose parameters are searched for
    given: Given
    surface: SurfaceRecipe | None  # if the job asks for a surface that is built on those parameters
    t: float | None  # the years to its one expiry, or None if it takes all
    expiries: int  # how many it has, and how many quotes: these size its tasks
    quotes: int
    error: str | None  # why its quotes cannot be fitted


@dataclass(frozen=True)
class Search:
    """One search for the parameters of a fit."""

    fit: Fit
    budget: int  # evaluations between checkpoints
    start: int = 0  # which of the fit's starting points it takes
