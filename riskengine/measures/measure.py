"""The two kinds of measure, which turn values and gains into tables.

A `Sum` is made of tallies, which are added up slice by slice and never hold a position. A `Listing` has a row for each
position, and may first need further passes over the portfolio: its studies.
"""

import abc
import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import polars as pl

from riskengine.calculation import Calculation
from riskengine.measures.tallies import Sums, Tally
from riskengine.names import Named
from riskengine.tables import Table, Tables, count, number, text

BOOK = text("book", meaning="The book. An empty one stands for the whole portfolio")
MISSING = count("missing", meaning="How many positions the figure lacks. It is empty if it lacks all of them")
CONFIDENCE = number("confidence", meaning="The level of confidence", unit="as a decimal")
MONEY = "money"  # the unit of an amount in the currency of the report


class Measure:
    """What fills some declared tables."""

    tables: ClassVar[tuple[Table, ...]]

    def needs(self) -> Sequence["Measure"]:
        """The measures whose tables it reads. Each is added to a calculation that has none of its kind."""
        return ()

    def named(self) -> Sequence[Named]:
        """The books and underlyings that its settings name. One that is not held gets a warning."""
        return ()

    def check(self, calculation: Calculation, measures: Sequence["Measure"]) -> None:
        """Raise ValueError if it cannot be worked out in this calculation, beside these measures."""


@dataclass(frozen=True)
class Sum(Measure, abc.ABC):
    """A measure of books. A subclass is a frozen dataclass of its settings."""

    tallies: ClassVar[tuple[Tally, ...]] = ()

    @abc.abstractmethod
    def added_up(self, sums: Sums) -> Tables:
        """Its tables by name, and any others that a later measure reads."""


@dataclass(frozen=True, eq=False)
class Study(abc.ABC):
    """A further pass over one slice of a portfolio."""

    calculation: Calculation

    @abc.abstractmethod
    def run(self) -> Tables:
        """Rows for its positions, by the name under which its listing finds them."""


@dataclass(frozen=True, eq=False)
class Listed:
    """The positions in their order with their results, and what the studies gave."""

    as_of: dt.date
    currency: str
    positions: pl.DataFrame
    studied: Tables


class Listing(Measure, abc.ABC):
    """A measure of positions."""

    reads: ClassVar[tuple[str, ...]] = ()  # the names of the sums' tables that its studies need

    def studies(self, calculation: Calculation, tables: Tables) -> Iterator[Study]:
        """The further passes that it needs, once the sums have given these tables."""
        return iter(())

    @staticmethod
    @abc.abstractmethod
    def listed(rows: Listed) -> Tables:
        """Its tables by name, and any warnings as `notes`. A table that it leaves out is empty."""
