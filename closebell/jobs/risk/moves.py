"""The past moves of whatever a risk job's positions depend on: spots, volatilities, rates and exchange rates."""

import polars as pl

from closebell.jobs.jobfile import JobFile
from closebell.jobs.risk import factors, rates
from closebell.jobs.risk.day import Day
from closebell.jobs.risk.history import Histories
from closebell.jobs.risk.keys import RiskFile, files_by_currency
from riskengine.tables import Tables
from scheduler.risk.request import RiskRequest
from workers.risk.currencies import HOME, with_currencies
from workers.risk.rates.desk import IN_RATES


def check_histories(job: JobFile, keys: RiskFile, day: Day) -> None:
    """A swap whose rates stood still in every scenario would seem to have no risk."""
    if not (keys.var or keys.episodes or keys.vol_history or keys.rate_history or keys.history):
        return
    place = "var" if keys.var else "stress_tests" if keys.episodes else "history"
    subject, is_filtered = "VaR" if keys.var else "this", keys.var and keys.var.method == "filtered"
    if not keys.history and (day.live.height or day.in_rates.is_empty()):
        raise job.error(f"{subject} needs a history of closes: add the key 'history'", place)
    if day.in_rates.height and "curve_quotes" in day.tables and not keys.rate_history:
        cause = "needs a history of rates for bonds and swaps: add 'rate_history', which may be the curve's file"
        raise job.error(f"{subject} {cause}", place)
    if is_filtered and day.in_rates.height and day.live.is_empty():
        raise job.error("only the returns of stocks and indices are filtered, and none is held", "var", "method")


def read_moves(job: JobFile, keys: RiskFile, request: RiskRequest, day: Day) -> Tables:
    tables = day.tables
    everyone, spots = _underlyings(tables["positions"].filter(~IN_RATES)), tables["market"].drop_nulls("spot")
    held, optioned = (_underlyings(rows.join(spots, on="underlying", how="semi")) for rows in (day.live, day.options))
    currency = dict(tables["currencies"].select("underlying", "currency").rows()) if "currencies" in tables else {}
    in_rates = _underlyings(day.in_rates)
    foreign = sorted({currency[name] for name in (*held, *in_rates) if name in currency})
    needed = {"spot": held or ([] if in_rates else everyone), "fx": foreign}
    levels = [
        factors.levels("spot", factors.closes_of(job, "history", keys.history, everyone)),
        factors.levels("fx", day.fx_closes),
    ]
    if keys.vol_history:
        needed["vol"] = optioned
        levels.append(factors.volatilities(job, keys.vol_history, optioned, keys.vol_unit))
    rate_files = files_by_currency(job, keys, "rate_history")
    if rate_files:
        needed["rate"] = sorted({currency.get(name, HOME) for name in (*optioned, *in_rates)})
        levels.append(factors.rates(job, rate_files, needed["rate"]))
    moves = Histories(job, request, pl.concat(levels), needed).tables()
    positions = with_currencies(day.in_rates.drop("currency", strict=False), tables.get("currencies"))
    for (code,), own in positions.group_by("currency", maintain_order=True):
        if code in rate_files:
            factors.remark_on_reach(job, rate_files[code], moves["dates"]["date"], rates.longest(own, keys.as_of))
    return moves


def _underlyings(rows: pl.DataFrame) -> list[str]:
    return rows["underlying"].unique().sort().to_list()
