"""Each book's gain in every scenario, and the tables of the stress grid and the stress tests."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from riskengine.measures.measure import BOOK, MISSING, MONEY, Sum
from riskengine.measures.tallies import Sums, Tally
from riskengine.rows import Floats, floats
from riskengine.scenarios.matrix import CASES
from riskengine.scenarios.stresses import GRID, TESTS
from riskengine.tables import Table, Tables, number
from riskengine.valuation import Valuation

PNL = number("pnl", meaning="The gain in the scenario", unit=MONEY)
STRESS = Table(
    "stress",
    "A row for each book and scenario of the grid.",
    (BOOK, *(replace(CASES[name], unit="as a decimal") for name in ("spot_shift", "vol_shift")), PNL, MISSING),
)
STRESS_TESTS = Table("stress_tests", "A row for each book and named stress.", (BOOK, CASES["scenario"], PNL, MISSING))


def _by_scenario(valuation: Valuation) -> pl.DataFrame:
    def by_book(counts: np.ndarray) -> Floats:
        return np.bincount(valuation.book, counts, len(valuation.books)).astype(float)

    rows = pl.DataFrame({"book": valuation.books, "positions": by_book(valuation.is_ok | valuation.is_failed)})
    if not len(valuation.scenarios):
        return rows
    return rows.with_columns(left_out=np.column_stack(list(map(by_book, valuation.is_left_out.T))), pnl=valuation.pnl)


BY_SCENARIO = Tally("by_scenario", _by_scenario)


class BookGains:
    """The whole portfolio and then each book, with their gains in the scenarios."""

    def __init__(self, sums: Sums) -> None:
        tally, self._window_of = sums[BY_SCENARIO], sums.scenarios.window_of
        self.books, self._positions = tally["book"], floats(tally, "positions")
        self._pnl, self._left_out = (
            tally[name].to_numpy() if name in tally.columns else np.empty((tally.height, 0))
            for name in ("pnl", "left_out")
        )

    def pnl(self, cases: pl.DataFrame) -> Floats:
        """A row for each book, and a column for each of these cases."""
        return self._pnl[:, cases["column"].to_numpy()]

    def missing(self, cases: pl.DataFrame) -> Floats:
        """How many positions each book lacks in each of these cases."""
        return self._left_out[:, self._window_of[cases["column"].to_numpy()]]

    def table(self, labels: pl.DataFrame, missing: Floats, **figures: Floats) -> pl.DataFrame:
        """A row for each book and label. A book that lacks all its positions has no figures."""
        missing = np.broadcast_to(missing, (len(self.books), labels.height))
        is_known = pl.Series(((missing < self._positions[:, None]) | (missing == 0)).ravel())
        columns = {name: pl.when(is_known).then(pl.Series(values.ravel() + 0.0)) for name, values in figures.items()}
        table = self.books.to_frame().join(labels, how="cross", maintain_order="left_right")
        return table.with_columns(**columns, missing=missing.ravel())

    def by_case(self, cases: pl.DataFrame) -> pl.DataFrame:
        """A row for each book and case, with its gain."""
        return self.table(cases.drop("set", "column"), self.missing(cases), pnl=self.pnl(cases))


@dataclass(frozen=True)
class Stresses(Sum):
    """Each book's gain in the stress grid and in each stress test."""

    tables = (STRESS, STRESS_TESTS)
    tallies = (BY_SCENARIO,)

    def added_up(self, sums: Sums) -> Tables:
        gains, sets = BookGains(sums), {STRESS.name: GRID, STRESS_TESTS.name: TESTS}
        return {name: gains.by_case(sums.scenarios.in_set(cases)) for name, cases in sets.items()}
