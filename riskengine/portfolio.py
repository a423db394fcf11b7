"""A portfolio: positions in any product, each with an id of its own and a book."""

import datetime as dt
import functools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import polars as pl

from pricing.batch import Greeks
from pricing.errors import some_of, unknown
from riskengine.display import Shown, counted, to_pandas
from riskengine.market import tables as of_a_market
from riskengine.market.snapshot import Market
from riskengine.market.tables import STRIKE, UNDERLYING, schedule
from riskengine.products import PRODUCTS
from riskengine.products.product import Changes, Needs, Product, Values
from riskengine.rows import Mask
from riskengine.scenarios.factors import Kind
from riskengine.scenarios.matrix import Scenarios
from riskengine.sections import Day, adapter
from riskengine.tables import Rule, Table, date, distinct, number, sparse, text, with_all

ALL = ""  # the book, underlying or currency that stands for all of them

ID = text("id", meaning="The position's name, which no other has", required=True)
BOOK = text("book", meaning="The position's book. With none, it counts in the whole portfolio only", characters=10_000)
TERMS = sparse(distinct(term for product in PRODUCTS for term in product.terms))
PRODUCT_OF = {instrument: product for product in PRODUCTS for instrument in product.instruments}
# The tables of a market that a job is given for one product alone. Each is named as the job's key for its file.
PRODUCT_TABLES = tuple(
    table
    for table in dict.fromkeys(table for product in PRODUCTS for table in product.market_tables)
    if table not in (*of_a_market.GIVEN, *of_a_market.DERIVED)
)
MARKET_INPUTS = (*of_a_market.GIVEN, *PRODUCT_TABLES)
_CELLS: dict[Any, tuple[str, Any]] = {
    pl.String: ("text", str),
    pl.Float64: ("numbers", float),
    pl.Date: ("dates like 2024-03-15", Day),
}


def _rules_of(product: type[Product]) -> Iterator[Rule]:
    lacking = Rule("multiplier", pl.col("multiplier").is_null(), "this needs its multiplier, but has {}")
    for rule in (*product.rules, *[lacking] * bool(product.usual_multiplier)):
        yield rule.only(pl.col("instrument").is_in(product.instruments))


POSITIONS = Table(
    "positions",
    "What is held.",
    (
        ID,
        BOOK,
        UNDERLYING,
        text("root", meaning="The series of a listed option, such as SPXW"),
        text("instrument", meaning="What kind of contract it is", required=True),
        text("right", meaning="Its side", words=("call", "put", "payer", "receiver")),
        STRIKE,
        date("expiry", meaning="Its last day"),
        number("quantity", meaning="How many are held, or the notional. It is negative for a sale", required=True),
        number("multiplier", meaning="The units in one contract", positive=True),
        *TERMS,
    ),
    key=("id",),
    rules=tuple(rule for product in PRODUCTS for rule in _rules_of(product)),
)
STATED = Table(
    "stated",
    "What a file of positions says of their underlyings.",
    (UNDERLYING, POSITIONS["expiry"], text("currency", meaning="Its code"), schedule("dividends", "Cash dividends")),
)


class Unknown(Product):
    """The positions in an instrument that no product serves. Each fails alone."""

    instruments = ()

    @classmethod
    def needs(cls, as_of: dt.date) -> Needs:
        return Needs()

    @functools.cached_property
    def is_expired(self) -> Mask:
        return np.zeros(self.positions.height, bool)

    def value(self) -> Values:
        cause = pl.format(f"the instrument '{{}}' cannot be priced; these can: {', '.join(PRODUCT_OF)}", "instrument")
        self.failures.add_where(self.positions, pl.col("id").is_not_null(), cause)
        return Values(Greeks(*np.zeros((len(Greeks._fields), self.positions.height))), pl.DataFrame())

    def moved(self, scenarios: Scenarios) -> Iterator[Changes]:
        return iter(())


@dataclass(frozen=True, eq=False, repr=False)
class Portfolio(Shown):
    """Positions, as rows of the table `POSITIONS`. Add two portfolios to hold the positions of both.

    `stated` has any currencies and dividends that their file gave, which go into the market that is read for them.
    """

    positions: pl.DataFrame
    stated: pl.DataFrame | None = None
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return self.positions.height

    def __add__(self, other: "Portfolio") -> "Portfolio":
        if len(shared := self.positions.join(other.positions, on="id", how="semi")["id"]):
            raise ValueError(f"both portfolios have the id {some_of(shared)}: rename it, or use with_quantities")
        stated = [one.stated for one in (self, other) if one.stated is not None]
        return Portfolio(
            POSITIONS.conformed(pl.concat([self.positions, other.positions], how="diagonal_relaxed")),
            pl.concat(stated).unique(maintain_order=True) if stated else None,
            tuple(dict.fromkeys(self.warnings + other.warnings)),
        )

    def where(self, *conditions: pl.Expr, **cells: object) -> Self:
        """Just the positions that meet polars expressions, or that have these cells, as in `where(book="Index")`.

        A list stands for any of its values, None for an empty cell, and a date may be written as text.
        """
        has_cells = (self._has(name, wanted) for name, wanted in cells.items())
        return replace(self, positions=self.positions.filter(*conditions, *has_cells))

    def _has(self, name: str, wanted: object) -> pl.Series:
        if name not in POSITIONS:
            raise ValueError(unknown("column", name, self.positions.columns))
        column = with_all(self.positions, [POSITIONS[name]])[name]
        given = list(wanted) if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
        kind, hint = _CELLS[column.dtype.base_type()]
        try:
            values = [None if one is None else adapter(hint).validate_python(one) for one in given]
        except ValueError:
            raise ValueError(f"{name} holds {kind}, and not {wanted!r:.60}") from None
        return column.is_in(pl.Series(values, dtype=column.dtype).implode(), nulls_equal=True)

    def with_quantities(self, quantities: Mapping[str, float]) -> Self:
        """A portfolio in which the positions with these ids have these quantities."""
        for name, quantity in quantities.items():
            if name not in self.positions["id"]:
                raise ValueError(unknown("id", name, self.positions["id"].head(20)))
            if not np.isfinite(quantity):
                raise ValueError(f"the quantity of {name} must be a finite number, not {quantity}")
        changed = pl.DataFrame(
            list(quantities.items()), POSITIONS.empty().select("id", "quantity").schema, orient="row"
        )
        return replace(self, positions=self.positions.update(changed, on="id"))

    def to_pandas(self) -> Any:
        """The positions as a pandas frame."""
        return to_pandas(self.positions)

    def by_product(self) -> Iterator[tuple[type[Product], pl.DataFrame]]:
        """Each product that is held, with its positions."""
        held = {name: PRODUCT_OF.get(name, Unknown) for name in self.positions["instrument"].unique()}
        products: list[type[Product]] = [*PRODUCTS, Unknown]
        for product in products:
            if instruments := [name for name, own in held.items() if own is product]:
                is_all = len(instruments) == len(held)
                yield (
                    product,
                    self.positions if is_all else self.positions.filter(pl.col("instrument").is_in(instruments)),
                )

    def needs(self, as_of: dt.date) -> pl.DataFrame:
        """Each underlying and instrument that is held, with a flag for each of the `Needs` that it has on this day."""
        parts = [
            positions.select("underlying", "instrument", **product.needs(as_of)._asdict()).fill_null(False).unique()
            for product, positions in self.by_product()
        ]
        none = pl.DataFrame(
            schema={"underlying": pl.String, "instrument": pl.String} | dict.fromkeys(Needs._fields, pl.Boolean)
        )
        return pl.concat([none, *parts]).sort(none.columns)

    def factors(self, market: Market) -> dict[Kind, list[str]]:
        """For spots, volatilities, rates and exchange rates, the underlyings or currencies that it moves with."""
        underlyings = {kind: set[str]() for kind in (Kind.SPOT, Kind.VOL, Kind.RATE)}
        for product, positions in self.by_product():
            for kind, is_exposed in product.exposures(positions, market).items():
                underlyings[kind].update(positions["underlying"].filter(is_exposed).unique())
        foreign = set(market.currencies_of(set[str]().union(*underlyings.values()))) - {market.currency}
        return {
            Kind.SPOT: sorted(underlyings[Kind.SPOT]),
            Kind.FX: sorted(foreign),
            Kind.VOL: sorted(underlyings[Kind.VOL]),
            Kind.RATE: market.currencies_of(underlyings[Kind.RATE]),
        }

    def _headline(self) -> str:
        books, underlyings = (
            self.positions.filter(pl.col(key) != ALL)[key].n_unique() for key in ("book", "underlying")
        )
        in_books = f", in {counted(books, 'book')}" * bool(books)
        return f"Portfolio of {counted(len(self), 'position')} on {counted(underlyings, 'underlying')}{in_books}"

    def _shown(self) -> Mapping[str, pl.DataFrame]:
        return {"Positions": self.positions}
