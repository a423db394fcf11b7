"""Risk factors: the numbers of a market that can move."""

import enum
from collections.abc import Iterable
from typing import NamedTuple

import polars as pl

from riskengine.market.curves import NODES
from riskengine.tables import Table, number, text


class Kind(enum.StrEnum):
    """What a factor is, and so how it moves."""

    SPOT = "spot"  # an underlying's price, by a ratio
    VOL = "vol"  # every volatility of an underlying, by a shift
    FX = "fx"  # a currency's price in that of the report, by a ratio
    RATE = "rate"  # a currency's quoted rate to a tenor, by a shift
    RATE_VOL = "rate_vol"  # the volatilities of a currency's rates, by a share of themselves
    QUOTE = "quote"  # one quote of a currency's curve, by a shift
    TIME = "time"  # the date

    @property
    def is_ratio(self) -> bool:
        """Whether a move multiplies the factor, as against being added to it."""
        return self in (Kind.SPOT, Kind.FX)

    @property
    def no_move(self) -> float:
        """The move that leaves the factor as it is: 1 for a ratio, and 0 for a shift."""
        return float(self.is_ratio)

    @property
    def goes_by(self) -> str:
        """The column of a position that has the name of its factors of this kind."""
        return "underlying" if self in (Kind.SPOT, Kind.VOL) else "currency"


class Factor(NamedTuple):
    """One number of a market that can move. With no `name`, it stands for all of its kind that are not named.

    `t` is the tenor of a rate, or the time at which a quote ends, in years.
    """

    kind: Kind
    name: str | None = None
    t: float | None = None


FACTORS = Table(
    "factors",
    "A row for each factor.",
    (
        text("kind", meaning="What the factor is", words=tuple(Kind)),
        text("name", meaning="Its underlying or currency. With none, it stands for all that are not named"),
        number("t", meaning="The tenor of a rate, or the end of a quote", unit="years"),
    ),
)


def factors_of(kind: Kind, name: str | None) -> list[Factor]:
    """The factors of one underlying or currency: one for each node of a curve, and otherwise just one."""
    return [Factor(kind, name, t) for t in (NODES.values() if kind is Kind.RATE else [None])]


def as_table(factors: Iterable[Factor]) -> pl.DataFrame:
    """The factors as rows of kind, name and t."""
    return pl.DataFrame([(kind.value, name, t) for kind, name, t in factors], FACTORS.schema, orient="row")


def as_factors(table: pl.DataFrame) -> list[Factor]:
    """The factors of a table that has kind, name and t."""
    return [Factor(Kind(kind), name, t) for kind, name, t in table.select(Factor._fields).rows()]
