"""How far each position's value, and the portfolio's, depends on the model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import polars as pl

from riskengine.calculation import Calculation
from riskengine.market.snapshot import Market
from riskengine.market.tables import UNDERLYINGS
from riskengine.measures.measure import MISSING, MONEY, Listed, Listing, Measure, Study
from riskengine.measures.positions import ID, POSITIONS
from riskengine.portfolio import ALL
from riskengine.scenarios.matrix import Scenarios
from riskengine.sections import KeyFault
from riskengine.tables import Table, Tables, count, number, text
from riskengine.valuation import Valuation

MODEL_VALUES = Table(
    "model_values",
    "A row for each position and compared model.",
    (
        ID,
        text("model", meaning="The compared model"),
        *(replace(POSITIONS[name], sparse=False) for name in ("status", "error", "method", "price", "stderr", "value")),
    ),
)
MODEL_RISK = Table(
    "model_risk",
    "A row for each position that models are compared on, after one for all that every model values.",
    (
        replace(ID, meaning="The position. An empty one stands for all that every model values"),
        number("low", meaning="The least of its values", unit=MONEY),
        number("high", meaning="The largest", unit=MONEY),
        number("range", meaning="The gap between the two", unit=MONEY),
        text("low_model", meaning="The model that gives the least"),
        text("high_model", meaning="The model that gives the largest"),
        count("models", meaning="How many models value it"),
        replace(MISSING, meaning="How many models fail on it; in the first row, how many positions that row lacks"),
    ),
)


@dataclass(frozen=True, eq=False)
class UnderAModel(Study):
    """Some positions' values in the market of one compared model."""

    model: str

    def run(self) -> Tables:
        parts = (Valuation(product, self.calculation.scenarios).rows for product in self.calculation.products())
        return {
            "compared": pl.concat(MODEL_VALUES.conformed(rows.with_columns(model=pl.lit(self.model))) for rows in parts)
        }


@dataclass(frozen=True, eq=False)
class ModelRisk(Listing):
    """The range of values across `markets`, each named for its model, of the positions on their underlyings."""

    markets: Mapping[str, Market]

    tables = (MODEL_RISK, MODEL_VALUES)

    def check(self, calculation: Calculation, measures: Sequence[Measure]) -> None:
        today, held = (
            calculation.market,
            calculation.portfolio.positions.select("underlying").unique().sort("underlying"),
        )
        for model, market in self.markets.items():
            if market.as_of != today.as_of:
                raise KeyFault("ModelRisk", f"the market {model!r} is as of {market.as_of}, and not {today.as_of}")
            if market.currency != today.currency:
                its, ours = (one.currency or "no currency" for one in (market, today))
                raise KeyFault("ModelRisk", f"the market {model!r} reports in {its}, and not in {ours}")
            compared = held.join(market[UNDERLYINGS], "underlying", "semi", maintain_order="left")
            codes = (one.with_currencies(compared)["currency"] for one in (market, today))
            for name, its, ours in zip(compared["underlying"], *codes, strict=True):
                if its != ours:
                    raise KeyFault("ModelRisk", f"the market {model!r} has {name} in {its}, and not in {ours}")

    def studies(self, calculation: Calculation, tables: Tables) -> Iterator[Study]:
        pricing, portfolio = replace(calculation.pricing, greeks=False), calculation.portfolio
        for model, market in self.markets.items():
            held = (
                portfolio.needs(market.as_of).filter(~pl.col("curve")).join(market[UNDERLYINGS], "underlying", "semi")
            )
            compared = portfolio.positions.join(
                held, on=("underlying", "instrument"), how="semi", maintain_order="left"
            )
            under_model = Calculation(replace(portfolio, positions=compared), market, Scenarios.none(), pricing)
            yield from (UnderAModel(part, model) for part in under_model.slices())

    @staticmethod
    def listed(rows: Listed) -> Tables:
        if "compared" not in rows.studied:
            return {}
        values = rows.positions.select("id").join(rows.studied["compared"], on="id", maintain_order="left_right")
        value, by_all = pl.col("value"), pl.col("by_all")
        marked = values.with_columns(
            by_all=value.is_not_null().all().over("id"), missing=value.is_null().sum().over("id")
        )
        wholes = marked.group_by("model", maintain_order=True).agg(
            id=pl.lit(ALL), value=pl.when(by_all.any()).then(value.filter(by_all).sum()), missing=(~by_all).sum()
        )
        ranges = (
            pl.concat([wholes, marked.select(wholes.columns)], how="vertical_relaxed")
            .group_by("id", maintain_order=True)
            .agg(
                low=value.min(),
                high=value.max(),
                range=value.max() - value.min(),
                low_model=pl.col("model").filter(value == value.min()).first(),
                high_model=pl.col("model").filter(value == value.max()).first(),
                models=value.count(),
                missing=pl.col("missing").first(),
            )
        )
        return {MODEL_VALUES.name: values, MODEL_RISK.name: ranges}
