"""The steps of a calculation, each a pure function of tables. `calculate` runs them in turn, and a cluster as tasks.

1. `valued` takes each slice to its positions' results and its tallies.
2. `added_up` merges the tallies, and makes the tables of books.
3. Each of `studies` makes a further pass over a slice, for a listing that needs one.
4. `listed` makes the tables of positions.
"""

from collections.abc import Iterable, Iterator, Sequence

import polars as pl

from riskengine.calculation import Calculation
from riskengine.market.snapshot import Market
from riskengine.measures import MEASURES
from riskengine.measures.measure import Listed, Listing, Measure, Study, Sum
from riskengine.measures.positions import beside_results
from riskengine.measures.tallies import Sums, summed
from riskengine.scenarios.matrix import Scenarios
from riskengine.tables import NOTES, Tables, notes, stacked
from riskengine.valuation import Valuation

VALUED = "valued"  # the name of the positions' results, among the tallies
Kinds = Iterable[type[Measure]]


def valued(part: Calculation, kinds: Kinds = MEASURES) -> Tables:
    """One slice's results under `VALUED`, its warnings, and the tallies that these kinds of measure are made of."""
    tallies = dict.fromkeys(tally for kind in kinds if issubclass(kind, Sum) for tally in kind.tallies)
    parts = []
    for product in part.products():
        valuation = Valuation(product, part.scenarios)
        sums = {tally.name: summed(tally.of(valuation)) for tally in tallies}
        parts.append({VALUED: valuation.rows, NOTES.name: notes(product.warnings), **sums})
    return stacked(parts)


def added_up(measures: Sequence[Sum], tallies: Tables, market: Market, scenarios: Scenarios) -> Tables:
    """The tables of these measures, from the tallies of all the slices, one below the other."""
    sums = Sums(tallies, market, scenarios)
    for measure in sorted(measures, key=lambda measure: bool(measure.needs())):
        sums.tables.update(_as_declared(type(measure), measure.added_up(sums)))
    return sums.tables


def studies(measures: Iterable[Measure], calculation: Calculation, tables: Tables) -> Iterator[Study]:
    """The further passes that the listings among these measures need, given the tables that they read."""
    for measure in measures:
        if isinstance(measure, Listing):
            yield from measure.studies(calculation, tables)


def listed(
    positions: pl.DataFrame, results: pl.DataFrame, studied: Tables, market: Market, kinds: Kinds = MEASURES
) -> Tables:
    """The tables of the listings among these kinds of measure, and their warnings."""
    rows = Listed(market.as_of, market.currency, beside_results(positions, results), studied)
    return stacked(_as_declared(kind, kind.listed(rows)) for kind in kinds if issubclass(kind, Listing))


def _as_declared(kind: type[Measure], tables: Tables) -> Tables:
    return tables | {table.name: table.conformed(tables.get(table.name, table.empty())) for table in kind.tables}
