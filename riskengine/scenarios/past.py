"""The past moves of factors, and the three tables in which a job keeps them."""

from dataclasses import dataclass
from typing import Self

import polars as pl

from riskengine.scenarios.factors import Kind
from riskengine.tables import Table, Tables, date, text

RECENT, STRESSED, TEST = "recent", "stressed", "test "  # periods; the last is followed by the test's name
MOST_RATIO = 1e6  # by which a spot or a currency can move in a scenario, up or down
LARGEST_SHIFT = 10  # of a volatility or a rate

DATES = Table(
    "dates",
    "A row for each past move.",
    (
        date("date", meaning="The day on which the move ended", required=True),
        text("period", meaning='What it is for: "recent" if empty, "stressed", or "test " and the name of a test'),
    ),
)
PAST_TABLES = ("returns", "other_moves", DATES.name)


@dataclass(frozen=True, eq=False)
class PastMoves:
    """`moves` has kind, name and t of each factor, and its moves. `dates` has the date and the period of each move.

    A factor's moves are NaN throughout a period for which it has no history. `kinds` have histories, even if no factor
    of theirs was needed, and so are never taken to stand still.
    """

    moves: pl.DataFrame
    dates: pl.DataFrame
    kinds: tuple[Kind, ...] = ()

    @classmethod
    def of(cls, tables: Tables, currency: str) -> Self:
        """From a job's tables. A currency with no name there is that of the report."""
        moves = tables["returns"].select(
            kind=pl.lit("spot"), name="underlying", t=pl.lit(None, pl.Float64), moves="factors"
        )
        if "other_moves" in tables:
            name = pl.when(pl.col("name") == "").then(pl.lit(currency)).otherwise("name")
            moves = pl.concat([moves, tables["other_moves"].with_columns(name=name).select(moves.columns)])
        return cls(moves, DATES.conformed(tables[DATES.name]).with_columns(pl.col("period").fill_null(RECENT)))

    def tables(self) -> Tables:
        """`returns` has the moves of spots, and `other_moves` those of any other factors."""
        spots, others = self.moves.filter(kind="spot"), self.moves.filter(pl.col("kind") != "spot")
        tables = {"returns": spots.select(underlying="name", factors="moves"), DATES.name: self.dates}
        return tables | ({"other_moves": others} if others.height else {})
