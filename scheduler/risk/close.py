"""The stages that build one day's market from its tables. A job that explains its change has two such days."""

from collections.abc import Callable
from typing import Any

from riskengine.market.chains import by_chain, with_chains
from riskengine.market.fits import to_be_fitted, with_fits
from riskengine.market.snapshot import Market
from riskengine.market.tables import BUILT, QUOTES, UNDERLYINGS, ZERO_RATES
from riskengine.portfolio import MARKET_INPUTS, POSITIONS, Portfolio
from scheduler.calibrate.stages import Fits, clean, fitting_stages
from scheduler.risk.request import Close
from scheduler.stage import Stage

OF_A_CLOSE = (POSITIONS.name, *(table.name for table in MARKET_INPUTS))  # the names of one day's tables


def portfolio_of(stage: Stage) -> Portfolio:
    """The day's positions."""
    return Portfolio(stage.table(POSITIONS.name))


def given_market(close: Close, stage: Stage, with_quotes: bool = False) -> Market:
    """The day's market as the job was given it."""
    names = (table.name for table in MARKET_INPUTS if with_quotes or table is not QUOTES)
    return close.market_of({name: stage.table(name) for name in names if stage.given(name)})


def built_market(close: Close, stage: Stage) -> Market:
    """The day's market, with the smiles and the fits that its stages have made of its quotes."""
    built = {table.name: rows for table in BUILT if (rows := stage.result("market", table.name)) is not None}
    return with_fits(with_chains(given_market(close, stage), built), stage.result("rank", "fits"))


def market(close: Close, stage: Stage) -> None:
    """A task for each underlying's quotes, and another to clean them if a model is to be fitted to them."""
    if not stage.given(QUOTES.name):
        return
    for part in by_chain(given_market(close, stage, with_quotes=True)):
        stage.add("chain", market=part, accuracy=close.accuracy)
        if to_be_fitted(part[UNDERLYINGS]) or close.compare:
            curve = part[ZERO_RATES].drop("currency") if part[ZERO_RATES].height else None
            quotes = part[QUOTES]
            clean(
                close.calibration,
                stage,
                quotes["underlying"][0],
                as_of=close.as_of,
                accuracy=close.accuracy,
                quotes=quotes,
                market=part[UNDERLYINGS],
                curve=curve,
            )


def _fits(close: Close, stage: Stage) -> Fits:
    def models(underlying: str) -> list[str]:
        own = to_be_fitted(stage.table(UNDERLYINGS.name)).get(underlying)
        return list(dict.fromkeys(filter(None, [own, *close.compare])))

    return Fits(close.calibration, close.accuracy, close.seed, stage, models)


MARKET_STAGES: dict[str, Callable[[Any, Stage], None]] = {"market": market, **fitting_stages(_fits)}
