"""What a risk job asks for."""

from collections.abc import Iterable, Iterator
from typing import Annotated, Any, Literal, Self

import polars as pl
import pydantic
from pydantic import AfterValidator, BeforeValidator, Field

from riskengine.market.snapshot import Market
from riskengine.market.tables import CONVENTIONS, RATE_MODELS
from riskengine.measures import Limits, usual
from riskengine.measures.limits import LimitList
from riskengine.measures.measure import Measure
from riskengine.measures.var import USUAL_LEVELS, Levels
from riskengine.names import Named
from riskengine.portfolio import MARKET_INPUTS
from riskengine.products.settings import FittedAmericans, Pricing, Simulation
from riskengine.scenarios import historical
from riskengine.scenarios.request import ScenarioRequest
from riskengine.scenarios.settings import MOST_SHIFTS, Stress, StressTest, Windows
from riskengine.scenarios.stresses import GRID, TESTS
from riskengine.sections import ANY, NEEDS_CURRENCY, AsOf, Currency, KeyFault, Label, Section, tables_by_currency
from riskengine.tables import Tables
from scheduler.calibrate.request import Calibration, ModelName
from scheduler.curves import CurveSettings, checked_model
from scheduler.request import JobId, Request

MOST_POSITIONS = 1_500_000


class Var(Windows):
    """A job's `[var]`: its windows, its levels of confidence, and the filter that rescales its returns."""

    confidence: Levels = Field(default=list(USUAL_LEVELS))
    model: Literal["log_variance", "heston", "vgsa", "nigsa"] = "log_variance"
    estimate: JobId | None = None

    @property
    def runs_a_filter(self) -> bool:
        """Whether the job itself must filter its underlyings' closes."""
        return self.method == "filtered" and not self.estimate

    @pydantic.model_validator(mode="after")
    def _is_filtered(self) -> Self:
        if self.method != "filtered" and (self.estimate or self.model != "log_variance"):
            raise KeyFault("estimate" if self.estimate else "model", 'this needs method = "filtered"')
        return self


class OfADay(Section):
    """The date of a close, and the currency of its report."""

    as_of: AsOf
    currency: Currency | None = None


class MarketSettings(OfADay):
    """All that a market is made of, beyond its tables. A table of settings that names no currency is the report's."""

    conventions: Annotated[dict[str, CurveSettings], BeforeValidator(tables_by_currency)] = Field(default_factory=dict)
    rate_model: Annotated[
        dict[str, Annotated[dict[str, Any], AfterValidator(checked_model)]], BeforeValidator(tables_by_currency)
    ] = Field(default_factory=dict)

    def curve_settings(self, currency: str) -> CurveSettings | None:
        """The conventions that are given for a currency."""
        return self.conventions.get(currency) or (
            None if currency != (self.currency or "") else self.conventions.get("")
        )

    def market_of(self, tables: Tables) -> Market:
        """The market of these settings, and of those of the tables that are a market's."""
        conventions = [{"currency": code, **given.settled()._asdict()} for code, given in self.conventions.items()]
        derived = {
            CONVENTIONS.name: pl.DataFrame(conventions, CONVENTIONS.schema),
            RATE_MODELS.name: pl.DataFrame(list(self._parameters()), RATE_MODELS.schema, orient="row"),
        }
        given = {table.name: tables[table.name] for table in MARKET_INPUTS if table.name in tables}
        return Market.of(self.as_of, self.currency, given | {name: one for name, one in derived.items() if one.height})

    def named(self, converted: Iterable[str]) -> list[Named]:
        """The currencies that these settings name, and the underlyings that are `converted` from another currency."""
        named = [Named(key, "currency", code) for key in ("conventions", "rate_model") for code in getattr(self, key)]
        return named + [Named("currencies", "underlying", name) for name in converted]

    def _parameters(self) -> Iterator[tuple[str, str, str, float]]:
        for code, given in self.rate_model.items():
            yield from (
                (code, given["model"], name, one) for name, one in given.items() if name not in ("model", "fit")
            )

    @pydantic.model_validator(mode="after")
    def _names_its_currency(self) -> Self:
        for key in ("conventions", "rate_model"):
            if any(getattr(self, key)) and not self.currency:
                raise KeyFault(key, NEEDS_CURRENCY)
        return self


class ScenarioSettings(OfADay):
    """The stresses and the VaR that are asked for."""

    stress: Stress | None = None
    stress_tests: dict[Label, StressTest] = Field(default_factory=dict, max_length=MOST_SHIFTS)
    var: Var | None = None

    @property
    def episodes(self) -> dict[str, StressTest]:
        """The stress tests that replay the move between two dates."""
        return {name: test for name, test in self.stress_tests.items() if test.start}

    def scenario_request(self, seed: int) -> ScenarioRequest:
        """The same, as the engine takes it."""
        return ScenarioRequest(self.stress, self.stress_tests, self.var, self.currency or "", seed)

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        periods = {f"stress_tests.{name}": test for name, test in self.episodes.items()}
        for key, period in (periods | ({"var.stressed": self.var.stressed} if self.var else {})).items():
            if period and period.end and period.end > self.as_of:
                raise KeyFault(key, f"ends after as_of, which is {self.as_of}")
        for name, test in self.stress_tests.items():
            if not self.currency and {*test.fx, *test.rate, *test.curve, *test.rate_vol} - {ANY}:
                raise KeyFault(f"stress_tests.{name}", NEEDS_CURRENCY)
        return self


class Close(MarketSettings, Request):
    """All that one day's prices depend on, beyond its tables."""

    kind: Literal["risk"]
    models: dict[str, ModelName] = Field(default_factory=dict)  # by underlying, to be fitted to its quotes
    calibration: Calibration = Calibration.model_construct()
    fit: JobId | None = None  # an earlier job, whose fits are taken as they are
    fitted_americans: FittedAmericans = "model_vol"
    simulation: Simulation = Simulation.model_construct()
    compare: list[ModelName] = Field(default_factory=list, max_length=20)  # each is fitted, and values the book

    @property
    def pricing(self) -> Pricing:
        """Its choices of method."""
        return Pricing(self.accuracy, self.seed, self.fitted_americans, self.simulation)


class RiskRequest(ScenarioSettings, Close):
    """The keys of a risk job, without the names of its files."""

    limits: LimitList = Field(default_factory=list)
    allow_large_values: bool = False
    previous: JobId | None = None
    previous_close: Close | None = None  # in place of that id, beside tables whose names begin with previous_

    @property
    def measures(self) -> list[Measure]:
        """Those that need no other market than today's."""
        return [*usual(self.var.confidence if self.var else USUAL_LEVELS), Limits(self.limits)]

    def check_limits(self) -> None:
        """Refuse a limit on a figure that the job does not work out."""
        var = self.var
        sets = {
            GRID: self.stress,
            TESTS: self.stress_tests,
            historical.VAR: var,
            historical.STRESSED_VAR: var and var.stressed,
        }
        for limit in self.limits:
            limit.check([name for name, is_asked in sets.items() if is_asked], var.confidence if var else ())
