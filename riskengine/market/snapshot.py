"""A market: all that prices depend on at one close."""

import datetime as dt
import functools
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self, cast

import numpy as np
import polars as pl

from pricing.blas import one_blas_thread
from pricing.catalogue import MODELS
from pricing.checks import CONTRACT, doubts, out_of_range
from pricing.errors import unknown
from pricing.market.curve import YEAR, Curve
from pricing.rates.bootstrap import Bootstrap
from pricing.rates.conventions import Conventions
from pricing.schedules import SCHEDULES, in_years
from riskengine.display import Shown, counted
from riskengine.market import tables as declared
from riskengine.market.curves import as_curve, bootstrap_of
from riskengine.market.forwards import forwards_at
from riskengine.rows import floats
from riskengine.tables import Table, Tables

_BY_NAME = ("underlying", "currency")


class RateModel(NamedTuple):
    """The name of a model of rates, and its parameters."""

    name: str
    parameters: Mapping[str, float]


@dataclass(frozen=True, eq=False, repr=False)
class Market(Shown):
    """A frozen snapshot of one close: spots, smiles, curves, exchange rates, fixings and dividends.

    `currency` is that of the report, and is "" if nothing is converted. `tables` has those of `market.tables`, and any
    that a product declares, by name.
    """

    as_of: dt.date
    currency: str
    tables: Tables
    warnings: tuple[str, ...] = ()

    # Products are declared above this module, so whoever reads a market for a user names their tables here.
    product_tables: ClassVar[tuple[Table, ...]] = ()

    @classmethod
    def of(cls, as_of: dt.date, currency: str | None, tables: Mapping[str, pl.DataFrame]) -> Self:
        """The market of these tables. Rows that name neither an underlying nor a currency are in the report's."""
        home = currency or ""

        def named(table: pl.DataFrame) -> pl.DataFrame:
            if "underlying" in table.columns:
                return table
            stated = pl.col("currency").replace("", None) if "currency" in table.columns else None
            return table.with_columns(currency=pl.coalesce(stated, pl.lit(home)))

        return cls(as_of, home, {name: named(table) for name, table in tables.items()})

    def __getitem__(self, table: Table) -> pl.DataFrame:
        """One of its tables, which has no rows if the market lacks it."""
        return self.tables[table.name] if table.name in self.tables else table.empty()

    def with_tables(self, tables: Mapping[str, pl.DataFrame]) -> Self:
        """A market that has these tables in place of its own of those names."""
        return replace(self, tables={**self.tables, **tables})

    def only(self, underlyings: Collection[str], tables: Iterable[Table]) -> Self:
        """The rows of these tables that are about these underlyings or their currencies."""
        wanted = {"underlying": list(underlyings), "currency": self.currencies_of(underlyings)}
        kept = {}
        for name in sorted({table.name for table in tables} & self.tables.keys()):
            key = next(key for key in _BY_NAME if key in self.tables[name].columns)
            if (rows := self.tables[name].filter(pl.col(key).is_in(wanted[key]))).height:
                kept[name] = rows
        return type(self)(self.as_of, self.currency, kept)

    def underlyings(self) -> pl.Series:
        """The names that it has a row of inputs for, or a row in a product's table."""
        tables = (self[table] for table in (declared.UNDERLYINGS, *self.product_tables) if "underlying" in table)
        return pl.concat(rows["underlying"] for rows in tables).unique().sort()

    def currencies_of(self, underlyings: Collection[str]) -> list[str]:
        """The currencies that these underlyings are in, with that of the report first if it is among them."""
        foreign = dict(self[declared.CURRENCIES].select("underlying", "currency").rows())
        codes = {foreign.get(name, self.currency) for name in underlyings}
        return sorted(codes, key=lambda code: (code != self.currency, code))

    def with_currencies(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows with their underlying's `currency`, and `fx`: what one unit of it is worth, if that is known."""
        listed, rows = self[declared.CURRENCIES], rows.with_columns(currency=pl.lit(self.currency), fx=1.0)
        return rows.update(listed, on="underlying", include_nulls=True) if listed.height else rows

    def beside_underlyings(self, rows: pl.DataFrame, currency: str) -> pl.DataFrame:
        """Rows of one currency, each with its underlying's inputs and `t`, the years to its expiry.

        `r` is the curve's rate to that expiry, if there is a curve. Schedules have years in place of their dates.
        """
        rows = rows.join(self[declared.UNDERLYINGS], on="underlying", how="left", maintain_order="left")
        rows = rows.with_columns(
            *(_counted_from(self.as_of, rows[name]) for name in SCHEDULES if name in rows.columns),
            t=years_to(self.as_of, "expiry"),
        )
        if curve := self.zero_curve(currency):
            return rows.with_columns(r=curve.zero_rate(np.nan_to_num(floats(rows, "t"))))
        return rows

    def zero_curve(self, currency: str) -> Curve | None:
        """The zero rates that options in this currency take, if it has a curve."""
        rates = self[declared.ZERO_RATES].filter(currency=currency)
        return as_curve(rates) if rates.height else None

    def conventions(self, currency: str) -> Conventions:
        """How this currency's curve is built and its swaps are dated."""
        stated = self[declared.CONVENTIONS].filter(currency=currency).drop("currency")
        return Conventions(**stated.row(0, named=True)) if stated.height else Conventions()

    def rate_model(self, currency: str) -> RateModel | None:
        """The model for this currency's options on rates that have no volatility, if it has one."""
        rows = self[declared.RATE_MODELS].filter(currency=currency)
        return RateModel(rows["model"][0], dict(rows.select("parameter", "value").rows())) if rows.height else None

    @functools.cached_property
    def bootstraps(self) -> Mapping[str, Bootstrap]:
        """For each currency whose curve has quotes, what builds the curve from them."""
        if not (by_currency := self[declared.CURVE_QUOTES].partition_by("currency", as_dict=True)):
            return {}
        with one_blas_thread():
            return {
                code: bootstrap_of(quotes, self.as_of, self.conventions(code))
                for (code,), quotes in by_currency.items()
            }

    def curves(self) -> Self:
        """Just its curves and their conventions."""
        wanted = (declared.CURVE_QUOTES.name, declared.CONVENTIONS.name)
        return type(self)(
            self.as_of, self.currency, {name: self.tables[name] for name in wanted if name in self.tables}
        )

    def with_inputs(self, underlying: str, **inputs: float) -> Self:
        """A market in which one underlying has another `spot`, `r`, `q` or parameter of its model.

        If its options are quoted, only its spot can change. Each strike then keeps its volatility, and the old bids
        and asks no longer mark anything. A quoted price that is declared to follow the spot moves by the spot's ratio.
        """
        underlyings, offered = self[declared.UNDERLYINGS], self[declared.OFFERED]
        is_chosen = pl.col("underlying") == underlying
        spot = underlyings.filter(is_chosen)["spot"].first()
        following = [
            table for table in self.product_tables if _following(table) and underlying in self[table]["underlying"]
        ]
        if following and spot is None:
            cause = f"{underlying} has no spot for its {following[0].name} to follow"
            raise ValueError(f"{cause}: read a market with other prices, or use a stress test")
        if underlyings.filter(is_chosen).is_empty():
            raise ValueError(unknown("underlying", underlying, underlyings["underlying"].head(20)))
        self._check_inputs(underlying, underlyings.filter(is_chosen)["model"].item(), inputs)
        cells = {name: pl.when(is_chosen).then(float(value)).otherwise(name) for name, value in inputs.items()}
        changed = {declared.UNDERLYINGS.name: underlyings.with_columns(**cells)}
        if offered.height and inputs:
            changed[declared.OFFERED.name] = offered.with_columns(pl.when(~is_chosen).then(pl.col("bid", "ask")))
        if "spot" in inputs:
            for table in following:
                prices = pl.col(_following(table))
                moved = pl.when(is_chosen).then(prices * (inputs["spot"] / cast(float, spot))).otherwise(prices)
                changed[table.name] = self[table].with_columns(moved)
            if self[declared.FORWARDS].height:
                changed[declared.FORWARDS.name] = forwards_at(self.tables, underlying, float(inputs["spot"]))
        unmoved = [
            f"the {table.name} on {underlying} that have a quoted price do not move with its {name}"
            for table in following
            for name in ("r", "q")
            if name in inputs
        ]
        return replace(self.with_tables(changed), warnings=tuple(dict.fromkeys([*self.warnings, *unmoved])))

    def _check_inputs(self, underlying: str, model: str | None, inputs: Mapping[str, float]) -> None:
        """One that no price would use is refused, rather than seem to have no effect."""
        usable = {one.name: one for one in CONTRACT if one.name in ("spot", "r", "q")}
        usable |= {one.name: one for one in MODELS[model].parameters} if model in MODELS else {}
        if self.zero_curve(self.currencies_of([underlying])[0]):
            del usable["r"]
        if underlying in self[declared.CHAINS]["underlying"]:
            usable = {"spot": usable["spot"]}
        for name, value in inputs.items():
            if name not in usable:
                raise ValueError(f"the prices on {underlying} do not take {name} from here, only {', '.join(usable)}")
            if not usable[name].low <= value <= usable[name].high:
                raise ValueError(out_of_range(usable[name], value))
            for doubt in doubts([usable[name]], {name: np.array([value], float)}):
                if doubt.implausible:
                    raise ValueError(doubt.cause)

    def _headline(self) -> str:
        underlyings = counted(len(self.underlyings()), "underlying")
        return f"Market as of {self.as_of}{f' in {self.currency}' * bool(self.currency)}: {underlyings}"

    def _shown(self) -> Mapping[str, pl.DataFrame]:
        titles = {"Underlyings": declared.UNDERLYINGS, "Chains": declared.CHAINS, "Forwards": declared.FORWARDS}
        titles |= {table.name.replace("_", " ").capitalize(): table for table in self.product_tables}
        titles |= {"Zero rates": declared.ZERO_RATES, "Currencies": declared.CURRENCIES}
        return {title: self[table] for title, table in titles.items()}


def _following(table: Table) -> list[str]:
    return [column.name for column in table.columns if column.follows_spot]


def _counted_from(as_of: dt.date, schedules: pl.Series) -> pl.Series:
    if not schedules.count():
        return schedules
    distinct = schedules.unique().drop_nulls()
    return schedules.replace(distinct, pl.Series([in_years(text, as_of) for text in distinct], dtype=pl.String))


def years_to(as_of: dt.date, column: str) -> pl.Expr:
    """The time from a day to a column's dates, rounded as days / 365 is: polars would multiply by the reciprocal."""
    days = (pl.col(column) - as_of).dt.total_days()
    return days.map_batches(lambda counts: pl.Series(counts.to_numpy() / YEAR, nan_to_null=True), pl.Float64)
