"""The change in each position's value since the previous close, by cause."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from riskengine.calculation import Calculation
from riskengine.market.snapshot import Market
from riskengine.market.tables import UNDERLYINGS
from riskengine.measures.measure import MONEY, Listed, Listing, Measure, Study
from riskengine.measures.positions import (
    BOOK_OF_A_POSITION,
    ID,
    STATUS,
    UNDERLYING_OF_A_POSITION,
    beside_results,
    remarks_on,
)
from riskengine.portfolio import TERMS, Portfolio
from riskengine.products import PRODUCTS
from riskengine.products.product import Product
from riskengine.products.settings import Pricing
from riskengine.revaluation import Revaluation, at_later_close
from riskengine.scenarios.factors import Kind
from riskengine.scenarios.matrix import LaterClose, Scenarios
from riskengine.scenarios.stresses import STEPS, steps_to
from riskengine.sections import KeyFault
from riskengine.tables import NOTES, Table, Tables, notes, number, text
from riskengine.valuation import Valuation

_PARTS = {
    "theta": "The gain as just the date becomes today's",
    "delta": "The previous delta times the spot's move, and the gain from the exchange rate",
    "gamma": "Half the previous gamma times the square of the spot's move",
    "vega": "The gain as just the volatility, or the model and its parameters, becomes today's",
    "rho": "The gain as just the rate and the yield, or the curve, become today's",
    "trades": "What was bought less what was sold at today's price, less the cash that the position paid out",
    "residual": "The rest: cross terms, and any gap between a mid and its model price",
}
PARTS = tuple(_PARTS)
EXPLAIN = Table(
    "explain",
    "A row for each position of either close.",
    (
        ID,
        number("total", meaning="The change in its value, which the next seven columns add up to", unit=MONEY),
        *(number(name, meaning=meaning, unit=MONEY) for name, meaning in _PARTS.items()),
        replace(STATUS, meaning="Whether it was priced on both days", words=("ok", "failed")),
        text("change", meaning="What became of it", words=("held", "resized", "new", "closed", "expired", "replaced")),
        BOOK_OF_A_POSITION,
        UNDERLYING_OF_A_POSITION,
        number("previous_value", meaning="Its value at the previous close", unit=MONEY),
        number("value", meaning="Its value at this one", unit=MONEY),
        number("fx_in_delta", meaning="The part of `delta` that is the exchange rate's", unit=MONEY),
    ),
)

_PART_OF_STEP = {Kind.TIME: "theta", Kind.VOL: "vega", Kind.RATE: "rho"}
_CHANGING = {name for product in PRODUCTS for name in product.changing_terms}
_CONTRACT = (
    "underlying",
    "instrument",
    "right",
    "strike",
    "expiry",
    *(one.name for one in TERMS if one.name not in _CHANGING),
)
_SETTLED_DAILY = [name for product in PRODUCTS if product.settles_daily for name in product.instruments]
_REMARKS = {
    "not priced on one of the two days, and so left out of the explanation": pl.col("status") == "failed",
    "another contract than that id was at the previous close": pl.col("change") == "replaced",
    "no longer held, with no price today, so the explanation lacks their last margin": pl.col("lacks_margin"),
}


@dataclass(frozen=True, eq=False)
class Steps(Study):
    """Some previous positions with their results then, and what one unit gains in each step towards today."""

    def run(self) -> Tables:
        valued = pl.concat(map(self._of, self.calculation.products()), how="diagonal_relaxed")
        return {"previous": beside_results(self.calculation.portfolio.positions, valued)}

    def _of(self, product: Product) -> pl.DataFrame:
        scenarios, rows = self.calculation.scenarios, Valuation(product, Scenarios.none()).rows
        assert scenarios.later
        gains = np.zeros((rows.height, len(STEPS)))
        for block in Revaluation(product, scenarios):
            gains[block.rows] = block.gains
        units = {_PART_OF_STEP[kind]: gain for kind, gain in zip(STEPS, gains.T, strict=True)}
        units["paid"] = product.paid(later := at_later_close(product, scenarios.later))
        rows = rows.with_columns(**{f"unit_{name}": np.nan_to_num(gain) for name, gain in units.items()})
        if not product.settles_daily:
            return rows.with_columns(has_margin=False, later_spot=pl.lit(None, pl.Float64))
        spots = later.positions.select("underlying").join(
            later.market[UNDERLYINGS], "underlying", "left", maintain_order="left"
        )
        return rows.with_columns(
            # One that was on its last day has been settled already.
            has_margin=pl.Series(product.has_time_left),
            unit_paid=pl.Series(units["paid"], nan_to_null=True),
            later_spot=pl.when(pl.Series(~later.is_expired)).then(spots["spot"]),
        )


@dataclass(frozen=True, eq=False)
class Explain(Listing):
    """The change since the close of this earlier `portfolio` and `market`. Positions are matched by their ids.

    That close is priced again, by default with the same choices of method as today's.
    """

    portfolio: Portfolio
    market: Market
    pricing: Pricing | None = None

    tables = (EXPLAIN,)

    def check(self, calculation: Calculation, measures: Sequence[Measure]) -> None:
        before, now = self.market, calculation.market
        if before.as_of > now.as_of:
            raise KeyFault("previous", f"that job is as of {before.as_of}, which is after {now.as_of}")
        if before.currency and now.currency and before.currency != now.currency:
            raise KeyFault("previous", f"that job reports in {before.currency}, and this one in {now.currency}")
        earlier, later = _foreign(self.portfolio, before), _foreign(calculation.portfolio, now)
        for name in sorted(name for name in earlier.keys() & later.keys() if earlier[name] != later[name]):
            was, has = (codes[name] or "the report's currency" for codes in (earlier, later))
            raise KeyFault("previous", f"that job has {name} in {was}, and this one in {has}")

    def studies(self, calculation: Calculation, tables: Tables) -> Iterator[Study]:
        steps = steps_to(LaterClose(calculation.portfolio.positions, calculation.market))
        numbered = Portfolio(self.portfolio.positions.with_row_index("line"))
        return map(Steps, Calculation(numbered, self.market, steps, self.pricing or calculation.pricing).slices())

    @staticmethod
    def listed(rows: Listed) -> Tables:
        """Today's positions in their order, and then those that are gone."""
        if "previous" not in rows.studied:
            return {}
        today, previous = rows.positions, rows.studied["previous"].sort("line")
        both = today.join(previous, on="id", how="full", coalesce=True, suffix="_was", maintain_order="left_right")
        table = both.select(_columns(rows.as_of, [name for name in _CONTRACT if name in today and name in previous]))
        return {EXPLAIN.name: table, NOTES.name: notes(remarks_on(table, _REMARKS))}


def _foreign(portfolio: Portfolio, market: Market) -> dict[str, str]:
    """Each underlying's currency, or "" if that is the report's."""
    held = market.with_currencies(portfolio.positions.select("underlying").unique())
    return dict(held.select("underlying", pl.col("currency").replace(market.currency, "")).rows())


def _was(name: str) -> pl.Expr:
    return pl.col(f"{name}_was")


def _columns(as_of: dt.date, terms: list[str]) -> list[pl.Expr]:
    status, size, size_was = (
        pl.col("status"),
        pl.col("quantity") * pl.col("multiplier"),
        _was("quantity") * _was("multiplier"),
    )
    value = pl.when(status.is_null()).then(0.0).otherwise("value")
    value_was = pl.when(_was("status").is_null()).then(0.0).otherwise(_was("value"))
    is_same = pl.all_horizontal(pl.col(name).eq_missing(_was(name)) for name in terms)
    has_run_out = ((_was("expiry") <= as_of) | (status == "expired")) & status.ne_missing("ok")
    is_expired = (has_run_out & (status.is_null() | is_same)).fill_null(False)
    is_held = (is_same & (status == "ok") & (_was("status") == "ok")).fill_null(False)
    change = pl.when(_was("status").is_null()).then(pl.lit("new")).when(is_expired).then(pl.lit("expired"))
    change = change.when(status.is_null()).then(pl.lit("closed")).when(~is_same).then(pl.lit("replaced"))
    change = change.when(size != size_was).then(pl.lit("resized"))

    # What settles daily and is gone counts as held up to today's close, since it earned that margin.
    is_gone = (pl.col("has_margin") & (_was("status") == "ok")).fill_null(False) & ~is_held
    is_settled, lacks_margin = (
        is_gone & known for known in (pl.col("unit_paid").is_not_null(), pl.col("unit_paid").is_null())
    )

    def if_held(part: pl.Expr, also: pl.Expr = is_settled) -> pl.Expr:
        return pl.when(is_held | also).then(part).otherwise(0.0).fill_null(0.0)

    move = pl.when(is_held).then("spot").otherwise("later_spot") - _was("spot")
    units, total, settles_daily = size_was * _was("fx"), value - value_was, _was("instrument").is_in(_SETTLED_DAILY)
    unit_value = pl.when(settles_daily).then(0.0).otherwise("price")
    paid = units * pl.when(is_held & settles_daily).then(pl.col("price") - _was("price")).otherwise("unit_paid")
    fx = if_held(size_was * unit_value * (pl.col("fx") - _was("fx")))
    # The time value of an expired option decayed, and the rest was paid out.
    theta = if_held(units * pl.col("unit_theta"), also=is_settled | is_expired & ~settles_daily)
    traded = (size - size_was) * unit_value * pl.col("fx") - paid
    # With no later spot, all the margin that time does not explain is taken for the spot's.
    delta = pl.when(is_settled & move.is_null()).then(paid - theta).otherwise(_was("delta") * move * _was("fx"))
    parts = {
        "theta": theta,
        "delta": if_held(delta) + fx,
        "gamma": if_held(0.5 * _was("gamma") * move**2 * _was("fx")),
        **{name: if_held(units * pl.col(f"unit_{name}")) for name in ("vega", "rho")},
        "trades": pl.when(is_held).then(traded).when(is_settled).then(total - paid).otherwise(total - theta),
    }
    numbers = {
        "total": total,
        **parts,
        "residual": if_held(total - sum(parts.values(), pl.lit(0.0))),
        "fx_in_delta": fx,
    }
    return [
        pl.col("id"),
        *(pl.when(total.is_not_null()).then(_unsigned_zero(part)).alias(name) for name, part in numbers.items()),
        pl.when(total.is_null()).then(pl.lit("failed")).otherwise(pl.lit("ok")).alias("status"),
        change.otherwise(pl.lit("held")).alias("change"),
        *(pl.coalesce(name, _was(name)) for name in ("book", "underlying")),
        value_was.alias("previous_value"),
        value.alias("value"),
        (lacks_margin & total.is_not_null()).alias("lacks_margin"),
    ]


def _unsigned_zero(amounts: pl.Expr) -> pl.Expr:
    """Adding zero would do in NumPy, but polars skips it."""
    return pl.when(amounts == 0).then(0.0).otherwise(amounts)
