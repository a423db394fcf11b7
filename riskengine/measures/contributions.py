"""Each position's part of the whole portfolio's expected shortfall: its mean loss on the portfolio's worst days."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from riskengine.calculation import Calculation
from riskengine.measures.measure import CONFIDENCE, MONEY, Listed, Listing, Measure, Study
from riskengine.measures.positions import BOOK_OF_A_POSITION, ID, UNDERLYING_OF_A_POSITION
from riskengine.measures.var import TAIL, ValueAtRisk
from riskengine.products.product import Product
from riskengine.revaluation import Revaluation
from riskengine.tables import Table, Tables, number
from riskengine.valuation import sizes

CONTRIBUTIONS = Table(
    "contributions",
    "A row for each level and position, the largest first.",
    (
        ID,
        BOOK_OF_A_POSITION,
        UNDERLYING_OF_A_POSITION,
        CONFIDENCE,
        number(
            "es", meaning="Its mean loss on the portfolio's k worst days. These add up to its shortfall", unit=MONEY
        ),
    ),
)


@dataclass(frozen=True, eq=False)
class TailLosses(Study):
    """Some positions in the portfolio's worst scenarios, which come worst first. Each level takes so many of them."""

    levels: tuple[tuple[float, int], ...]

    def run(self) -> Tables:
        return {"tail_losses": pl.concat(map(self._of, self.calculation.products()))}

    def _of(self, product: Product) -> pl.DataFrame:
        positions, losses = product.positions, np.full((len(self.levels), product.positions.height), np.nan)
        for block in Revaluation(product, self.calculation.scenarios):
            losses[:, block.rows] = [-block.gains[:, :count].mean(axis=1) for _, count in self.levels]
        with np.errstate(all="ignore"):  # a position that is too large has failed
            losses *= sizes(positions)
        return pl.concat(
            positions.select("id", confidence=confidence, es=pl.Series(es + 0.0, nan_to_null=True))
            for (confidence, _), es in zip(self.levels, losses, strict=True)
        )


@dataclass(frozen=True)
class Contributions(Listing):
    """Each position's part of the portfolio's expected shortfall, at the levels of `ValueAtRisk`."""

    tables = (CONTRIBUTIONS,)
    reads = (TAIL.name,)

    def needs(self) -> Sequence[Measure]:
        return (ValueAtRisk(),)

    def studies(self, calculation: Calculation, tables: Tables) -> Iterator[Study]:
        if (tail := tables[TAIL.name]).height:
            levels = tuple(tail.group_by("confidence", maintain_order=True).len().rows())
            scenarios, columns = calculation.scenarios, tail["column"].unique(maintain_order=True).to_numpy()
            is_exact = calculation.pricing.accuracy == "high"
            worst = scenarios.take(columns) if is_exact else scenarios.take_within_windows(columns)
            in_the_tail = replace(calculation, scenarios=worst, pricing=replace(calculation.pricing, greeks=False))
            yield from (TailLosses(part, levels) for part in in_the_tail.slices())

    @staticmethod
    def listed(rows: Listed) -> Tables:
        if "tail_losses" not in rows.studied:
            return {}
        table = rows.studied["tail_losses"].join(
            rows.positions.filter("in_var").select("id", "book", "underlying"), "id"
        )
        return {
            CONTRIBUTIONS.name: table.sort("confidence", "es", "id", descending=[False, True, False], nulls_last=True)
        }
