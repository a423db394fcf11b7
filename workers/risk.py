"""The tasks of a risk job. Each is one of the engine's passes."""

from collections.abc import Iterator, Sequence

import polars as pl

from pricing.batch import Accuracy
from riskengine import passes
from riskengine.calculation import Calculation
from riskengine.market.chains import built_chain
from riskengine.market.snapshot import Market
from riskengine.measures.measure import Study, Sum
from riskengine.scenarios.matrix import Scenarios
from riskengine.scenarios.past import PastMoves
from riskengine.scenarios.request import ScenarioRequest
from riskengine.tables import NOTES, Tables, notes


def chain(*, market: Market, accuracy: Accuracy) -> Tables:
    """The forwards and smiles of a market's only underlying."""
    return built_chain(market, accuracy)


def scenarios(
    *, request: ScenarioRequest, past: Tables, states: pl.DataFrame | None = None, estimates: pl.DataFrame | None = None
) -> Tables:
    """All of a job's scenarios. Filtered VaR needs a filter's `states`, and its `estimates` say how its fits went."""
    made = request.scenarios(PastMoves.of(past, request.currency), states)
    remarks = notes([*made.warnings, *_doubts(estimates)])
    return {"moves": made.moves, "columns": made.columns, "cases": made.cases, NOTES.name: remarks}


def _doubts(estimates: pl.DataFrame | None) -> Iterator[str]:
    for fit in () if estimates is None else estimates.iter_rows(named=True):
        if not fit["converged"]:
            yield f"the volatility filter of {fit['series']}: {fit['error'] or fit['message']}"


def valuation(*, part: Calculation) -> Tables:
    """One slice's results and tallies."""
    return passes.valued(part)


def sums(*, measures: Sequence[Sum], tallies: Tables, market: Market, scenarios: Scenarios) -> Tables:
    """The tables of books, from the tallies of all the slices."""
    return passes.added_up(measures, tallies, market, scenarios)


def study(*, study: Study) -> Tables:
    """A further pass over one slice."""
    return study.run()


def listings(*, positions: pl.DataFrame, valued: pl.DataFrame, market: Market, studied: Tables | None = None) -> Tables:
    """The tables of positions, in the order of their file."""
    return passes.listed(positions, valued, studied or {}, market)
