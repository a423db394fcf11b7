"""What users may ask of scenarios: a stress grid, named stresses, and the windows of VaR."""

from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field

from riskengine.market.curves import NODES
from riskengine.sections import ANY, Day, KeyFault, Section, Several, between, currency_code, tables_by_currency

MOST_SHIFTS = 200
FEWEST_DAYS_TO_FIT = 30


def _for_any(given: Any) -> Any:
    return given if isinstance(given, dict) else {ANY: given}


def _for_currencies(given: Any) -> dict[str, Any]:
    return {code if code == ANY else currency_code(str(code)): shift for code, shift in _for_any(given).items()}


def _at_nodes(shifts: dict[str, float]) -> dict[str, float]:
    shifts = {tenor.upper().replace("12M", "1Y"): shift for tenor, shift in shifts.items()}
    for tenor in (tenor for tenor in shifts if tenor not in NODES):
        raise KeyFault(tenor, f"must be one of the tenors {', '.join(NODES)}")
    return shifts


SpotShift = Annotated[float, between(-1, 5, "a fall of 10% is -0.1")]
VolShift = Annotated[float, between(-2, 2, "a rise of 5 points is 0.05")]
RateShift = Annotated[float, between(-0.25, 0.25, "a rise of 100 basis points is 0.01")]
Twist = Annotated[dict[str, RateShift], Field(min_length=1), AfterValidator(_at_nodes)]
VolFactor = Annotated[float, between(-1, 5, "a rise by a quarter of itself is 0.25")]


class Stress(Section):
    """A grid of scenarios: each relative move of every spot, with each move of every volatility."""

    spot: Several[SpotShift] = Field(default=[0.0], max_length=MOST_SHIFTS)
    vol: Several[VolShift] = Field(default=[0.0], max_length=MOST_SHIFTS)


class Dated(Section):
    """A stretch of history, from one date to another."""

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
    """One scenario: moves by underlying or currency, or else those of the histories between two dates."""

    spot: Annotated[dict[str, SpotShift], BeforeValidator(_for_any)] = Field(default_factory=dict)
    vol: Annotated[dict[str, VolShift], BeforeValidator(_for_any)] = Field(default_factory=dict)
    rate: Annotated[dict[str, RateShift], BeforeValidator(_for_currencies)] = Field(default_factory=dict)
    curve: Annotated[dict[str, Twist], BeforeValidator(lambda given: tables_by_currency(given, ANY))] = Field(
        default_factory=dict
    )
    rate_vol: Annotated[dict[str, VolFactor], BeforeValidator(_for_currencies)] = Field(default_factory=dict)
    fx: Annotated[dict[str, SpotShift], BeforeValidator(_for_currencies)] = Field(default_factory=dict)

    @pydantic.model_validator(mode="after")
    def _one_kind(self) -> Self:
        if bool(self.start) == bool(self.spot or self.vol or self.rate or self.curve or self.rate_vol or self.fx):
            raise ValueError("give moves (spot, vol, rate, curve, rate_vol, fx) or dates (from, to), and not both")
        return self


class Windows(Section):
    """The past days that VaR, stressed VaR and the backtest are taken over, and how their moves become scenarios."""

    window: int = Field(default=500, ge=1, le=100_000)
    horizon: int = Field(default=1, ge=1, le=250)
    backtest: int = Field(default=0, ge=0, le=100_000)
    stressed: Dated | None = None
    vol_decay: float = Field(default=0.0, ge=0, le=1)
    method: Literal["plain", "filtered", "monte_carlo"] = "plain"
    dependence: Literal["gaussian_copula", "variance_gamma", "levy_mixture"] = "gaussian_copula"
    scenarios: int = Field(default=10_000, ge=100, le=1_000_000)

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
        return self
