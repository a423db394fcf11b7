"""Futures on an index, a share or a commodity.

A future on an underlying with a spot follows that spot's ratio and the rate to its expiry. One with no spot is on a
commodity, and its own price is the factor.
"""

import datetime as dt
import functools
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pricing.batch import DAY, POINT, Greeks
from pricing.errors import some_of
from pricing.market.curve import YEAR
from pricing.market.surface import Surface
from pricing.risk.measures import tenor_weights
from pricing.schedules import SAME_TIME, Schedule, read
from riskengine.market.chains import USUAL_CARRY, USUAL_GAP, surfaces
from riskengine.market.curves import NODES
from riskengine.market.snapshot import Market
from riskengine.market.tables import CHAIN_RATES, SMILES, UNDERLYING, ZERO_RATES, level
from riskengine.products.carry import Dividends, forward_prices, implied_carry
from riskengine.products.product import Changes, Needs, Product, Values, lacks_a_rate
from riskengine.rows import Floats, Mask, alike, blocks, floats, where
from riskengine.scenarios.factors import Kind, factors_of
from riskengine.scenarios.matrix import Scenarios
from riskengine.tables import Table, date, text, with_all

FUTURES = Table(
    "futures",
    "The price of each listed future at the close.",
    (
        UNDERLYING,
        date("expiry", meaning="The future's last day", required=True),
        replace(level("price", "Its price", required=True), follows_spot=True),
    ),
    key=("underlying", "expiry"),
)
# Their futures move far less than they do, and against shares, so the rules here would misstate their risk.
VOLATILITY_INDICES = ("VIX", "VX", "VXM", "VSTOXX", "V2X", "V2TX", "FVS")
# A vendor may add a sign or an exchange before the name, and a month or a suffix after it: $VIX.X, CBOE:VIX, /VXU4.
_ON_VOLATILITY = rf"(?i)^(\w+:)?[\W_]*({'|'.join(VOLATILITY_INDICES)})([FGHJKMNQUVXZ]?\d+)?([\W_]|$)"

_SCHEDULES = [text(name, meaning="A schedule of the underlying") for name in ("rates", "yields", "dividends")]
_HAS_SPOT, _IS_QUOTED = pl.col("spot").is_not_null(), pl.col("price").is_not_null()


class Futures(Product):
    """Its price is that of the table `FUTURES`, or else its underlying's forward. It settles daily, so has no value."""

    instruments = ("future",)
    market_tables = (FUTURES, ZERO_RATES, SMILES, CHAIN_RATES)
    usual_multiplier = None
    settles_daily = True

    @classmethod
    def needs(cls, as_of: dt.date) -> Needs:
        return Needs(spot=pl.col("expiry") >= as_of, forward=pl.col("expiry") > as_of)

    @classmethod
    def exposures(cls, positions: pl.DataFrame, market: Market) -> dict[Kind, Mask]:
        exposures, is_listed = (
            super().exposures(positions, market),
            pl.col("underlying").is_in(market[FUTURES]["underlying"].implode()),
        )
        return exposures | {
            Kind.SPOT: exposures[Kind.SPOT] | where(positions, cls.needs(market.as_of).spot & is_listed)
        }

    @functools.cached_property
    def contracts(self) -> pl.DataFrame:
        """The futures beside their underlyings, each with any quoted `price`. Those that lack something are failed."""
        rows = with_all(self.market.beside_underlyings(self.positions, self.currency), _SCHEDULES)
        rows = rows.join(self.market[FUTURES], on=FUTURES.key, how="left", maintain_order="left")
        has_a_rate = pl.col("underlying").is_in(self.market[CHAIN_RATES]["underlying"].implode()) | (pl.col("t") == 0)
        has_a_rate |= pl.col("r").is_not_null() | pl.col("rates").is_not_null()
        gaps = [
            (pl.col("expiry").is_null(), pl.lit("a future needs its underlying, expiry and multiplier as columns")),
            (
                pl.col("strike").is_not_null() | pl.col("right").is_not_null(),
                pl.lit("a future has no strike and no right"),
            ),
            (
                pl.col("underlying").str.contains(_ON_VOLATILITY),
                pl.lit("a future on a volatility index cannot be priced"),
            ),
            (
                ~_IS_QUOTED & ~_HAS_SPOT,
                pl.format(
                    "there is no price for the future on {} of {}: add it to futures, or give a spot",
                    "underlying",
                    "expiry",
                ),
            ),
            (~_IS_QUOTED & ~has_a_rate, lacks_a_rate()),
        ]
        for condition, cause in gaps:
            self.failures.add_where(rows, condition & pl.Series(~self.is_expired), cause)
        return rows

    @functools.cached_property
    def prices(self) -> Floats:
        """Each future's own quote, or else its underlying's forward."""
        contracts, prices = self.contracts, floats(self.contracts, "price")
        by_underlying, is_unquoted = surfaces(self.market), np.isnan(prices) & ~self.is_expired & ~self.failures.failed
        for (underlying, _), rows in alike(contracts, is_unquoted, *FUTURES.key):
            try:
                prices[rows] = _forward(contracts[rows[:1]], by_underlying.get(underlying))
            except ValueError as error:
                self.failures.add(rows, str(error))
        return prices

    @functools.cached_property
    def _spots(self) -> Floats:
        """What each future follows, which for a commodity is its own price."""
        spots = floats(self.contracts, "spot")
        return np.where(np.isnan(spots), self.prices, spots)

    @functools.cached_property
    def _times(self) -> Floats:
        """The years over which each future earns the interest rate: none for a commodity."""
        return np.where(where(self.contracts, _HAS_SPOT), np.nan_to_num(self.years_to_expiry).clip(0), 0)

    @functools.cached_property
    def _dividends(self) -> Dividends:
        """Those that go ex before each future expires."""
        paying, schedules = where(self.contracts, pl.col("dividends").is_not_null()) & (self._times > 0), []
        for (entries,), rows in alike(self.contracts, paying, "dividends"):
            try:
                schedules += [(rows, one)] if (one := _schedule("dividends", entries)) else []
            except ValueError as error:
                self.failures.add(rows, str(error))
        times, amounts = np.zeros((2, len(paying), max((len(one.times) for _, one in schedules), default=0)))
        for rows, one in schedules:
            times[rows, : len(one.times)], amounts[rows, : len(one.times)] = one.times, one.values
        is_due = (times > SAME_TIME) & (times <= self._times[:, None] + SAME_TIME)
        return Dividends(times * is_due, amounts * is_due)

    @functools.cached_property
    def _carry(self) -> Floats:
        """The rate at which each spot, less its dividends, grows to its future's price."""
        with np.errstate(all="ignore"):
            return implied_carry(self._spots, self.prices, self._times, self._dividends)

    def _gain(self, carry: Floats, dividends: Dividends, elapsed: float) -> Floats:
        """Of each future whose spot stands still for so many years, at this carry and with these dividends."""
        with np.errstate(all="ignore"):
            later = forward_prices(self._spots, carry, np.maximum(self._times - elapsed, 0), dividends.after(elapsed))
            gains = later - forward_prices(self._spots, self._carry, self._times, self._dividends)
        return np.where(np.isnan(gains), 0, gains)

    def value(self) -> Values:
        prices, none = self.prices, np.zeros(self.positions.height)
        theta = self._gain(self._carry, self._dividends, DAY)
        with np.errstate(all="ignore"):
            greeks = Greeks(prices, prices / self._spots, none, none, theta, prices * self._times * POINT)
        source = pl.when(_IS_QUOTED).then(pl.lit("quote")).otherwise(pl.lit("forward"))
        self.warnings += self._doubts()
        return Values(greeks, self.contracts.select(mark=source, method=source, spot=self._spots))

    def moved(self, scenarios: Scenarios) -> Iterator[Changes]:
        prices, ratios = self.prices, scenarios.of_positions(Kind.SPOT, self.positions)
        rates, nodes = scenarios.of_factors(factors_of(Kind.RATE, self.currency)), np.array(list(NODES.values()))
        for rows in blocks(self.live, len(scenarios)):
            shifts = np.einsum("it,ts->is", tenor_weights(nodes, self._times[rows]), rates)
            with np.errstate(all="ignore"):
                gains = prices[rows, None] * (ratios.of(rows) * np.exp(shifts * self._times[rows, None]) - 1)
            yield Changes(rows, np.zeros(len(rows)), gains)

    def stepped(self, kinds: Collection[Kind], later: Self) -> Floats:
        """The step of rates takes the whole of the later carry: the rate, the yield, the dividends and any basis."""
        elapsed, carry, dividends = (later.market.as_of - self.market.as_of).days / YEAR, self._carry, self._dividends
        if Kind.RATE in kinds:
            carry, dividends = later._carry, dividends.revised(later._dividends, elapsed)
        return self._gain(carry, dividends, elapsed * (Kind.TIME in kinds))

    def paid(self, later: Self) -> Floats:
        """The margin, which is the change in price. A forward and a price of another source differ by a basis too."""
        is_known = (later._sources == "quote") | (later._sources == self._sources) | (later.years_to_expiry == 0)
        return np.where(is_known, later.prices - self.prices, np.nan)

    @functools.cached_property
    def _sources(self) -> NDArray[np.str_]:
        """Where each price comes from: its own quote, its underlying's options, or a rate and a yield."""
        has_a_chain = pl.col("underlying").is_in(self.market[SMILES]["underlying"].implode())
        return np.select([where(self.contracts, one) for one in (_IS_QUOTED, has_a_chain)], ["quote", "chain"], "rates")

    def _doubts(self) -> Iterator[str]:
        underlying, t = pl.col("underlying"), pl.col("t")
        is_listed, has_a_chain = (
            underlying.is_in(self.market[one]["underlying"].implode()) for one in (FUTURES, SMILES)
        )
        doubts = {
            "futures on {} have no spot, so count as commodities: expiries move alike, not with rates": ~_HAS_SPOT,
            "a future on {} is far from the spot: check that both are in one unit": (
                (pl.col("price") / pl.col("spot")).log().abs() > USUAL_GAP + USUAL_CARRY * t
            ),
            "a future on {} has an expiry that futures lacks, so it is marked at the forward": ~_IS_QUOTED & is_listed,
            "there is no q for {}, so its forward takes 0": (
                ~_IS_QUOTED & ~has_a_chain & (t > 0) & pl.col("q").is_null() & pl.col("yields").is_null()
            ),
        }
        live = self.contracts[self.live]
        for doubt, condition in doubts.items():
            if len(names := live.filter(condition)["underlying"].unique()):
                yield doubt.format(some_of(names))


def _forward(contract: pl.DataFrame, surface: Surface | None) -> float:
    """That of one contract's underlying to its expiry, at the rate and the yield that an option would take."""
    row = contract.row(0, named=True)
    spot, t = row["spot"], row["t"]
    if t == 0:
        return float(spot)
    dividends = _schedule("dividends", row["dividends"]) or Schedule(np.empty(0), np.empty(0))
    is_due = (dividends.times > SAME_TIME) & (dividends.times <= t + SAME_TIME)
    times = np.append(dividends.times[is_due], t)
    r, q = surface.marks(row["root"], t, 1, np.array([spot]))[:2] if surface else (row["r"], row["q"])
    with np.errstate(all="ignore"):
        growth = np.exp(
            _earned(r, _schedule("rates", row["rates"]), times) - _earned(q, _schedule("yields", row["yields"]), times)
        )
        forward = float((spot - (dividends.values[is_due] / growth[:-1]).sum()) * growth[-1])
    if forward <= 0:
        raise ValueError(f"the dividends of {row['underlying']} leave it no forward")
    return forward


def _schedule(name: str, entries: str | None) -> Schedule | None:
    found = read(name, entries) if entries else None
    return found if isinstance(found, Schedule) else None


def _earned(rate: float | None, term_structure: Schedule | None, times: Floats) -> Floats:
    """Rate times time, up to each time. A term structure gives its shape, and a `rate` its level at the last."""
    shaped = term_structure.total(times) if term_structure else 0 * times
    return shaped if rate is None else shaped + (rate - shaped[-1] / times[-1]) * times
