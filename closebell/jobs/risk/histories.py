"""The past moves of whatever a portfolio depends on: spots, volatilities, rates and exchange rates."""

from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from closebell.jobs.jobfile import JobFile
from closebell.jobs.risk import currencies, rates, series
from closebell.jobs.risk.keys import ScenarioKeys, files_by_currency
from riskengine.market.snapshot import Market
from riskengine.market.tables import CURVE_QUOTES
from riskengine.portfolio import Portfolio
from riskengine.scenarios.factors import Kind
from riskengine.scenarios.history import Histories
from riskengine.scenarios.levels import levels
from riskengine.scenarios.past import PastMoves
from riskengine.sections import KeyFault
from scheduler.risk.request import Var


class ThePast(NamedTuple):
    """The moves that the scenarios need, and the closes of the spots if the job must filter them."""

    moves: PastMoves
    to_filter: pl.DataFrame | None


def var_of(keys: ScenarioKeys) -> Var | None:
    """A history asks for the usual VaR, unless the keys say what they want."""
    return keys.var or (Var() if keys.history or keys.rate_history else None)


def _check(job: JobFile, keys: ScenarioKeys, market: Market, holds_spots: bool, holds_rates: bool) -> None:
    """A swap whose rates stood still in every scenario would seem to have no risk."""
    place = "var" if keys.var else "stress_tests" if keys.episodes else "history"
    subject, is_filtered = "VaR" if keys.var else "this", keys.var and keys.var.method == "filtered"
    if not keys.history and (holds_spots or not holds_rates):
        raise job.error(f"{subject} needs a history of closes: add the key 'history'", place)
    if holds_rates and market[CURVE_QUOTES].height and not keys.rate_history:
        cause = "needs a history of rates for bonds and swaps: add 'rate_history', which may be the curve's file"
        raise job.error(f"{subject} {cause}", place)
    if is_filtered and holds_rates and not holds_spots:
        raise job.error("only the returns of stocks and indices are filtered, and none is held", "var", "method")


def read_past(
    job: JobFile, keys: ScenarioKeys, portfolio: Portfolio, market: Market, with_var: bool = True
) -> ThePast | None:
    """From the files of histories, if the keys name any. Without VaR, they serve just the dated stress tests."""
    if not (keys.var or keys.episodes or keys.vol_history or keys.rate_history or keys.history):
        return None
    needs, factors, var = portfolio.needs(market.as_of), portfolio.factors(market), var_of(keys)
    _check(job, keys, market, bool(factors[Kind.SPOT]), holds_rates := needs["curve"].any())
    if var is None:  # rates are held with no curve, so nothing can move
        return None
    var = var if with_var else None
    on_spots = needs.filter(~pl.col("curve"))["underlying"].unique().sort().to_list()
    needed = {Kind.SPOT: factors[Kind.SPOT] or ([] if holds_rates else on_spots), Kind.FX: factors[Kind.FX]}
    parts = [
        levels(Kind.SPOT, series.closes_of(job, "history", keys.history, on_spots)),
        levels(Kind.FX, currencies.fx_closes(job, keys.fx_history, keys.currency)),
    ]
    try:
        if keys.vol_history:
            needed[Kind.VOL] = factors[Kind.VOL]
            parts.append(series.volatilities(job, keys.vol_history, factors[Kind.VOL], keys.vol_unit))
        if rate_files := files_by_currency(job, keys, "rate_history"):
            needed[Kind.RATE] = factors[Kind.RATE]
            parts += series.rates(job, rate_files, factors[Kind.RATE])
        histories = Histories(pl.concat(parts), needed, market.as_of)
        past = ThePast(
            histories.past_moves(var, keys.episodes),
            histories.closes_to_filter(var) if var and var.runs_a_filter else None,
        )
    except KeyFault as fault:
        raise job.error(str(fault), *fault.key.split(".", 1)) from None
    job.warnings += histories.warnings
    for code, positions in rates.in_rates(portfolio, market).items():
        if code in rate_files:
            series.remark_on_reach(
                job, rate_files[code], past.moves.dates["date"], rates.longest(positions, market.as_of)
            )
    return past


def likely_percentages(keys: ScenarioKeys) -> Iterator[str]:
    """A warning for each stress whose largest shift looks as if it were meant in percent."""
    shifts = {f"the {kind} shift": values for kind, values in keys.stress or ()}
    for name, test in keys.stress_tests.items():
        shifts |= {f"in {name!r}, the {kind} shift": getattr(test, kind).values() for kind in ("spot", "vol", "fx")}
    for subject, values in shifts.items():
        if abs(largest := max(values, key=abs, default=0)) >= 1:
            yield f"{subject} {largest:g} is {largest:.0%}; {largest:g}% is written {largest / 100:g}"
