"""A risk job's parts as Python objects, with no job file and no ledger.

The keywords are the keys of a job file, and a file may be a path, a dataframe or a table of settings, as in a job.
"""

import datetime as dt
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import polars as pl

from closebell.errors import InputError
from closebell.jobs.jobfile import FileKeys, FileName, JobFile
from closebell.jobs.risk import day
from closebell.jobs.risk.histories import likely_percentages, read_past, var_of
from closebell.jobs.risk.keys import MarketKeys, ScenarioKeys
from pricing.batch import Accuracy
from riskengine import engine
from riskengine.calculation import Calculation
from riskengine.market.chains import with_built_chains
from riskengine.market.fits import IS_BLANK
from riskengine.market.snapshot import Market
from riskengine.market.tables import QUOTES, UNDERLYINGS
from riskengine.measures import Explain, usual
from riskengine.measures.measure import Measure
from riskengine.names import Named, named_by_tests, not_held
from riskengine.portfolio import POSITIONS, PRODUCT_TABLES, Portfolio
from riskengine.products.product import Needs
from riskengine.products.settings import Pricing, Simulation
from riskengine.result import Result
from riskengine.scenarios.matrix import Scenarios
from riskengine.sections import Day, KeyFault, Seed
from workers import settings

__all__ = ["Market", "Portfolio", "Result", "Scenarios", "calculate", "make_scenarios", "read_market", "read_portfolio"]

_NEEDS_A_JOB = "needs the ledger, so it is for a job: see closebell.run"
_NEEDED = {"spot": "a position", "forward": "a forward", "volatility": "options", "curve": "positions in rates"}


class _PortfolioKeys(FileKeys):
    positions: FileName
    as_of: Day | None = None


class _MarketKeys(MarketKeys):
    accuracy: Accuracy


class _ScenarioKeys(ScenarioKeys):
    seed: Seed


class _PricingKeys(FileKeys):
    accuracy: Accuracy
    seed: Seed
    simulation: Simulation | None


@dataclass(frozen=True, eq=False, repr=False)
class _ReadMarket(Market):
    """A market that knows what it was read for, so that a portfolio which needs more of its files is not misvalued."""

    read_for: frozenset[str] | None = None  # None for all that the files offer
    named: tuple[Named, ...] = ()  # by its keys
    doubts: tuple[str, ...] = ()  # those of its warnings that are about these names

    product_tables = PRODUCT_TABLES

    def holding(self, positions: pl.DataFrame) -> Self:
        """The same market, with warnings of the names in its keys that these positions lack."""
        doubts = tuple(not_held(self.named, positions, self))
        return replace(
            self, warnings=(*(one for one in self.warnings if one not in self.doubts), *doubts), doubts=doubts
        )


def read_portfolio(positions: Any, as_of: dt.date | str | None = None) -> Portfolio:
    """The positions of a file or a dataframe. `as_of` chooses the day, if it holds several."""
    job = JobFile({"positions": positions, "as_of": as_of})
    return replace(day.read_portfolio(job, job.checked(_PortfolioKeys).positions), warnings=_warnings(job))


def read_market(
    as_of: dt.date | str, portfolio: Portfolio | None = None, *, accuracy: Accuracy = "standard", **keys: Any
) -> Market:
    """The market of one close, from a job's keys such as `market`, `quotes`, `curve`, `dividends` and `fx`.

    With a portfolio, it is read as a job would read it for those positions. With none, it has all that the files offer.
    """
    job = JobFile(keys | {"as_of": as_of, "accuracy": accuracy})
    given = job.checked(_MarketKeys)
    if any("fit" in model for model in given.rate_model.values()):
        raise job.error(f"an earlier fit {_NEEDS_A_JOB}", "rate_model", "fit")
    market = day.read_day(job, given, portfolio).market
    named = market[UNDERLYINGS].filter(IS_BLANK, pl.col("model") != "black_scholes")
    for name, model in named.join(market[QUOTES], on="underlying", how="semi").select("underlying", "model").rows():
        raise job.error(f"a fit of {model} to the quotes on {name} {_NEEDS_A_JOB}", "market")
    job.warnings += day.idle_curves(portfolio, market) if portfolio else ()
    market = with_built_chains(replace(market, warnings=_warnings(job)), accuracy)
    read_for = None if portfolio is None else frozenset((*_needed(portfolio, market), *_stated(portfolio, market)))
    names = tuple(given.named(sorted(given.currencies)))
    read = _ReadMarket(market.as_of, market.currency, market.tables, market.warnings, read_for, names)
    return read.holding(
        POSITIONS.conformed(read.underlyings().to_frame()) if portfolio is None else portfolio.positions
    )


def make_scenarios(
    portfolio: Portfolio, market: Market, *, seed: int = 0, states: pl.DataFrame | None = None, **keys: Any
) -> Scenarios:
    """Scenarios of what a portfolio depends on, from a job's keys such as `stress`, `history` and `var`.

    A history asks for VaR, unless `var=False` keeps it for the dated stress tests.
    Filtered VaR takes its volatilities from `states`, the table of that name among an estimate job's results.
    """
    _check_kinds(portfolio=portfolio, market=market)
    if not (with_var := keys.get("var") is not False):
        del keys["var"]
    job = JobFile(keys | {"as_of": market.as_of, "currency": market.currency or None, "seed": seed})
    given = job.checked(_ScenarioKeys)
    if given.var and "confidence" in given.var.model_fields_set:
        raise job.error("levels are given to calculate, as in measures.usual(confidence=0.99)", "var", "confidence")
    if (is_filtered := bool(given.var and given.var.method == "filtered")) != (states is not None):
        cause = (
            "needs states=, the table of that name of an estimate job"
            if is_filtered
            else "must be filtered, with states="
        )
        raise job.error(cause, "var", "method")
    past = read_past(job, given, portfolio, market, with_var) if with_var or given.episodes else None
    request = replace(given.scenario_request(seed), windows=var_of(given) if with_var else None)
    scenarios = request.scenarios(past and past.moves, states)
    job.warnings += [
        *likely_percentages(given),
        *not_held(named_by_tests(given.stress_tests), portfolio.positions, market),
    ]
    warnings = (*_warnings(job), *scenarios.warnings)
    return replace(scenarios, warnings=warnings, as_of=market.as_of if past else None, currency=market.currency)


def calculate(
    portfolio: Portfolio,
    market: Market,
    scenarios: Scenarios | None = None,
    measures: Iterable[Measure] | Measure | None = None,
    *,
    accuracy: Accuracy = "standard",
    seed: int = 0,
    simulation: dict[str, Any] | None = None,
) -> Result:
    """Value a portfolio today and in every scenario, and work out the measures: by default, `measures.usual()`.

    It uses every core, and gives the same numbers as a job of the same inputs.
    """
    keys = JobFile({"accuracy": accuracy, "seed": seed, "simulation": simulation}).checked(_PricingKeys)
    _check_kinds(portfolio=portfolio, market=market, scenarios=Scenarios.none() if scenarios is None else scenarios)
    asked = usual() if measures is None else _as_measures(measures)
    if not len(portfolio):
        raise InputError("the portfolio has no positions")
    for close in (one for one in asked if isinstance(one, Explain)):
        _check_read_for(close.portfolio, close.market)
    _check_read_for(portfolio, market)
    market = market.holding(portfolio.positions) if isinstance(market, _ReadMarket) else market
    pricing = Pricing(keys.accuracy, keys.seed, simulation=keys.simulation)
    calculation = Calculation(portfolio, market, Scenarios.none() if scenarios is None else scenarios, pricing)
    try:
        result = engine.calculate(calculation, asked, settings.threads())
    except KeyFault as fault:
        raise InputError(f"{fault.key}: {fault}") from None
    return result if measures is None else replace(result, asked=tuple(one.tables[0].name for one in asked))


def _check_kinds(**arguments: object) -> None:
    kinds = {
        "portfolio": (Portfolio, "read_portfolio"),
        "market": (Market, "read_market"),
        "scenarios": (Scenarios, "make_scenarios"),
    }
    for name, given in arguments.items():
        kind, maker = kinds[name]
        if not isinstance(given, kind):
            advice = "; with no scenarios, name the measures, as in measures=[...]" * (kind is Scenarios)
            raise InputError(f"{name}: give what {maker} returns, not a {type(given).__name__}{advice}")


def _as_measures(given: object) -> list[Measure]:
    measures: list[Any] = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for one in (one for one in measures if not isinstance(one, Measure)):
        if isinstance(one, type) and issubclass(one, Measure):
            raise InputError(f"measures: {one.__name__} is a class; call it, as in {one.__name__}(...)")
        raise InputError(f"measures: {one!r:.60} is not one of closebell.measures, such as Totals()")
    return measures


def _warnings(job: JobFile) -> tuple[str, ...]:
    return tuple(dict.fromkeys(job.warnings))


def _needed(portfolio: Portfolio, market: Market) -> Collection[str]:
    needs = portfolio.needs(market.as_of)
    return [
        f"{_NEEDED[need]} on {name}" for need in reversed(Needs._fields) for name in needs.filter(need)["underlying"]
    ]


def _stated(portfolio: Portfolio, market: Market) -> Collection[str]:
    """The dividends and the currencies that the positions' file states, but for currencies that the market has too."""
    if portfolio.stated is None:
        return []
    stated = portfolio.stated.join(portfolio.positions, on="underlying", how="semi", maintain_order="left")
    known = market.with_currencies(stated.select("underlying"))["currency"]
    is_news = (stated["currency"] != known) & (bool(market.currency) | (stated["currency"].drop_nulls().n_unique() > 1))
    currencies = [f"{name} in {code}" for name, code in stated.filter(is_news).select("underlying", "currency").rows()]
    paying = stated.drop_nulls("dividends").select("underlying", "dividends").rows()
    return [*currencies, *(f"the dividends {dividends} of {name}" for name, dividends in paying)]


def _check_read_for(portfolio: Portfolio, market: Market) -> None:
    if isinstance(market, _ReadMarket):
        wanted = (*(() if market.read_for is None else _needed(portfolio, market)), *_stated(portfolio, market))
        for what in (what for what in wanted if what not in (market.read_for or ())):
            raise InputError(f"the portfolio has {what}, which this market was not read for: give it to read_market")
