"""What a risk job asks for."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeVar, get_args

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field

from pricing.errors import unknown
from pricing.inputs import WORDS
from pricing.methods.simulation.settings import MOST_PATHS_TO_A_TARGET
from riskengine.sections import AsOf, Day, KeyFault, Section, Several, as_list, between
from scheduler.calibrate.request import Calibration, ModelName
from scheduler.curves import CurveSettings, checked_model
from scheduler.request import JobId, Request
from workers.risk.currencies import HOME
from workers.risk.moves import NODES

MOST_POSITIONS = 1_500_000
MOST_SHIFTS = 200
FEWEST_DAYS_TO_FIT = 30
ANY = "*"  # in a table by underlying: all that are not named
NEEDS_CURRENCY = 'this needs the currency of the report, like currency = "USD"'

T = TypeVar("T")


def _currency(code: str) -> str:
    if not (len(code) == 3 and code.isascii() and code.isalpha()):
        raise ValueError(f"{code!r:.20} is not a currency code like USD")
    if code == "GBp":
        raise ValueError("GBp would be taken for pounds: call pence GBX, and give that rate")
    return code.upper()


def for_any(given: Any) -> Any:
    return given if isinstance(given, dict) else {ANY: given}


def _for_currencies(given: Any) -> dict[str, Any]:
    return {code if code == ANY else _currency(str(code)): shift for code, shift in for_any(given).items()}


def _tables_by_currency(given: Any, alone: str = HOME) -> Any:
    """From one table, or a table for each currency."""
    if not isinstance(given, dict) or not all(isinstance(table, dict | Section) for table in given.values()):
        return {alone: given}
    return {code if code in (HOME, alone) else _currency(str(code)): table for code, table in given.items()}


def _at_nodes(shifts: dict[str, float]) -> dict[str, float]:
    shifts = {tenor.upper().replace("12M", "1Y"): shift for tenor, shift in shifts.items()}
    for tenor in (tenor for tenor in shifts if tenor not in NODES):
        raise KeyFault(tenor, f"must be one of the tenors {', '.join(NODES)}")
    return shifts


Currency = Annotated[str, AfterValidator(_currency)]
Label = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00]*$")]
SpotShift = Annotated[float, between(-1, 5, "a fall of 10% is -0.1")]
VolShift = Annotated[float, between(-2, 2, "a rise of 5 points is 0.05")]
RateShift = Annotated[float, between(-0.25, 0.25, "a rise of 100 basis points is 0.01")]
Twist = Annotated[dict[str, RateShift], Field(min_length=1), AfterValidator(_at_nodes)]
VolFactor = Annotated[float, between(-1, 5, "a rise by a quarter of itself is 0.25")]
Confidence = Annotated[float, between(0, 1, "99% is 0.99")]


class Stress(Section):
    spot: Several[SpotShift] = Field(default=[0.0], max_length=MOST_SHIFTS)
    vol: Several[VolShift] = Field(default=[0.0], max_length=MOST_SHIFTS)


class Dated(Section):
    model_config = pydantic.ConfigDict(serialize_by_alias=True)

    start: Day | None = Field(default=None, alias="from")
    end: Day | None = Field(default=None, alias="to")

    @pydantic.model_validator(mode="after")
    def _in_order(self) -> Self:
        if (self.start is None) != (self.end is None):
            raise ValueError("give both from and to, like from = 2008-09-12 and to = 2008-10-10")
        if self.start and self.end and self.start >= self.end:
            raise KeyFault("to", f"must be after {self.start}")
        return self


class StressTest(Dated):
    """Moves by underlying or currency, or else those of the histories between two dates."""

    spot: Annotated[dict[str, SpotShift], BeforeValidator(for_any)] = Field(default_factory=dict)
    vol: Annotated[dict[str, VolShift], BeforeValidator(for_any)] = Field(default_factory=dict)
    rate: Annotated[dict[str, RateShift], BeforeValidator(_for_currencies)] = Field(default_factory=dict)
    curve: Annotated[dict[str, Twist], BeforeValidator(lambda given: _tables_by_currency(given, ANY))] = Field(
        default_factory=dict
    )
    rate_vol: Annotated[dict[str, VolFactor], BeforeValidator(_for_currencies)] = Field(default_factory=dict)
    fx: Annotated[dict[str, SpotShift], BeforeValidator(_for_currencies)] = Field(default_factory=dict)

    @pydantic.model_validator(mode="after")
    def _one_kind(self) -> Self:
        if bool(self.start) == bool(self.spot or self.vol or self.rate or self.curve or self.rate_vol or self.fx):
            raise ValueError("give moves (spot, vol, rate, curve, rate_vol, fx) or dates (from, to), and not both")
        return self


class Var(Section):
    confidence: Several[Confidence] = Field(default=[0.975, 0.99], max_length=20)
    window: int = Field(default=500, ge=1, le=100_000)
    horizon: int = Field(default=1, ge=1, le=250)
    backtest: int = Field(default=0, ge=0, le=100_000)
    stressed: Dated | None = None
    vol_decay: float = Field(default=0.0, ge=0, le=1)
    method: Literal["plain", "filtered", "monte_carlo"] = "plain"
    dependence: Literal["gaussian_copula", "variance_gamma", "levy_mixture"] = "gaussian_copula"
    scenarios: int = Field(default=10_000, ge=100, le=1_000_000)
    model: Literal["log_variance", "heston", "vgsa", "nigsa"] = "log_variance"
    estimate: JobId | None = None

    @property
    def count(self) -> int:
        """Of the scenarios that VaR is taken over."""
        return self.scenarios if self.method == "monte_carlo" else self.window

    @property
    def days(self) -> int:
        """How many of the latest daily returns it needs."""
        return self.window + max(self.backtest, self.horizon - 1)

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.stressed and not self.stressed.start:
            raise KeyFault("stressed", "must be like { from = 2008-01-01, to = 2008-12-31 }")
        if self.method != "monte_carlo" and (self.dependence, self.scenarios) != ("gaussian_copula", 10_000):
            raise KeyFault(
                "scenarios" if self.scenarios != 10_000 else "dependence", 'this needs method = "monte_carlo"'
            )
        if self.method == "monte_carlo" and self.backtest:
            raise KeyFault("backtest", "is for the historical methods; a simulation would need a new fit for each day")
        if self.method == "monte_carlo" and self.window < FEWEST_DAYS_TO_FIT:
            raise KeyFault("window", f"a simulation needs at least {FEWEST_DAYS_TO_FIT} days to be fitted to")
        if self.method != "filtered" and (self.estimate or self.model != "log_variance"):
            raise KeyFault("estimate" if self.estimate else "model", 'this needs method = "filtered"')
        return self


Total = Literal["value", "delta", "gamma", "vega", "theta", "rho", "delta_cash"]
Loss = Literal["var", "es", "stressed_var", "stressed_es", "stress_loss"]


class Limit(Section):
    measure: Literal[Total, "dv01", Loss]
    name: Label | None = None
    book: Annotated[Label | Literal[""], Field(union_mode="left_to_right")] = ""
    underlying: Annotated[Label | Literal[""], Field(union_mode="left_to_right")] = ""
    confidence: Confidence | None = None
    min: float | None = None
    max: float | None = None
    size: float | None = Field(default=None, ge=0)

    @pydantic.model_validator(mode="after")
    def _bounded(self) -> Self:
        if (self.size is None) == (self.min is None and self.max is None):
            raise ValueError("give min, max or both; or size, for either sign")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise KeyFault("min", "is above max")
        if self.confidence and self.measure in (*get_args(Total), "dv01", "stress_loss"):
            raise KeyFault("confidence", f"{self.measure} has none")
        if self.measure in get_args(Loss) and self.max is None and (self.min or 0) < 0:
            raise KeyFault("min", f"a loss is positive, so this is written max = {-(self.min or 0):g}")
        if self.underlying and self.measure not in get_args(Total):
            raise KeyFault("underlying", f"{self.measure} is known by book, and not by underlying")
        return self


def _word_of(name: str) -> AfterValidator:
    def known(word: str) -> str:
        if word not in WORDS[name]:
            raise ValueError(unknown(name, word, WORDS[name]))
        return word

    return AfterValidator(known)


class Simulation(Section):
    """For the positions that are simulated; with `all`, every option is."""

    all: bool = False
    paths: int | None = Field(default=None, ge=1, le=MOST_PATHS_TO_A_TARGET)
    target_error: float | None = Field(default=None, gt=0, le=1e15)
    steps: int | None = Field(default=None, ge=1, le=100_000)
    sampling: Annotated[str, _word_of("sampling")] | None = None
    scheme: Annotated[str, _word_of("scheme")] | None = None
    reduction: Annotated[str, _word_of("reduction")] | None = None


class Close(Request):
    """All that one day's prices depend on, beyond its tables."""

    kind: Literal["risk"]
    as_of: AsOf
    currency: Currency | None = None
    models: dict[str, ModelName] = Field(default_factory=dict)  # by underlying, to be fitted to its quotes
    calibration: Calibration = Calibration.model_construct()
    fit: JobId | None = None  # an earlier job, whose fits are taken as they are
    fitted_americans: Literal["model_vol", "grid"] = "model_vol"
    simulation: Simulation = Simulation.model_construct()
    compare: list[ModelName] = Field(default_factory=list, max_length=20)  # each is fitted, and values the book
    conventions: Annotated[dict[str, CurveSettings], BeforeValidator(_tables_by_currency)] = Field(default_factory=dict)
    rate_model: Annotated[
        dict[str, Annotated[dict[str, Any], AfterValidator(checked_model)]], BeforeValidator(_tables_by_currency)
    ] = Field(default_factory=dict)

    def of_currency(self, tables: Mapping[str, T], code: str) -> T | None:
        return tables.get(code) or tables.get(code or self.currency or HOME)

    @pydantic.model_validator(mode="after")
    def _names_its_currency(self) -> Self:
        for key in ("conventions", "rate_model"):
            if any(getattr(self, key)) and not self.currency:
                raise KeyFault(key, NEEDS_CURRENCY)
        return self


class RiskRequest(Close):
    stress: Stress | None = None
    stress_tests: dict[Label, StressTest] = Field(default_factory=dict, max_length=MOST_SHIFTS)
    var: Var | None = None
    limits: Annotated[list[Limit], BeforeValidator(as_list)] = Field(default_factory=list, max_length=1000)
    allow_large_values: bool = False
    previous: JobId | None = None
    previous_close: Close | None = None  # in place of that id, beside tables whose names begin with previous_

    @property
    def episodes(self) -> dict[str, StressTest]:
        return {name: test for name, test in self.stress_tests.items() if test.start}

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

    def check_limits(self) -> None:
        var = self.var
        has: dict[str, object] = {"var": var, "es": var, "stress_loss": self.stress or self.stress_tests}
        has |= dict.fromkeys(("stressed_var", "stressed_es"), var and var.stressed)
        for limit in self.limits:
            if not has.get(limit.measure, True):
                raise KeyFault("limits", f"there is a limit on {limit.measure}, which this job does not work out")
            if limit.confidence and not (var and limit.confidence in var.confidence):
                raise KeyFault("limits", f"a limit has the confidence {limit.confidence}, which is not under [var]")
