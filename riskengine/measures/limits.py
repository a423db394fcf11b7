"""A portfolio's figures against its limits, breaches first."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self, get_args

import polars as pl
import pydantic
from pydantic import BeforeValidator, Field

from riskengine.calculation import Calculation
from riskengine.measures.dv01 import DV01, Dv01
from riskengine.measures.measure import BOOK, CONFIDENCE, MISSING, Measure, Sum
from riskengine.measures.pnl import STRESS, STRESS_TESTS, Stresses
from riskengine.measures.tallies import Sums
from riskengine.measures.totals import TOTALS, UNDERLYING, Totals
from riskengine.measures.var import MOST_LEVELS, STRESSED_VAR, USUAL_LEVELS, VAR, StressedVar, ValueAtRisk
from riskengine.names import Named
from riskengine.portfolio import ALL
from riskengine.scenarios import historical
from riskengine.scenarios.stresses import GRID, TESTS
from riskengine.sections import ANY, Confidence, KeyFault, Label, Section, as_list, check_fields
from riskengine.tables import Table, Tables, number, text

Total = Literal["value", "delta", "gamma", "vega", "theta", "rho", "delta_cash"]
Loss = Literal["var", "es", "stressed_var", "stressed_es", "stress_loss"]
STATUSES = ("breach", "unknown", "ok")

LIMITS = Table(
    "limits",
    "A row for each limit, and each book or underlying that it is on.",
    (
        text("status", meaning="It is unknown if the figure is within the limit but lacks positions", words=STATUSES),
        text("name", meaning="The limit's name, if it has one"),
        text("measure", meaning="What is limited"),
        BOOK,
        UNDERLYING,
        replace(CONFIDENCE, meaning="The level of a VaR or an expected shortfall"),
        number("value", meaning="The figure"),
        number("min", meaning="The least that is allowed"),
        number("max", meaning="The most that is allowed"),
        number("usage", meaning="The figure over the bound on its side"),
        MISSING,
    ),
)
# The sets of scenarios that a loss is taken over.
_SETS = dict.fromkeys(("var", "es"), (historical.VAR,)) | {"stress_loss": (GRID, TESTS)}
_SETS |= dict.fromkeys(("stressed_var", "stressed_es"), (historical.STRESSED_VAR,))


class Limit(Section):
    """Bounds on one figure: of the whole portfolio, of one book or underlying, or with "*" of each."""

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

    def check(self, sets: Collection[str], levels: Collection[float]) -> None:
        """Refuse it if its figure does not follow from these sets of scenarios and these levels of confidence."""
        if self.measure in _SETS and set(_SETS[self.measure]).isdisjoint(sets):
            raise KeyFault("limits", f"there is a limit on {self.measure}, which this job does not work out")
        if self.confidence and self.confidence not in levels:
            cause = f"a limit has the confidence {self.confidence}, which is not under [var] or in the measures"
            raise KeyFault("limits", cause)


LimitList = Annotated[list[Limit], BeforeValidator(as_list), Field(max_length=1000)]


@dataclass(frozen=True)
class Limits(Sum):
    """The figures that these limits are on. Each limit is a `Limit`, or a dictionary of its keys."""

    limits: LimitList

    tables = (LIMITS,)

    def __post_init__(self) -> None:
        check_fields(self)

    def needs(self) -> Sequence[Measure]:
        return (
            Totals(),
            Dv01(),
            Stresses(),
            ValueAtRisk(self._levels(historical.VAR)),
            StressedVar(self._levels(historical.STRESSED_VAR)),
        )

    def _levels(self, name: str) -> Sequence[float]:
        """Those of the limits on one set of scenarios. A limit that states none asks for the highest usual one."""
        levels = {one.confidence or max(USUAL_LEVELS) for one in self.limits if _SETS.get(one.measure) == (name,)}
        return USUAL_LEVELS if levels <= set(USUAL_LEVELS) else sorted(levels)[-MOST_LEVELS:]

    def named(self) -> Sequence[Named]:
        return [Named("a limit", kind, getattr(one, kind)) for one in self.limits for kind in ("book", "underlying")]

    def check(self, calculation: Calculation, measures: Sequence[Measure]) -> None:
        for limit in self.limits:
            kind = StressedVar if limit.measure.startswith("stressed_") else ValueAtRisk
            levels = [level for one in measures if isinstance(one, kind) for level in one.confidence]
            limit.check(calculation.scenarios.cases["set"].unique().to_list(), levels)

    def added_up(self, sums: Sums) -> Tables:
        table = pl.DataFrame([row for limit in self.limits for row in _rows(limit, sums.tables)], LIMITS.schema)
        order = pl.col("status").cast(pl.Enum(STATUSES)), -pl.col("usage")
        return {LIMITS.name: table.sort(order, nulls_last=True, maintain_order=True)}


def _rows(limit: Limit, tables: Tables) -> Iterator[dict[str, object]]:
    low, high = (limit.min, limit.max) if limit.size is None else (-limit.size, limit.size)
    wanted = {"book": limit.book, "underlying": limit.underlying}
    chosen = (pl.col(key) != ALL if name == ANY else pl.col(key) == name for key, name in wanted.items())
    for figure in _figures(limit, tables).filter(*chosen).to_dicts() or [wanted | {"value": None, "missing": 0}]:
        status, usage = "unknown", None
        if (value := figure["value"]) is not None:
            is_breached = (low is not None and value < low) or (high is not None and value > high)
            status = "breach" if is_breached else "unknown" if figure["missing"] else "ok"
            bound = high if value >= 0 else low
            usage = value / bound if bound and value * bound >= 0 else None
        bounds = {"min": low, "max": high, "usage": usage}
        yield figure | {"status": status, "name": limit.name, "measure": limit.measure} | bounds


def _figures(limit: Limit, tables: Tables) -> pl.DataFrame:
    """book, underlying, value and missing, and any confidence, of every figure of the limit's measure."""
    measure, missing, of_any = limit.measure, pl.col("missing"), pl.lit(ALL).alias("underlying")
    if measure in TOTALS:
        return tables[TOTALS.name].select("book", "underlying", "missing", value=measure)
    if measure == "dv01":
        by_book = tables[DV01.name].group_by("book", maintain_order=True)
        value = pl.when(pl.col("dv01").count() > 0).then(pl.col("dv01").sum())
        return by_book.agg(missing.filter(pl.col("currency").is_first_distinct()).sum(), of_any, value=value)
    if measure == "stress_loss":
        stresses = pl.concat(tables[one.name].select("book", "pnl", "missing") for one in (STRESS, STRESS_TESTS))
        return stresses.group_by("book", maintain_order=True).agg(
            missing.max(), of_any, value=0.0 - pl.col("pnl").min()
        )
    levels = tables[(STRESSED_VAR if measure.startswith("stressed_") else VAR).name]
    levels = levels.filter(confidence=limit.confidence or levels["confidence"].max())
    return levels.select("book", of_any, "missing", "confidence", value=measure.removeprefix("stressed_"))
