"""The whole of a risk job, in one process."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor

from pricing.errors import some_of
from riskengine import passes
from riskengine.calculation import Calculation
from riskengine.market.tables import CHAINS, FORWARDS
from riskengine.measures import Limits, Positions
from riskengine.measures.measure import Measure, Sum
from riskengine.names import not_held
from riskengine.result import Result
from riskengine.tables import NOTES, stacked


def calculate(calculation: Calculation, measures: Iterable[Measure], threads: int = 1) -> Result:
    """The tables of the measures and of those that they need, with the positions and the market's chains."""
    portfolio, market, scenarios = calculation.portfolio, calculation.market, calculation.scenarios
    measures = _completed(list(measures))
    kinds = [type(measure) for measure in measures]
    scenarios.check(market)
    for measure in measures:
        measure.check(calculation, measures)
    with ThreadPoolExecutor(threads) as pool:
        parts = stacked(pool.map(lambda part: passes.valued(part, kinds), calculation.slices()))
        tables = passes.added_up([one for one in measures if isinstance(one, Sum)], parts, market, scenarios)
        studied = stacked(pool.map(lambda study: study.run(), passes.studies(measures, calculation, tables)))
    tables |= passes.listed(portfolio.positions, parts[passes.VALUED], studied, market, kinds)
    remarks = not_held((name for measure in measures for name in measure.named()), portfolio.positions, market)
    remarks += [note for own in (parts, tables) for note in own[NOTES.name]["note"]]
    warnings = dict.fromkeys([*portfolio.warnings, *market.warnings, *scenarios.warnings, *remarks])
    results = {table.name: tables[table.name] for kind in kinds for table in kind.tables}
    return Result(market.as_of, results | {table.name: market[table] for table in (CHAINS, FORWARDS)}, tuple(warnings))


def _completed(measures: list[Measure]) -> list[Measure]:
    """The measures, with one of each kind that they need. The positions always come, and first."""
    if len(by_kind := {type(measure): measure for measure in measures}) < len(measures):
        twice = {type(one).__name__ for one in measures if by_kind[type(one)] is not one}
        raise ValueError(f"{some_of(twice)} is among the measures twice, and both would fill the same tables")
    by_kind = {Positions: Positions()} | by_kind
    # Limits ask first, as they need their own levels of confidence, and other measures take any.
    asking = sorted(measures, key=lambda measure: not isinstance(measure, Limits))
    for needed in (needed for measure in asking for needed in measure.needs()):
        by_kind.setdefault(type(needed), needed)
    return list(by_kind.values())
