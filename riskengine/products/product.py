"""What a family of contracts must state for the engine to value it, move it and explain it.

A product works on one unit of each position, in that position's own currency. The engine does the rest for all of them
alike: quantities, exchange rates, histories that are lacking, and the sums by book.
"""

import abc
import datetime as dt
import functools
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Self

import numpy as np
import polars as pl

from pricing.batch import POINT, Greeks
from pricing.costs import BOOKKEEPING, Workload
from pricing.risk.measures import tenor_weights
from riskengine.market.curves import TENORS
from riskengine.market.snapshot import Market, years_to
from riskengine.market.tables import UNDERLYINGS
from riskengine.products.settings import Pricing
from riskengine.rows import Failures, Floats, Mask, Rows, blocks, floats, where
from riskengine.scenarios.factors import Kind
from riskengine.scenarios.matrix import Scenarios
from riskengine.scenarios.stresses import quote_bumps, quote_factors, up_less_down
from riskengine.tables import Column, Rule, Table

ALWAYS, NEVER = pl.lit(True), pl.lit(False)


class Needs(NamedTuple):
    """What positions need of a market. Each is true of the rows that need it, and tells the readers what to read."""

    spot: pl.Expr = NEVER  # their underlying's price
    forward: pl.Expr = NEVER  # its rate, yield and dividends up to their expiry
    volatility: pl.Expr = NEVER  # its smile or its model
    curve: pl.Expr = NEVER  # the quotes of their currency's curve


@dataclass(frozen=True)
class Values:
    """Today's figures for one unit of each position. Those of a position that has failed are never read."""

    greeks: Greeks
    marks: pl.DataFrame  # columns of positions.csv that say how each was priced, such as mark, method and spot
    figures: Mapping[str, Floats] = field(default_factory=dict)  # further columns, such as par_rate
    amounts: Mapping[str, Floats] = field(default_factory=dict)  # further columns that grow with the position's size


class Changes(NamedTuple):
    """The gain of one unit of some positions, with a column for each scenario. NaN fails the position."""

    rows: Rows
    values: Floats  # today's, on which a move of the currency acts too
    gains: Floats
    left_out: Collection[int] = ()  # the places of the windows in which these positions cannot be moved


class Product(abc.ABC):
    """A family of contracts. An instance is some of its positions, all in one currency, beside their market."""

    instruments: ClassVar[tuple[str, ...]]  # the words under `instrument` that it serves
    terms: ClassVar[tuple[Column, ...]] = ()  # its columns beyond those that every position has
    changing_terms: ClassVar[tuple[str, ...]] = ()  # those that change as days pass, while the contract stays the same
    rules: ClassVar[tuple[Rule, ...]] = ()  # a job in which a position breaks one is refused
    results: ClassVar[tuple[Column, ...]] = ()  # the columns that it adds to positions.csv
    market_tables: ClassVar[tuple[Table, ...]] = ()  # the tables of a market that it reads
    usual_multiplier: ClassVar[float | None] = 1.0  # with none, a position that states no multiplier fails
    settles_daily: ClassVar[bool] = False  # whether its gains are paid each day, so that it has a price but no value

    def __init__(self, positions: pl.DataFrame, market: Market, currency: str, pricing: Pricing) -> None:
        self.positions, self.market, self.currency, self.pricing = positions, market, currency, pricing
        self.failures, self.warnings = Failures(positions.height), list[str]()

    @classmethod
    @abc.abstractmethod
    def needs(cls, as_of: dt.date) -> Needs:
        """What its positions need of the market on this day."""

    @classmethod
    def exposures(cls, positions: pl.DataFrame, market: Market) -> dict[Kind, Mask]:
        """For each kind of factor but the exchange rate, which of these positions move with it."""
        needs, listed = cls.needs(market.as_of), market[UNDERLYINGS].drop_nulls("spot")["underlying"]
        has_spot = pl.col("underlying").is_in(listed.implode())
        return {
            Kind.SPOT: where(positions, needs.spot & has_spot),
            Kind.VOL: where(positions, needs.volatility & has_spot),
            Kind.RATE: where(positions, needs.forward & has_spot | needs.curve),
        }

    def seconds(self, work: Workload) -> Floats:
        """Roughly what this work takes for each position, on one core. It must be quick to say."""
        each = BOOKKEEPING.seconds(Workload(work.greeks, spots=work.spots + sum(work.windows)))
        return np.full(self.positions.height, each)

    @functools.cached_property
    def is_expired(self) -> Mask:
        """Whether nothing is left of each position."""
        return where(self.positions, pl.col("expiry") < self.market.as_of)

    @property
    def has_time_left(self) -> Mask:
        """Whether each position counts in the tables by expiry, by tenor and by quote of the curve."""
        return where(self.positions, pl.col("expiry") > self.market.as_of)

    @property
    def live(self) -> Rows:
        """The positions that have neither expired nor failed so far."""
        return np.flatnonzero(~self.is_expired & ~self.failures.failed)

    @functools.cached_property
    def values(self) -> Values:
        """Today's figures, which are worked out once."""
        return self.value()

    @abc.abstractmethod
    def value(self) -> Values:
        """Work out today's figures, and add to `failures` the positions that have none."""

    @abc.abstractmethod
    def moved(self, scenarios: Scenarios) -> Iterator[Changes]:
        """The live positions in scenarios that move spots, volatilities and rates, a block of rows at a time.

        A scenario that moves nothing must give exactly no gain. This may be asked for without `values`.
        """

    def bumped(self, bumps: Scenarios) -> Iterator[Changes]:
        """The live positions in scenarios that move the curve's quotes a little. By default, rho gives the gain."""
        bootstrap, rows = self.market.bootstraps[self.currency], self.live
        shifts = bumps.of_factors(quote_factors(self.market, self.currency)).T
        logs = bootstrap.solve(bootstrap.rates + shifts) - bootstrap.curve().logs
        for block in blocks(rows[self.has_time_left[rows]], len(bumps)):
            t, place = np.unique(self.years_to_expiry[block], return_inverse=True)
            rises = -bootstrap.nodes.weights(t) @ logs.T / t[:, None]
            yield Changes(block, np.zeros(len(block)), self.values.greeks.rho[block, None] / POINT * rises[place])

    def stepped(self, kinds: Collection[Kind], later: Self) -> Floats:
        """Each position's gain as just these kinds of factor take their levels at a later close.

        `later` has those of the positions that are still held then, which are matched by `id`. Of a product that
        settles daily it has them all, in the same order.
        """
        return np.zeros(self.positions.height)

    def paid(self, later: Self) -> Floats:
        """The cash that each position pays its holder up to a later close, such as coupons. NaN if not known."""
        return np.zeros(self.positions.height)

    @functools.cached_property
    def years_to_expiry(self) -> Floats:
        """NaN for a position that has no expiry."""
        return floats(self.positions.select(t=years_to(self.market.as_of, "expiry")), "t")

    @functools.cached_property
    def rho_by_tenor(self) -> Floats:
        """A column for each of `TENORS`. By default, rho is shared between the two around a position's expiry."""
        return self.values.greeks.rho[:, None] * tenor_weights(np.array(list(TENORS.values())), self.years_to_expiry)

    @functools.cached_property
    def dv01_by_quote(self) -> Floats:
        """Each position's gain as one quote of the curve rises by a basis point, with a column for each quote."""
        if self.currency not in self.market.bootstraps:
            return np.zeros((self.positions.height, 0))
        bumps = quote_bumps(self.market, self.currency)
        dv01 = np.zeros((self.positions.height, len(bumps) // 2))
        for block in self.bumped(bumps):
            dv01[block.rows] = np.nan if block.left_out else up_less_down(block.gains)
        return dv01

    @property
    def completed_terms(self) -> pl.DataFrame:
        """Any of `changing_terms` that the market has filled in, for positions.csv."""
        return pl.DataFrame()


def lacks_a_spot() -> pl.Expr:
    """Why a position fails whose underlying has no price."""
    return pl.format("there is no spot for {}: add it to the market file, or give its quotes", "underlying")


def lacks_a_rate() -> pl.Expr:
    """Why a position fails that needs a forward, where there is no interest rate."""
    return pl.format("there is no interest rate for {}: add r to the market file, or give a curve", "underlying")
