"""A job's `[conventions]`, by which its curve is built and its swaps are dated, and its `rate_model`."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import pydantic
from pydantic import AfterValidator, Field

from pricing.checks import out_of_range
from pricing.errors import unknown
from pricing.rates.catalogue import RATE_MODELS
from pricing.rates.conventions import FREQUENCIES, MARKETS, Conventions
from pricing.rates.dates import DAY_COUNT_NAMES, DAY_COUNTS, ROLLS, calendar
from pricing.rates.splines import Kind
from riskengine.sections import KeyFault, Section, number


def _one_of(what: str, known: Any) -> AfterValidator:
    def check(given: str) -> str:
        if (word := given.strip().lower()) not in known:
            raise ValueError(unknown(what, given, known))
        return word

    return AfterValidator(check)


def _calendar(name: str) -> str:
    calendar(name)
    return name


def _frequency(count: int) -> int:
    if count not in FREQUENCIES:
        raise ValueError(f"must be the payments in a year, one of {', '.join(map(str, FREQUENCIES))}, not {count}")
    return count


CalendarName = Annotated[str, Field(max_length=100), AfterValidator(_calendar)]
Tenor = Annotated[str, Field(pattern=r"^[1-9]\d{0,2}[DWMY]$")]
Frequency = Annotated[int, AfterValidator(_frequency)]
Share = Annotated[float, Field(ge=-1, le=1)]


class CurveSettings(Section):
    """What is not given is as the `market` has it."""

    market: Annotated[str, _one_of("market", MARKETS)] = "plain"
    calendar: CalendarName | None = None
    spot_lag: int | None = Field(default=None, ge=0, le=5)
    fixing_calendar: CalendarName | None = None
    roll: Annotated[str, _one_of("roll", ROLLS)] | None = None
    money_day_count: Annotated[str, _one_of("day count", DAY_COUNTS)] | None = None
    fixed_day_count: Annotated[str, _one_of("day count", DAY_COUNT_NAMES)] | None = None
    fixed_frequency: Frequency | None = None
    float_frequency: Frequency | None = None
    thirty_day_months: bool | None = None
    futures_volatility: float | None = Field(default=None, ge=0, le=0.1)
    futures_reversion: float | None = Field(default=None, ge=0, le=5)
    interpolation: Kind | None = None
    tension: float | None = Field(default=None, ge=-1, le=1000)
    bias: Share | None = None
    continuity: Share | None = None
    # Which of overlapping quotes are used. Swaps that end within the futures are then left out.
    last_deposit: Tenor | None = None
    futures: int | None = Field(default=None, ge=0, le=200)

    def settled(self) -> Conventions:
        given = self.model_dump(include=set(Conventions._fields), exclude_none=True)
        if self.interpolation == "tension":
            given.setdefault("tension", 1.0)
        return MARKETS[self.market]._replace(**given)

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        users = dict.fromkeys(("bias", "continuity"), ("kochanek_bartels",))
        for key, kinds in (users | {"tension": ("tension", "kochanek_bartels")}).items():
            if getattr(self, key) is not None and self.interpolation not in kinds:
                raise KeyFault(key, f"is for the interpolation {' or '.join(kinds)}")
        low, high = (0, 1000) if self.interpolation == "tension" else (-1, 1)
        if not low <= (self.tension or 0) <= high:
            raise KeyFault("tension", f"must be from {low} to {high} for {self.interpolation}")
        if self.futures_reversion and not self.futures_volatility:
            raise KeyFault("futures_reversion", "this needs futures_volatility")
        return self


def checked_model(given: dict[str, Any], fit: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """A model with its parameters; or with the job whose `fit` is to give them."""
    if (name := str(given.get("model", "")).strip().lower()) not in RATE_MODELS:
        raise KeyFault("model", unknown("model of rates", name, RATE_MODELS))
    if "fit" in given:
        if len(given) > 2 or not isinstance(given["fit"], str) or len(given["fit"]) > 64:
            raise KeyFault("fit", "must be the id of a calibrate job, in place of the parameters")
        return {"model": name, "fit": given["fit"]}
    model, values = RATE_MODELS[name], dict[str, Any](model=name)
    for key in (key for key in given if key not in ("model", *model.names)):
        raise KeyFault(key, unknown(f"parameter of {name}", key, model.names))
    for one in model.parameters:
        if (value := (fit or given).get(one.name)) is None:
            if one.default is None:
                raise KeyFault(one.name, f"{name} needs this parameter")
            continue
        values[one.name] = value = number(one.name, value)
        if not one.low <= value <= one.high:
            raise KeyFault(one.name, out_of_range(one, value))
        if abs(value) >= one.implausible and not fit:
            raise KeyFault(one.name, f"{value:g} looks like a percentage: {value:g}% is written {value / 100:g}")
    if model.fault and (cause := model.fault(model.completed(values))):
        raise KeyFault("model", cause)
    return values
