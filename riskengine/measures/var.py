"""Value at risk, expected shortfall, and their backtest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import AfterValidator, BeforeValidator, Field

from pricing.risk.measures import Coverage, coverage, tail_size, var_and_es
from riskengine.measures.measure import BOOK, CONFIDENCE, MISSING, MONEY, Sum
from riskengine.measures.pnl import BY_SCENARIO, PNL, BookGains
from riskengine.measures.tallies import Sums
from riskengine.scenarios import historical
from riskengine.scenarios.matrix import CASES
from riskengine.sections import Confidence, as_list, check_fields, without_repeats
from riskengine.tables import Table, Tables, count, date, number, text

USUAL_LEVELS = (0.975, 0.99)
MOST_LEVELS = 20
Levels = Annotated[
    Sequence[Confidence], BeforeValidator(as_list), AfterValidator(without_repeats), Field(max_length=MOST_LEVELS)
]

_VAR = number("var", meaning="Value at risk: the k-th largest loss. A loss is positive", unit=MONEY)
VAR = Table(
    "var",
    "A row for each book and level of confidence.",
    (
        BOOK,
        CONFIDENCE,
        _VAR,
        number("es", meaning="Expected shortfall: the mean of the k largest", unit=MONEY),
        MISSING,
    ),
)
SCENARIOS = Table("scenarios", "A row for each book and scenario of VaR.", (BOOK, CASES["date"], PNL, MISSING))
STRESSED_VAR = replace(VAR, name="stressed_var", meaning="A row for each book and level, in the stressed window.")
STRESSED_SCENARIOS = replace(
    SCENARIOS, name="stressed_scenarios", meaning="A row for each book and day of the stressed window."
)
BACKTEST = Table(
    "backtest",
    "A row for each book, level and day of the backtest.",
    (
        BOOK,
        CONFIDENCE,
        date("date", meaning="The day"),
        replace(_VAR, meaning="The one-day VaR of the window before that day"),
        replace(PNL, meaning="What today's positions gain in that day's move"),
        count("exception", meaning="1 if the loss is above the VaR, and else 0"),
        MISSING,
    ),
)
BACKTEST_TESTS = Table(
    "backtest_tests",
    "A row for each book and level of the backtest.",
    (
        BOOK,
        CONFIDENCE,
        count("days", meaning="How many days were replayed"),
        count("exceptions", meaning="On how many the loss was above the VaR"),
        number("expected", meaning="How many exceptions the confidence implies"),
        number("kupiec", meaning="The statistic that tests whether there are as many as that"),
        number("kupiec_p", meaning="Its p-value"),
        number(
            "independence", meaning="The statistic that tests whether one makes another on the next day more likely"
        ),
        number("independence_p", meaning="Its p-value"),
        number("christoffersen", meaning="The statistic that tests both"),
        number("christoffersen_p", meaning="Its p-value"),
        text("zone", meaning="Basel's zone for the count", words=("green", "yellow", "red")),
        MISSING,
    ),
)
TAIL = Table(
    "tail",
    "For each level, the scenarios that the whole portfolio's expected shortfall is the mean of, the worst first.",
    (CONFIDENCE, CASES["column"]),
)


@dataclass(frozen=True)
class AtLevels(Sum):
    """A measure of the losses in some scenarios, at one or more levels of `confidence` such as 0.99."""

    confidence: Levels = USUAL_LEVELS

    tallies = (BY_SCENARIO,)

    def __post_init__(self) -> None:
        check_fields(self)

    @property
    def _levels(self) -> pl.DataFrame:
        return pl.DataFrame({"confidence": self.confidence})

    def _var_and_scenarios(self, sums: Sums, name: str) -> Tables:
        if (days := sums.scenarios.in_set(name)).is_empty():
            return {}
        gains = BookGains(sums)
        var, es = var_and_es(gains.pnl(days), self.confidence)
        tables = gains.table(self._levels, gains.missing(days[:1]), var=var, es=es), gains.by_case(days)
        return {declared.name: table for declared, table in zip(self.tables, tables, strict=True)}


class ValueAtRisk(AtLevels):
    """Each book's VaR and expected shortfall, and its gain in each of their scenarios."""

    tables = (VAR, SCENARIOS)

    def added_up(self, sums: Sums) -> Tables:
        days = sums.scenarios.in_set(historical.VAR)
        worst_first = days.select("column")[np.argsort(BookGains(sums).pnl(days)[0], kind="stable")]
        tails = (worst_first[: tail_size(days.height, one)].with_columns(confidence=one) for one in self.confidence)
        return self._var_and_scenarios(sums, historical.VAR) | {TAIL.name: TAIL.conformed(pl.concat(tails))}


class StressedVar(AtLevels):
    """The same over the stressed window."""

    tables = (STRESSED_VAR, STRESSED_SCENARIOS)

    def added_up(self, sums: Sums) -> Tables:
        return self._var_and_scenarios(sums, historical.STRESSED_VAR)


class Backtest(AtLevels):
    """Each day's loss against the VaR of the days before it, and the tests of how often it was larger."""

    tables = (BACKTEST, BACKTEST_TESTS)

    def added_up(self, sums: Sums) -> Tables:
        if (days := sums.scenarios.in_set(historical.ACTUAL)).is_empty():
            return {}
        gains = BookGains(sums)
        var, missing = self._earlier_var(sums, gains, days.height), gains.missing(days[:1])
        pnl = np.broadcast_to(gains.pnl(days)[:, None], var.shape)
        exceptions = -pnl > var
        cells = self._levels.join(days.select("date"), how="cross", maintain_order="left_right")
        rows = [coverage(own, level) for book in exceptions for own, level in zip(book, self.confidence, strict=True)]
        tests = gains.table(self._levels, missing, known=var[:, :, 0])
        tests = tests.hstack(pl.DataFrame(rows, Coverage._fields, orient="row"))
        return {
            BACKTEST.name: gains.table(cells, missing, var=var, pnl=pnl, exception=exceptions.astype(float)),
            BACKTEST_TESTS.name: tests.with_columns(
                pl.when(pl.col("known").is_not_null()).then(pl.col(Coverage._fields))
            ),
        }

    def _earlier_var(self, sums: Sums, gains: BookGains, days: int) -> np.ndarray:
        """By book, level and day.

        A day's window is the days before it in one long replay, or a replay of its own.
        """
        sliding, apart = (sums.scenarios.in_set(name) for name in (historical.REPLAY, historical.REPLAYS))
        var = np.zeros((len(gains.books), len(self.confidence), days))
        for book, pnl in enumerate(gains.pnl(apart if apart.height else sliding)):
            windows = pnl.reshape(days, -1) if apart.height else sliding_window_view(pnl[:-1], len(pnl) - days)
            var[book] = var_and_es(windows, self.confidence)[0].T
        return var
